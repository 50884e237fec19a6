"""95% intervals. SciPy is imported late, since it is slow to load."""

import numpy as np


def wilson_interval(score: float, games: int) -> tuple[float, float]:
    """Half a point is rounded outwards. A draw counts as half a win, which also errs on the wide side."""
    from scipy.stats import binomtest

    points = round(score * games, 6)
    low, high = (
        binomtest(int(rounded(points)), games).proportion_ci(method="wilson")
        for rounded in (np.floor, np.ceil)
    )
    return float(low.low), float(high.high)


def student_interval(mean: float, error: float, freedom: float) -> tuple[float, float]:
    from scipy.stats import t

    low, high = t.interval(0.95, freedom, mean, error) if error else (mean, mean)
    return float(low), float(high)


def mean_interval(samples: np.ndarray, count: int | None = None) -> tuple[float, float]:
    """`count` says how many of them are independent, if not all. That of one sample has no width."""
    count = count or len(samples)
    error = float(samples.std(ddof=1) / count**0.5) if count > 1 else 0.0
    return student_interval(float(samples.mean()), error, count - 1)
