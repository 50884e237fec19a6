"""Games in progress. A lane plays one game after another, and all lanes move together."""

from typing import NamedTuple

import numpy as np

from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns


class Games(NamedTuple):
    state: np.ndarray  # (lanes, state_size)
    age: np.ndarray  # (lanes,) moves since the game's own start
    draw: np.ndarray  # (lanes,) uniform in 0..1, drawn once for each game
    may_cut: np.ndarray  # (lanes,) the game ends as soon as it looks decided

    def select(self, rows: np.ndarray) -> "Games":
        return Games(self.state[rows], self.age[rows], self.draw[rows], self.may_cut[rows])

    def replaced(self, rows: np.ndarray, new: "Games") -> "Games":
        games = Games._make(column.copy() for column in self)
        for column, values in zip(games, new, strict=True):
            column[rows] = values
        return games


class Branches(NamedTuple):
    """Starts that wait for a free lane."""

    state: np.ndarray  # (branches, state_size)
    age: np.ndarray  # (branches,)


class Lanes(NamedTuple):
    """All that a group of lanes carries from one iteration to the next. Field names are checkpoint keys."""

    games: Games | None = None
    steps: Columns = {}  # the moves of those games so far, with the columns of `Method.targets`
    branches: Branches | None = None

    def arrays(self) -> Arrays:
        arrays = prefixed("steps", self.steps)
        if self.games:
            arrays |= prefixed("games", self.games._asdict())
        if self.branches:
            arrays |= prefixed("branches", self.branches._asdict())
        return arrays

    @classmethod
    def restored(cls, arrays: Arrays) -> "Lanes":
        games, branches = under("games", arrays), under("branches", arrays)
        return cls(
            Games._make(games[name] for name in Games._fields) if games else None,
            under("steps", arrays),
            Branches(branches["state"], branches["age"]) if branches else None,
        )
