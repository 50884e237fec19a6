"""Seconds until training's first line of progress with an empty cache, and for a short match with a full one.

`--against` names the `src` folder of another checkout, such as the last release, to be timed in the same run.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _shared import header, row

COMMAND = [sys.executable, "-m", "sparring"]


def first_progress(game, environment, folder):
    began = time.perf_counter()
    command = [*COMMAND, "train", game, "--minutes", "5", "--out", folder]
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        next(line for line in process.stderr if line.rstrip().endswith(b"%)"))
        seconds = time.perf_counter() - began
        process.terminate()
        process.communicate()
    return seconds


def short_match(game, environment):
    times = []
    for _ in range(6):  # the first may still compile
        began = time.perf_counter()
        command = [*COMMAND, "match", game, "builtin:simulations=50", "random", "--games", "2"]
        subprocess.run(command, env=environment, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", nargs="?", default="connect4")
    parser.add_argument("--against", type=Path)
    arguments = parser.parse_args()
    sources = {"this checkout": Path(__file__).parents[1] / "src", "the other": arguments.against}
    header("Code", "First progress, cold", "A short match, warm")
    for name, source in sources.items():
        if source:
            with tempfile.TemporaryDirectory() as scratch:
                environment = os.environ | {"PYTHONPATH": str(source.resolve()), "NUMBA_CACHE_DIR": scratch}
                cold = first_progress(arguments.game, environment, Path(scratch, "run"))
                row(name, f"{cold:.0f} s", f"{short_match(arguments.game, environment):.1f} s")
