"""An asynchronous run on Ray in which a worker is killed every few minutes: its memory and strength."""

import argparse
import contextlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from _shared import header, row

import sparring
from sparring.training._persistence.folder import RunFolder


def megabytes(processes):
    """Shared pages, such as the object store's, count once."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def busy_workers(processes):
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith("ray::RayWorker.work"):
                yield process


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--kill-every", type=float, default=3, help="minutes")
    parser.add_argument("--out", type=Path, default=Path("runs/endurance"))
    arguments = parser.parse_args()

    command = ["train", "connect4", "--ray", "local", "--workers", 2, "--set", "cluster.asynchronous=true"]
    command += ["--minutes", arguments.minutes, "--out", arguments.out]
    learner = psutil.Popen([sys.executable, "-m", "sparring", *map(str, command)], stdout=subprocess.DEVNULL)
    memory, kills, killed_at, seen = [], 0, time.monotonic(), set()
    while learner.poll() is None:
        family = learner.children(recursive=True)
        seen.update(family)
        memory.append((megabytes([learner]), megabytes([learner, *family])))
        if time.monotonic() - killed_at > 60 * arguments.kill_every and (
            victim := next(busy_workers(family), None)
        ):
            victim.kill()
            kills, killed_at = kills + 1, time.monotonic()
        time.sleep(5)
    if learner.returncode:
        sys.exit("training failed")

    header("Median MB, by sixth of the run", *range(1, 7))
    for name, column in zip(("The learner", "All processes"), np.transpose(memory), strict=True):
        row(name, *(f"{np.median(part):,.0f}" for part in np.array_split(column, 6)))
    lines, left = RunFolder(arguments.out).read_metrics(), psutil.wait_procs(seen, timeout=10)[1]
    first = next(iter(RunFolder(arguments.out).past_agents().values()))
    header(
        "Kills", "Processes left", "Iterations", "Oldest weights", "First agent against solver", "Last agent"
    )
    scores = (
        sparring.match("connect4", f"{agent}:simulations=50", "solver", games=200).score
        for agent in (first, arguments.out)
    )
    row(
        kills,
        len(left),
        len(lines),
        max(line["weight_age"] for line in lines),
        *(f"{score:.0%}" for score in scores),
    )
