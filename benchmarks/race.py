"""Connect 4's error against training time, beside Gumbel AlphaZero on Pgx and mctx. It takes 40 minutes.

Each side has the whole machine, and has compiled before its clock starts. Ours is a run of the command for
each budget, with start-up counted. The peer's is one run, graded as it goes.
"""

import argparse
import tempfile
from pathlib import Path

import pgx_trainer
from _shared import header, parse_with_position_sets, row
from connect4_strength import train
from matplotlib.figure import Figure

import sparring

SHARES = (1 / 20, 1 / 6, 1 / 2, 1)  # of the peer's time, at which it is graded
OUR_SHARES = (1 / 120, 1 / 60, 1 / 20, 1 / 10)


def ours(minutes, files):
    with tempfile.TemporaryDirectory() as scratch:
        train(f"{scratch}/run", minutes, seed=0)
        players = (f"{scratch}/run:simulations={simulations}" for simulations in (0, 600))
        return minutes, *(sparring.grade("connect4", player, files).error_rate for player in players)


def peer(minutes, files):
    kept = []
    for seconds, weights in pgx_trainer.train(pgx_trainer.Tuning(), 60 * minutes):
        if len(kept) < len(SHARES) - 1 and seconds >= 60 * minutes * SHARES[len(kept)]:
            kept.append((seconds, weights))
    return [(at / 60, *pgx_trainer.errors(own, files)) for at, own in (*kept, (seconds, weights))]


def plot(curves, file):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    titles = ("The bare network", "With 600 simulations")
    for column, (axes, title) in enumerate(zip(figure.subplots(1, 2), titles, strict=True), start=1):
        for name, points in curves.items():
            minutes, errors = [point[0] for point in points], [100 * point[column] for point in points]
            (line,) = axes.plot(minutes, errors, "o-", label=name)
        axes.axhline(errors[-1], color=line.get_color(), linestyle=":", linewidth=1)
        axes.set(title=title, xscale="log", xlabel="Minutes of training", ylim=(0, None))
        axes.set_ylabel("Errors on solved positions, %")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(file, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="the peer's")
    parser.add_argument("--plot", type=Path, default=Path("race.png"))
    arguments, files = parse_with_position_sets(parser)
    with tempfile.TemporaryDirectory() as folder:
        sparring.train("connect4", iterations=3, out=folder)
    theirs = peer(arguments.minutes, files)
    curves = {
        "Sparring": [ours(share * arguments.minutes, files) for share in OUR_SHARES],
        "Pgx and mctx": theirs,
    }
    header("Trainer", "Minutes", "Bare error", "With 600 simulations")
    for name, points in curves.items():
        for minutes, *errors in points:
            row(name, f"{minutes:.3g}", *(f"{error:.1%}" for error in errors))
    plot(curves, arguments.plot)
