"""Train games for three or four by the plain command, and play one seat against `uct` in all the others."""

import argparse
from pathlib import Path

from _shared import header, row, trained

import sparring
from sparring._support.intervals import wilson_interval

GAMES = sorted(Path(__file__).with_name("games_for_many").glob("*.py"))

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=GAMES)
    parser.add_argument("--minutes", type=float, default=3)
    parser.add_argument(
        "--seconds", type=float, default=0.003, help="ours for a move; uct has ten times that"
    )
    parser.add_argument("--games", type=int, default=120)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--out", type=Path, default=Path("runs/many-players"))
    arguments = parser.parse_args()
    header("Game", "Players", "ms a move: ours, theirs", "Won, shared, lost", "Wins", "Times an even share")
    for file in arguments.files:
        folder = arguments.out / f"{file.stem} {arguments.minutes:g} minutes seed {arguments.seed}"
        agent = trained(folder, str(file), minutes=arguments.minutes, seed=arguments.seed)
        players = f"{agent}:seconds={arguments.seconds}", f"uct:seconds={10 * arguments.seconds}"
        result = sparring.match(str(file), *players, games=arguments.games, seed=arguments.seed)
        share, seats = result.wins / arguments.games, sparring.load_game(str(file)).player_count
        low, high = wilson_interval(share, arguments.games)
        row(
            file.stem,
            seats,
            ", ".join(f"{1000 * seconds:.1f}" for seconds in result.seconds_per_move),
            f"{result.wins}, {result.draws}, {result.losses}",
            f"{share:.0%} ({100 * low:.0f} to {100 * high:.0f})",
            f"{share * seats:.1f}",
        )
