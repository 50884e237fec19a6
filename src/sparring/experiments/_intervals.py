"""Means over seeds, with their 95% intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparring._support.intervals import student_interval


@dataclass(frozen=True)
class Estimate:
    mean: float
    interval: tuple[float, float] | None  # 95%; None with one seed

    def within(self, lowest: float, highest: float) -> "Estimate":
        """Student's interval knows nothing of the values that are possible."""
        if self.interval is None:
            return self
        return Estimate(self.mean, (max(lowest, self.interval[0]), min(highest, self.interval[1])))


def weighted_sum(groups: Sequence[Sequence[float]], weights: Sequence[float]) -> Estimate:
    """It weighs the means of independent groups, by Welch's method. With one group that is Student's."""
    mean = float(np.dot(weights, [np.mean(group) for group in groups]))
    sizes = np.array([len(group) for group in groups])
    if sizes.min() < 2:
        return Estimate(mean, None)
    variances = np.square(weights) * [np.var(group, ddof=1) for group in groups] / sizes
    if not variances.any():
        return Estimate(mean, (mean, mean))
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    return Estimate(mean, student_interval(mean, math.sqrt(variances.sum()), freedom))


def mean_of(*groups: Sequence[float]) -> Estimate:
    return weighted_sum(groups, [1 / len(groups)] * len(groups))


def difference(groups: Sequence[Sequence[float]], others: Sequence[Sequence[float]]) -> Estimate:
    return weighted_sum(
        [*groups, *others], [1 / len(groups)] * len(groups) + [-1 / len(others)] * len(others)
    )


def seeds_to_decide(lead: float, spread: float) -> int:
    """Student's test finds a true `lead` four times in five with so many, if one seed's has this `spread`."""
    from scipy.stats import t

    counts = np.arange(2, 100_000)
    radii = t.ppf([[0.975], [0.8]], 2 * counts - 2).sum(axis=0) * spread / np.sqrt(counts)
    return int(counts[min((radii > lead).sum(), len(counts) - 1)])


def first_reaching(level: float, costs: Sequence[float], scores: Sequence[float]) -> float | None:
    """The cost at which a curve first rises to this score, if that is between two of its points."""
    index = next((index for index, score in enumerate(scores) if score >= level), None)
    if not index:
        return None
    return float(np.interp(level, scores[index - 1 : index + 1], costs[index - 1 : index + 1]))
