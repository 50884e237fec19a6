"""The plots of docs/claims.md, from the reports of the studies in `studies/cpu`."""

import argparse
import csv
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter


class Panel(NamedTuple):
    title: str
    study: str
    game: str
    length: float  # of a run, in `unit`
    unit: str
    variants: tuple[str, ...] = ()  # with none, all
    pretrained: tuple[str, int] | None = None  # a variant, and its points that lie before the transfer


_MILLIONS, _STEPS, _MOVES = "Million evaluations", "Learning steps", "Thousand moves of self-play"
_BASELINES = ("KLENT", "PPO", "DQN", "Gumbel", "AlphaZero", "Our Gumbel")
PLOTS = {
    "klent": [
        Panel("Othello, sparse", "klent-sparse", "othello", 20, _MILLIONS),
        Panel("Hex, sparse", "klent-sparse", "hex", 20, _MILLIONS),
        Panel("Animal Shogi, sparse", "klent-sparse", "animal-shogi", 20, _MILLIONS),
        Panel("Othello 6x6, ResNet", "klent", "othello:size=6", 0.3, _MILLIONS, _BASELINES),
    ],
    "go-exploit": [
        Panel("Connect 4, sparse", "go-exploit-sparse", "connect4", 400, _STEPS),
        Panel("Go, sparse", "go-exploit-sparse", "go", 400, _STEPS),
        Panel("Othello, sparse", "go-exploit-sparse", "othello", 400, _STEPS),
        Panel("Connect 4, ResNet", "go-exploit", "connect4", 120, _STEPS),
    ],
    "qzero": [Panel("Go 7x7, ResNet", "qzero", "go:size=7,ko=simple", 1200, "Updates")],
    "alphavit": [
        Panel("Connect 4 5x4", "alphavit", "connect4:width=5,height=4", 20.5, _MOVES),
        Panel("Othello 6x6", "alphavit", "othello:size=6", 20.5, _MOVES),
        Panel(
            "Gomoku 9x9, ViT", "alphavit-fine-tuning", "gomoku", 24.6, f"{_MOVES} on 9x9", (), ("From 6x6", 2)
        ),
    ],
}


def scores_of(panel, runs):
    """For each variant, (seeds, points)."""
    scores = defaultdict(lambda: defaultdict(list))
    with (runs / panel.study / "report" / "strength.csv").open(encoding="utf-8", newline="") as file:
        for line in csv.DictReader(file):
            if line["game"] == panel.game and (not panel.variants or line["variant"] in panel.variants):
                scores[line["variant"]][line["seed"]].append(float(line["score"]))
    return {variant: np.array(list(seeds.values())) for variant, seeds in scores.items()}


def draw(panels, runs, file):
    """A line is the mean of the seeds, and its band reaches from the worst seed to the best."""
    figure = Figure(figsize=(max(6, 2.9 * len(panels)), 3.7), layout="constrained")
    lines = {}
    for axes, panel in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        for variant, scores in scores_of(panel, runs).items():
            step = panel.length / scores.shape[1]
            spent = step * np.arange(1, scores.shape[1] + 1)
            if panel.pretrained and variant == panel.pretrained[0]:
                spent -= step * panel.pretrained[1]
            shown = spent > -step / 2
            colour = lines[variant].get_color() if variant in lines else f"C{len(lines)}"
            spent, scores = spent[shown], scores[:, shown]
            (lines[variant],) = axes.plot(spent, scores.mean(axis=0), "o-", color=colour, markersize=3)
            axes.fill_between(spent, scores.min(axis=0), scores.max(axis=0), color=colour, alpha=0.15, lw=0)
        axes.set(title=panel.title, xlabel=panel.unit, xlim=(0, None), ylim=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Score against the opponents")
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(file, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", default=list(PLOTS), help="by default all")
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="the folder that holds the studies")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "plots")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for paper in arguments.papers:
        draw(PLOTS[paper], arguments.runs, arguments.out / f"{paper}.png")
