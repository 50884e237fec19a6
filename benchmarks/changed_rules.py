"""After a change of rules: a short run from the old agent, against one as short from nothing."""

import argparse
from pathlib import Path

from _shared import header, row, trained

import sparring

EXAMPLES = Path(__file__).parents[1] / "examples"
# Each is a game's file, and an edit of it.
CHANGES = {
    "Mancala, with captures of an empty pit too": (
        "mancala.py",
        "if state.holes[1 - mover, opposite] > 0:",
        "if state.holes[1 - mover, opposite] >= 0:",
    ),
    "Breakthrough, with no pawns in the corners": (
        "breakthrough.py",
        "state.board[:2] = 2",
        "state.board[:2] = 2; state.board[::5, ::5] = 0",
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=1, help="under the old rules")
    parser.add_argument("--share", type=float, default=0.2, help="of that, under the new ones")
    parser.add_argument("--games", type=int, default=400)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--out", type=Path, default=Path("runs/changed-rules"))
    arguments = parser.parse_args()
    header("Change", "Score of the run from the old agent")
    for title, (name, old, new) in CHANGES.items():
        (folder := arguments.out / f"{name} seed {arguments.seed}").mkdir(parents=True, exist_ok=True)
        (edited := folder / name).write_text((EXAMPLES / name).read_text().replace(old, new))
        parent = trained(folder / "old", EXAMPLES / name, minutes=arguments.minutes, seed=arguments.seed)
        trained(folder / "compiling", edited, iterations=1)
        budget = {"minutes": arguments.minutes * arguments.share, "seed": arguments.seed}
        agents = (
            trained(folder / "kept", edited, from_agent=parent, **budget),
            trained(folder / "anew", edited, **budget),
        )
        result = sparring.match(edited, *(f"{own}:seconds=0.005" for own in agents), games=arguments.games)
        row(title, "{:.0%} ({:.0f} to {:.0f})".format(result.score, *(100 * end for end in result.interval)))
