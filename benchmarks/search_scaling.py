"""Time and memory on 64 Othello roots, up to ten times the RMCTS paper's largest budget."""

import multiprocessing
import time

import psutil
from _shared import constant_evaluator, header, row

import sparring
from sparring.search import PUCT, RMCTS, Gumbel


def measure(kind, simulations):
    game, process = sparring.load_game("othello"), psutil.Process()
    search = kind(game, constant_evaluator)
    search.run(game.start_states(1), simulations=2)
    memory, began = process.memory_info().rss, time.perf_counter()
    search.run(game.start_states(64), simulations=simulations, explore=True)
    seconds = time.perf_counter() - began
    return f"{1e6 * seconds / (64 * simulations):.2f} µs, {(process.memory_info().rss - memory) / 1e6:.0f} MB"


if __name__ == "__main__":
    budgets = (512, 2048, 8192, 20_480)
    header("Search", *(f"N = {budget:,}" for budget in budgets))
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:  # fresh memory for each
        for kind in (PUCT, Gumbel, RMCTS):
            row(kind.__name__, *(pool.apply(measure, (kind, budget)) for budget in budgets))
