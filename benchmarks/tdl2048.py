"""2048 beside TDL2048+ with four 6-tuples: each learns for the same time on one core, and has no search."""

import argparse
import re
import subprocess
import tempfile

from _shared import header, row

import sparring


def peer(program, seconds):
    """The mean of the last thousand games that it has learnt from."""
    with tempfile.TemporaryFile("w+") as log:
        try:
            subprocess.run([program, "-n", "4x6patt", "-t", "100000"], stdout=log, timeout=seconds)
        except subprocess.TimeoutExpired:
            log.seek(0)
        return int(re.findall(r"local:\s+avg=(\d+)", log.read())[-1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="of https://github.com/moporgic/TDL2048")
    parser.add_argument("--seconds", type=float, default=100)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sparring.train("2048", iterations=4, workers=1, out=f"{folder}/compiling")
        run = sparring.train("2048", minutes=arguments.seconds / 60, workers=1, seed=7, out=f"{folder}/run")
        ours = sparring.score("2048", f"{run.agent}:depth=1", games=1000)
    header("Program", "Mean score of 1,000 games")
    row("Sparring", "{:,.0f} ({:,.0f} to {:,.0f})".format(ours.mean, *ours.interval))
    row("TDL2048+", f"{peer(arguments.program, arguments.seconds):,}")
