"""The headline: train Connect 4 from the command line, watch its memory, and grade the agent."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from _shared import header, parse_with_position_sets, row

import sparring


def train(out, minutes, seed):
    """Returns the resident megabytes, second by second."""
    command = ["train", "connect4", "--minutes", minutes, "--seed", seed, "--out", out]
    process = psutil.Popen([sys.executable, "-m", "sparring", *map(str, command)], stdout=subprocess.DEVNULL)
    memory = []
    while process.poll() is None:
        memory.append(process.memory_info().rss / 1e6)
        time.sleep(1)
    if process.returncode:
        sys.exit("training failed")
    return memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--out", type=Path, default=Path("runs/strength"))
    arguments, files = parse_with_position_sets(parser)

    header("Seed", "Simulations", *(file.stem for file in files), "Mean error", "Peak MB, by quarter")
    for seed in arguments.seeds:
        folder = arguments.out / str(seed)
        quarters = np.array_split(train(folder, arguments.minutes, seed), 4)
        for simulations in (0, 600):
            grade = sparring.grade("connect4", f"{folder}:simulations={simulations}", files)
            errors = (f"{part.errors / part.positions:.1%}" for part in grade.files)
            peaks = " ".join(f"{quarter.max():.0f}" for quarter in quarters) if simulations == 0 else ""
            row(seed, simulations, *errors, f"{grade.error_rate:.2%}", peaks)
