"""Timing, tables and peers for the benchmarks. Run them on an idle machine."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def rate(call, work=1, seconds=2.0):
    """Units of `work` a second: the median over repeated calls, after one that compiles."""
    call()
    times = []
    while sum(times) < seconds:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return work / np.median(times)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def constant_evaluator(planes, legal):
    return np.zeros(legal.shape, np.float32), np.zeros(len(legal), np.float32)


def openspiel_solver(game, simulations):
    """OpenSpiel's MCTS-Solver in C++, for one of its own games."""
    import pyspiel

    return pyspiel.MCTSBot(game, pyspiel.RandomRolloutEvaluator(1, 0), 2.0, simulations, 1000, True, 0, False)


def parse_with_position_sets(parser):
    """The arguments, and the files of solved Connect 4 positions. Without any, the script ends."""
    parser.add_argument("--positions", type=Path, default=Path(__file__).parents[2] / "shared/data/connect4")
    arguments = parser.parse_args()
    if not (files := sorted(arguments.positions.glob("*.csv"))):
        print(f"Skipped: there are no position sets in {arguments.positions}; name them with --positions.")
        sys.exit()
    return arguments, files


def trained(folder, *games, **arguments):
    """The agent of a run that is started, finished or just read, as need be."""
    import sparring

    return (
        sparring.resume(folder) if folder.exists() else sparring.train(*games, out=folder, **arguments)
    ).agent


def compile_kernels(game, **asked):
    """Only a machine's first run waits for this, so it is not taken from the budget."""
    import sparring
    from sparring.training import plan

    settings = plan((game,), None, None, [asked], None)[1]
    brief = settings.model_dump(exclude_none=True, exclude={"minutes"}) | {"iterations": 8}
    with tempfile.TemporaryDirectory() as scratch:
        sparring.train(settings=brief, out=scratch)
