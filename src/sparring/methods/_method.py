"""What a learning method is: how it acts, its targets, its loss."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparring._support.registry import Registry
from sparring.games import Game
from sparring.networks import Predictor
from sparring.networks._evaluator import as_evaluator
from sparring.search._guided import GuidedSearch
from sparring.settings import Settings

if TYPE_CHECKING:
    from torch import Tensor

Columns = dict[str, np.ndarray]
"""Arrays of one length, with a row for each lane, step or sample."""


class Turn(NamedTuple):
    """One move to make in each lane."""

    states: np.ndarray  # (lanes, state_size)
    ages: np.ndarray  # (lanes,) moves since the trajectory's own start
    full: np.ndarray  # (lanes,) false where playout cap randomisation wants a quick move, not learnt from
    rng: np.random.Generator


class Method:
    """Each self-play worker has an instance of its own, with `predict` running the latest weights."""

    heads: tuple[str, ...] = ("policy", "value")
    action_columns: tuple[str, ...] = ()  # targets (samples, actions), which a symmetry permutes
    search_kind: type[GuidedSearch] | None = None  # if set, `search` is one of these, for `act` to run

    def __init__(self, game: Game, settings: Settings, predict: Predictor) -> None:
        self.game = game
        self.settings = settings
        self.predict = predict
        kind = self.search_kind
        self.search = (
            None if kind is None else kind(game, as_evaluator(predict), settings.search, settings.reward)
        )

    def begin_iteration(self) -> None:
        """The weights have changed. Keep nothing from before: it would be lost by a resume."""
        if self.search:
            self.search.forget()

    def act(self, turn: Turn) -> Columns:
        """Choose each lane's "action". Other columns come back in `targets`.

        One named "estimate" is taken as the position's value when a game is cut off.
        """
        raise NotImplementedError

    def targets(self, steps: Columns) -> Columns:
        """What to learn from each step of some finished games, which lie one after the other.

        Beside the columns of `act`, `steps` has "state", "last" (the move ends its game), "reward"
        (for the mover; 0 but on a last step) and "same_mover" (the mover is to move again).
        """
        raise NotImplementedError

    def loss(
        self, network: Callable[["Tensor"], dict[str, "Tensor"]], batch: dict[str, "Tensor"]
    ) -> dict[str, "Tensor"]:
        """Means over the batch: "loss" is minimised, and all are logged.

        Beside the columns of `targets`, `batch` has "planes", "legal" and "action".
        """
        raise NotImplementedError


METHODS: Registry[type[Method]] = Registry(
    "method",
    "sparring.methods",
    {
        "alphazero": "sparring.methods._alphazero:AlphaZero",
        "gumbel": "sparring.methods._alphazero:GumbelAlphaZero",
        "rmcts": "sparring.methods._alphazero:RMCTSAlphaZero",
    },
)


def register_method(name: str, method: type[Method]) -> None:
    """Offer a method under this name in this process."""
    METHODS.register(name, method)
