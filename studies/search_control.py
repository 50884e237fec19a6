"""Go-Exploit's comparison on Connect 4, at equal evaluations and a CPU's size. It can be resumed."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import sparring
from sparring.experiments import value_losses, win_rates

MULTIPLES = (1, 10, 100, 1000)
SMALL = {
    "network": {
        "blocks": 2,
        "channels": 16,
        "action_head": "cells",
        "value_channels": 4,
        "value_width": 64,
        "norm": "none",
    },
    "search": {"simulations": 20, "cache": True},
    "selfplay": {"lanes": 128, "moves": 8, "count_states": True, "cutoff_probability": 0},
    "learning": {"optimizer": "muon", "rate": 0.006, "batch_size": 128, "reuse": 2, "replay_size": 16_384},
    "ladder.share": 0,
    "checkpoint_seconds": 0,
    "kept_agents": 5,
}
BRANCHES = {"starts.game_branches": True, "starts.position_branches": True}
THREE_K = BRANCHES | {"selfplay.full_search_probability": 0.25, "search.forced_playouts": 2}
# Each paper's preset keeps its own k, noise and chance of the initial position. Archives shrink with the run.
VARIANTS = {
    "AlphaZero": ("paper-gesc", {"starts.kind": "initial"}),
    "GEVE": ("paper-geve", {}),
    "GEVC": ("paper-gevc", {"starts.archive_size": 30_000}),
    "GESR": ("paper-gesr", {"starts.archive_size": 30_000}),
    "GESC": ("paper-gesc", {"starts.archive_size": 3000}),
    "GESC3K": ("paper-gesc", {"starts.archive_size": 3000} | THREE_K),
}


def measure(variant, seed, arguments):
    folder, (preset, changes) = arguments.out / f"{variant}-{seed}", VARIANTS[variant]
    saved = folder / "measures.json"
    if saved.exists():
        return json.loads(saved.read_text())
    if folder.exists():
        sparring.resume(folder)
    else:
        settings = (
            SMALL | changes | {"evaluations": arguments.evaluations, "learning.final_rate_fraction": 0.05}
        )
        sparring.train("connect4", preset=preset, settings=settings, seed=seed, workers=1, out=folder)
    lines = [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]
    files = sorted(arguments.positions.glob("*.csv"))
    losses = value_losses(folder, games=200, search_states=500)
    measures = {
        f"error % at {simulations}": 100
        * sparring.grade("connect4", f"{folder}:simulations={simulations}", files).error_rate
        for simulations in (0, 20)
        if files
    }
    for multiple in MULTIPLES:
        games = 4 if multiple == 1000 else 24
        measures[f"AUC % {multiple}x"] = (
            100 * win_rates(folder, multiple, games=games, window=len(lines) // 4).mean
        )
    measures |= {
        "unique states, thousands": sum(lines[-1]["unique_states_by_depth"]) / 1000,
        "trajectories a step": lines[-1]["games"] / len(lines),
        "value loss x100, visited": 100 * losses.visited,
        "value loss x100, search": 100 * losses.search,
    }
    saved.write_text(json.dumps(measures))
    return measures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=Path, default=Path(__file__).parents[2] / "shared/data/connect4")
    parser.add_argument("--evaluations", type=int, default=600_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("runs/search-control"))
    arguments = parser.parse_args()
    if not any(arguments.positions.glob("*.csv")):
        print(f"The error columns are skipped: there are no position sets in {arguments.positions}.")
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        jobs = {
            name: [pool.submit(measure, name, seed, arguments) for seed in range(arguments.seeds)]
            for name in VARIANTS
        }
        results = {name: [job.result() for job in seeds] for name, seeds in jobs.items()}
    print(
        "| Mean ± standard deviation | " + " | ".join(results) + " |\n" + "| --- " * (len(results) + 1) + "|"
    )
    for name in results["AlphaZero"][0]:
        columns = [[measures[name] for measures in seeds] for seeds in results.values()]
        print(
            f"| {name} | "
            + " | ".join(f"{np.mean(column):.1f} ± {np.std(column, ddof=1):.1f}" for column in columns)
            + " |"
        )
