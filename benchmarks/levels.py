"""Play each level of the shipped agents against the next, and give the steps in Elo."""

import argparse
import math

from _shared import header, row

import sparring


def step(game, level, games, seed):
    """Half a game is added to each side, so that a clean sweep has a finite step."""
    result = sparring.match(
        game, f"builtin:level={level + 1}", f"builtin:level={level}", games=games, seed=seed
    )
    score = (result.score * games + 0.5) / (games + 1)
    return round(400 * math.log10(score / (1 - score)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="+")
    parser.add_argument("--count", type=int, default=40, help="games for each step")
    parser.add_argument("--highest", type=int, default=10)
    parser.add_argument("--seed", type=int, default=7)
    arguments = parser.parse_args()
    levels = range(1, arguments.highest)
    header("Game", *(f"{level} to {level + 1}" for level in levels))
    for game in arguments.games:
        row(f"`{game}`", *(step(game, level, arguments.count, arguments.seed) for level in levels))
