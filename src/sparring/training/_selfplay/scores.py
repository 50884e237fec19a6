"""In a game for one: what self-play has scored, and when the scale of the values must widen for it."""

from typing import NamedTuple

import numpy as np

from sparring.games import Game
from sparring.methods import Columns

_WIDENING = 1.25  # at a time, so that the network and its replay can follow


class Scores(NamedTuple):
    total: float = 0.0  # of the games that have ended
    games: int = 0
    widest: float = 0.0  # the furthest that any game has got from the start's score
    highest_value: float = 0.0  # the largest size of the method's estimates

    @classmethod
    def of_step(cls, game: Game, step: Columns, after: np.ndarray) -> "Scores":
        margins, start = game.margins(after, 0), game.margins(game.start_states(1), 0)
        return cls(
            float(margins[step["last"]].sum(dtype=np.float64)),
            int(step["last"].sum()),
            float(np.abs(margins - start).max()),
            float(np.abs(step.get("estimate", 1.0)).max()),
        )

    def joined(self, other: "Scores") -> "Scores":
        return Scores(
            self.total + other.total,
            self.games + other.games,
            max(self.widest, other.widest),
            max(self.highest_value, other.highest_value),
        )

    def next_scale(self, scale: float, fullest: float) -> float:
        """Estimates alone could drive it up for ever, so real scores must call for it too."""
        is_full = self.highest_value > fullest and self.widest > fullest * scale
        return scale * _WIDENING if is_full else scale
