"""A tournament of the shipped agent's ten levels in each game, as Elo above level 1."""

import argparse
import sys

from _shared import header, row

import sparring

LEVELS = [f"builtin:level={level}" for level in range(1, 11)]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="+")
    parser.add_argument("--count", type=int, default=10, help="games for each pair of levels")
    parser.add_argument("--seed", type=int, default=7)
    arguments = parser.parse_args()
    header("Game", *range(2, 11))
    for game in arguments.games:
        result = sparring.tournament(game, LEVELS, games=arguments.count, seed=arguments.seed)
        ratings = {rating.player: rating for rating in result.ratings}
        row(f"`{game}`", *(round(ratings[level].elo - ratings[LEVELS[0]].elo) for level in LEVELS[1:]))
        reaches = [(high - low) / 2 for low, high in (rating.interval for rating in result.ratings)]
        print(
            f"{game}: 95% intervals reach {min(reaches):.0f} to {max(reaches):.0f} either way",
            file=sys.stderr,
        )
