"""How strong the bare network of each method without search gets. Runs found in --out are reused."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from _shared import header, row, trained

import sparring

GAMES = 400
METHODS = ("klent", "qzero", "ppo", "dqn")
RUNS = [("othello:size=6", method, 5) for method in METHODS]  # with the minutes of each
RUNS += [("connect4", method, 2.5) for method in METHODS]
RUNS += [("go:size=7", method, 3) for method in METHODS[:2]]


def measure(game, method, minutes, out):
    folder = out / f"{game.partition(':')[0]}-{method}"
    trained(folder, game, method=method, minutes=minutes, workers=1)

    def score(options, opponent, games=GAMES):
        result = sparring.match(game, f"{folder}:{options}", opponent, games=games)
        return f"{result.score:.1%} ± {50 * (result.interval[1] - result.interval[0]):.1f}"

    cells = [score("simulations=0", opponent) for opponent in ("random", "uct:simulations=100")]
    from_q = ("simulations=32,unvisited=network", f"{folder}:simulations=32", GAMES // 2)
    return game, method, minutes, *cells, score(*from_q) if method in METHODS[:2] else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/without-search"))
    parser.add_argument("--jobs", type=int, default=2, help="runs at once, each on one core")
    arguments = parser.parse_args()
    header("Game", "Method", "Minutes", "Against `random`", "Against UCT", "Q for untried moves")
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        for job in [pool.submit(measure, *run, arguments.out) for run in RUNS]:
            row(*job.result())
