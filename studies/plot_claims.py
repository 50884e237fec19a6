"""Draws the plots of docs/claims.md from `studies/results`, and prints the figures that no report has."""

import argparse
import csv
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sparring.experiments._intervals import difference, mean_of

RESULTS = Path(__file__).with_name("results")


class Plot(NamedTuple):
    title: str
    length: float  # of a run, in `unit`
    unit: str


PLOTS = {
    "klent": Plot("Othello 6x6", 3, "Million evaluations"),
    "go-exploit": Plot("Connect 4", 120, "Learning steps"),
    "qzero": Plot("Go 9x9", 5000, "Updates"),
    "alphavit": Plot("Gomoku 9x9", 48, "Iterations on 9x9"),
}
PRETRAINED, POINTS_BEFORE = "From 6x6", 2  # its first points are of the smaller board's training


def rows_of(name):
    with (RESULTS / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def by_variant(name, column):
    """For each variant, (seeds, points)."""
    values = defaultdict(lambda: defaultdict(list))
    for row in rows_of(name):
        values[row["variant"]][row["seed"]].append(float(row[column]))
    return {variant: np.array(list(seeds.values())) for variant, seeds in values.items()}


def draw(study, file):
    plot, figure = PLOTS[study], Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for variant, scores in by_variant(study, "score").items():
        points = np.arange(1, scores.shape[1] + 1) - POINTS_BEFORE * (variant == PRETRAINED)
        spent, scores = plot.length * points[points >= 0] / len(points), scores[:, points >= 0]
        (line,) = axes.plot(spent, scores.mean(axis=0), "o-", markersize=3, label=variant)
        low, high = zip(*(mean_of(list(point)).interval for point in scores.T), strict=True)
        axes.fill_between(spent, low, high, color=line.get_color(), alpha=0.15, lw=0)
    axes.set(title=plot.title, xlabel=plot.unit, ylabel="Score against the opponents", ylim=(0, 1))
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(file, dpi=100)


def figures():
    tuned, fresh = (by_variant("alphavit", "score")[name] for name in (PRETRAINED, "From scratch"))
    areas = tuned[:, POINTS_BEFORE:].mean(axis=1), fresh[:, :-POINTS_BEFORE].mean(axis=1)
    yield "AlphaViT, lead over equal iterations on 9x9", difference([list(areas[0])], [list(areas[1])])
    yield "AlphaViT, score on 9x9 before it has seen that board", mean_of(list(tuned[:, POINTS_BEFORE - 1]))
    for variant, spreads in by_variant("qzero-spread", "q_spread").items():
        yield f"{variant}, last q_spread", mean_of(list(spreads[:, 0]))
    for count in ("256", "512"):
        discs = [float(row["discs"]) for row in rows_of("rmcts") if row["simulations"] == count]
        yield f"RMCTS with {count} simulations, discs", mean_of(discs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "plots")
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    for name in PLOTS:
        draw(name, folder / f"{name}.png")
    for name, estimate in figures():
        print(f"{name}: {estimate.mean:.3f} ± {estimate.interval[1] - estimate.mean:.3f}")
