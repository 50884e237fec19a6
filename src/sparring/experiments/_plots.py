"""A report's figures, as PNG."""

import io
import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, PercentFormatter
from matplotlib.transforms import offset_copy

from sparring.experiments._entries import Entry
from sparring.experiments._intervals import mean_of
from sparring.experiments._standings import Curve, is_in_points

TRAINING = {
    "loss": "Loss",
    "policy_loss": "Policy loss",
    "value_loss": "Value loss",
    "mean_score": "Mean score in self-play",
    "entropy": "Policy entropy, nats",
    "evaluations_per_second": "Self-play evaluations a second",
}
_BINS = 40  # of a training curve
STYLE: Any = {
    "text.parse_math": False,  # names are the user's text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "font.size": 10,
}


class Plotter:
    """A variant looks the same in every figure."""

    def __init__(self, variants: Sequence[str]) -> None:
        looks = itertools.cycle(itertools.product(("-", "--", ":", "-."), mpl.color_sequences["tab10"]))
        self._looks: dict[str, Any] = dict(zip(variants, looks, strict=False))

    def strength(self, game: str, variants: dict[str, list[Curve]], scaling: Sequence[int]) -> bytes:
        with mpl.rc_context(STYLE):
            figure = Figure((11, 4.6), layout="constrained")
            by_time, by_evaluations, *by_search = figure.subplots(1, 3 if scaling else 2, sharey=True)
            for name, seeds in variants.items():
                scores = np.array([curve.scores for curve in seeds])
                self._draw(by_time, name, np.mean([curve.minutes for curve in seeds], axis=0), scores)
                self._draw(
                    by_evaluations, name, np.mean([curve.evaluations for curve in seeds], axis=0), scores
                )
                for panel in by_search:
                    self._draw(panel, name, np.arange(len(scaling)), np.array([own.scaling for own in seeds]))
            by_time.set(xlabel="Minutes of training", xlim=0, ylabel="Mean score")
            if not is_in_points(variants):
                by_time.set(ylabel="Score against the opponents", ylim=(0, 1))
                by_time.yaxis.set_major_formatter(PercentFormatter(1))
            by_evaluations.set(xlabel="Network evaluations in self-play", xlim=0)
            by_evaluations.xaxis.set_major_formatter(EngFormatter(sep=""))
            for panel in by_search:
                panel.set_xticks(range(len(scaling)), list(map(str, scaling)))
                panel.set_xlabel("Simulations at play time")
            return self._finished(figure, f"Strength in {game}", list(variants))

    def training(self, game: str, variants: dict[str, list[Entry]]) -> bytes:
        with mpl.rc_context(STYLE):
            figure = Figure((11, 6), layout="constrained")
            for key, title in TRAINING.items():
                curves = {name: _binned(seeds, key) for name, seeds in variants.items()}
                if any(len(minutes) for minutes, _ in curves.values()):
                    panel = figure.add_subplot(2, 3, len(figure.axes) + 1)
                    for name, (minutes, values) in curves.items():
                        self._draw(panel, name, minutes, values[None], dots=len(minutes) < 3)
                    panel.set(
                        title=title, xlabel="Minutes of training", xlim=0, ylim=min(0, panel.dataLim.ymin)
                    )
                    if key == "evaluations_per_second":
                        panel.yaxis.set_major_formatter(EngFormatter(sep=""))
            return self._finished(figure, f"Training in {game}", list(variants))

    def _draw(self, panel: Axes, name: str, x: np.ndarray, by_seed: np.ndarray, dots: bool = True) -> None:
        """`by_seed` is (seeds, points)."""
        dashes, colour = self._looks[name]
        marker = "o" if dots else ""
        panel.plot(x, by_seed.mean(axis=0), color=colour, linestyle=dashes, marker=marker, markersize=3.5)
        if len(by_seed) > 1:
            low, high = np.transpose([mean_of(column).interval or () for column in by_seed.T])
            points = 1.5 * (len(panel.collections) % 9 - 4)  # so that the variants' bars lie side by side
            aside = offset_copy(panel.transData, panel.get_figure(root=True), points, units="points")
            bars = LineCollection(np.transpose([[x, x], [low, high]], (2, 1, 0)).tolist(), transform=aside)
            bars.set(color=colour, alpha=0.45, linewidth=1)
            panel.add_collection(bars, autolim=False)

    def _finished(self, figure: Figure, title: str, names: list[str]) -> bytes:
        handles = [
            Line2D([], [], linestyle=self._looks[name][0], color=self._looks[name][1]) for name in names
        ]
        labels = [name if len(name) <= 48 else f"{name[:20]}…{name[-27:]}" for name in names]
        columns = min(len(names), max(2, 110 // (8 + max(map(len, labels)))))
        figure.set_figheight(figure.get_figheight() + 0.22 * min(100, len(names) / columns))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        figure.suptitle(title)
        figure.savefig(png := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
        return png.getvalue()


def _binned(seeds: list[Entry], key: str) -> tuple[np.ndarray, np.ndarray]:
    """Minutes and values, averaged over the seeds and over even shares of each run."""
    points = [
        (line["seconds"] / entry.lines[-1]["seconds"], line["seconds"] / 60, line[key])
        for entry in seeds
        for line in entry.lines
        if key in line
    ]
    shares, minutes, values = np.reshape(points, (-1, 3)).T
    bins = np.unique(np.ceil(_BINS * shares), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, minutes) / counts, np.bincount(bins, values) / counts
