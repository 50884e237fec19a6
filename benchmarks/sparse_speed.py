"""The sparse engine's speed: its training beside the ResNet's, and its search beside Fairy-Stockfish."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from _shared import header, row

import sparring
from sparring.games import random_actions

NODES = 300_000


def training(minutes, *flags):
    """Evaluations and samples a second of wall time, and the memory in each quarter of the run."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "sparring", "train", "othello", "--minutes", str(minutes), *flags]
        memory = []
        with subprocess.Popen([*command, "--out", scratch], stdout=subprocess.DEVNULL) as process:
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                memory.append(watched.memory_info().rss)
                time.sleep(0.5)
        lines = [json.loads(line) for line in (Path(scratch) / "metrics.jsonl").read_text().splitlines()]
    first, last = lines[0], lines[-1]  # the first iteration may compile
    seconds = last["seconds"] - first["seconds"]
    rates = [(last[name] - first[name]) / seconds for name in ("evaluations", "samples")]
    return *rates, ", ".join(f"{part.max() / 1e6:,.0f}" for part in np.array_split(memory, 4))


def gardner_positions(count):
    """From games of the shipped agent, after four random moves."""
    player = sparring.load_player("builtin:simulations=1000", "gardner-chess")
    rng, positions = np.random.default_rng(0), []
    while len(positions) < count:
        position = player.game.position()
        for ply in range(4 + rng.integers(20)):
            if not position.is_over:
                action = random_actions(player.game.legal_masks(position.state[None]), rng)[0]
                position = position.play(
                    position.move_name(action) if ply < 4 else player.choose([position])[0]
                )
        if not position.is_over:
            positions.append(position)
    return positions


def searching(positions):
    """Nodes a second on one thread. Both count a node for each move that they make."""
    search = sparring.load_player("builtin", "gardner-chess")._make_search(True)
    search.run(positions[0].state[None], simulations=NODES)
    engine = sparring.load_player(f"uci:nodes={NODES},fairy-stockfish", "gardner-chess")
    ours, theirs = np.zeros(2), np.zeros(2)  # nodes and seconds
    for position in positions:
        nodes, began = search.simulator_steps, time.perf_counter()
        search.run(position.state[None], simulations=NODES)
        ours += search.simulator_steps - nodes, time.perf_counter() - began
        engine.choose([position])
        theirs += engine.last_search.nodes, engine.last_search.seconds
    engine.close()
    return ours[0] / ours[1], theirs[0] / theirs[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=1.0, help="of each training")
    minutes = parser.parse_args().minutes

    ours, theirs = searching(gardner_positions(20))
    header("Nodes a second in Gardner chess: Sparring", "Fairy-Stockfish", "Ratio")
    row(f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}")

    runs = {"sparse": training(minutes), "ResNet": training(minutes, "--method", "gumbel")}
    header("Training Othello", "Evaluations a second", "Samples a second", "Peak MB, by quarter of the run")
    for name, (evaluations, samples, memory) in runs.items():
        row(name, f"{evaluations:,.0f}", f"{samples:,.0f}", memory)
    print(f"\nThe ratio of evaluations is {runs['sparse'][0] / runs['ResNet'][0]:.0f}.")
