"""One transformer on three small boards: its strength there, and on the large ones.

Finished runs under --out are reused, so the script can be stopped and started again.
"""

import argparse
from pathlib import Path

from _shared import header, row, trained

import sparring
from sparring.training._persistence.folder import RunFolder

SMALL = ("connect4:width=5,height=4", "gomoku:size=6", "othello:size=6")
LARGE = ("connect4", "gomoku", "othello")
OPPONENTS = ("uct:simulations=100", "minimax")


def early_agent(folder, minutes):
    """The last one that the run kept from before that time."""
    run = RunFolder(folder)
    reached = max(line["iteration"] for line in run.read_metrics() if line["seconds"] <= 60 * minutes)
    return [path for iteration, path in run.past_agents().items() if iteration <= reached][-1]


def scores(agent, game, games):
    bare = sparring.match(game, f"{agent}:simulations=0", "random", games=400)
    searched = [sparring.match(game, f"{agent}:simulations=200", other, games=games) for other in OPPONENTS]
    return [f"{result.score:.0%}" for result in (bare, *searched)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="*", default=["vit", "vid", "vda"])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--games", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("runs/transformers"))
    arguments = parser.parse_args()

    for kind in arguments.kinds:
        settings = {"network.kind": kind, "kept_agents": 100}
        agent = trained(
            arguments.out / f"{kind}-{arguments.minutes:g}",
            *SMALL,
            minutes=arguments.minutes,
            settings=settings,
        )
        early = early_agent(agent.parent, 0.4 * arguments.minutes)
        header(kind, f"Bare against random, at {0.4 * arguments.minutes:g} minutes", "In the end", *OPPONENTS)
        for game in (*SMALL, *LARGE):
            bare = sparring.match(game, f"{early}:simulations=0", "random", games=400)
            row(game, f"{bare.score:.0%}", *scores(agent, game, arguments.games))
