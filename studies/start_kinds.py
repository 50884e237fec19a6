"""The kinds of start at equal time, each in Connect 4's recipe. Runs found in --out are reused."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import sparring

CASES = [("gumbel", kind) for kind in ("initial", "katago", "geve", "gevc", "gesr", "gesc")]
CASES += [(method, kind) for method in ("klent", "qzero") for kind in ("initial", "gevc")]


def error_rates(method, kind, seed, files, arguments):
    folder = arguments.out / f"{method}-{kind}-{seed}"
    if folder.exists():
        sparring.resume(folder)
    else:
        settings = {"starts.kind": kind, "ladder.share": 0, "minutes": arguments.minutes}
        sparring.train("connect4", method=method, settings=settings, seed=seed, workers=1, out=folder)
    return [
        sparring.grade("connect4", f"{folder}:simulations={simulations}", files).error_rate
        for simulations in (0, 50)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=Path, default=Path(__file__).parents[2] / "shared/data/connect4")
    parser.add_argument("--minutes", type=float, default=0.75)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=2, help="runs at once, each on one core")
    parser.add_argument("--out", type=Path, default=Path("runs/start-kinds"))
    arguments = parser.parse_args()
    files = sorted(arguments.positions.glob("*.csv"))
    if not files:
        print(f"Skipped: there are no position sets in {arguments.positions}; name them with --positions.")
        sys.exit()
    print("| Method | Starts | Bare error %, by seed | With 50 simulations |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        jobs = {
            case: [pool.submit(error_rates, *case, seed, files, arguments) for seed in range(arguments.seeds)]
            for case in CASES
        }
        for case, seeds in jobs.items():
            columns = zip(*(job.result() for job in seeds), strict=True)
            cells = (", ".join(f"{100 * rate:.1f}" for rate in column) for column in columns)
            print("| " + " | ".join((*case, *cells)) + " |", flush=True)
