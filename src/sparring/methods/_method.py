"""What a learning method is: how it acts, its targets, its loss."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparring._support.errors import InputError
from sparring._support.registry import Registry
from sparring.games import Game, scale_of
from sparring.methods._losses import Forward
from sparring.methods._returns import action_returns
from sparring.networks import Predictor, QReading, as_evaluator
from sparring.search import SEARCHES, AlphaBeta, GuidedSearch
from sparring.settings import Settings, completed

if TYPE_CHECKING:
    from torch import Tensor

Columns = dict[str, np.ndarray]
"""Arrays of one length, with a row for each lane, step or sample."""


class Turn(NamedTuple):
    """One move to make in each lane."""

    states: np.ndarray  # (lanes, state_size)
    ages: np.ndarray  # (lanes,) moves since the trajectory's own start
    full: np.ndarray  # (lanes,) false where playout cap randomisation wants a quick move, not learnt from
    draws: np.ndarray  # (lanes,) uniform in 0..1, drawn once for each game
    rng: np.random.Generator

    @classmethod
    def at(cls, states: np.ndarray, ages: np.ndarray, rng: np.random.Generator) -> "Turn":
        """A turn with which to ask a method to act outside training."""
        return cls(states, ages, np.ones(len(states), bool), np.zeros(len(states), np.float32), rng)


class Stage(NamedTuple):
    """How far training has come."""

    progress: float = 0.0  # of the budget, 0..1
    updates: int = 0


class TargetRule(NamedTuple):
    """A target network moves `rate` of the way to the learning one, after `every` updates."""

    rate: float
    every: int
    plays: bool = False  # it is the one that acts, and that is saved as the agent


class Method:
    """Each self-play worker has an instance of its own, with `predict` running the latest weights."""

    heads: tuple[str, ...] = ("policy", "value")
    action_columns: tuple[str, ...] = ()  # targets (samples, actions), which a symmetry permutes
    search_kind: type[GuidedSearch | AlphaBeta] | None = None  # if set, `search` is one, for `act` to run
    reads_legal: bool = True  # if not, samples leave the legal moves out
    on_policy: bool = False  # learn from this iteration's samples alone, in shuffled epochs
    sections: tuple[str, ...] | None = None  # which methods' own settings it reads; by default, any
    small_planes: str = ""  # those that the recipe takes, if a game has them and its usual ones are large
    recipe: dict[str, Any] = {}  # its constants, in the form of the recipe's files, over its parents'

    def __init__(self, game: Game, settings: Settings, predict: Predictor) -> None:
        self.game = game
        self.settings = settings.model_copy(update={"own": completed(settings.own, type(self), "own")})
        self.predict = predict
        self.stage = Stage()  # kept up to date by the loop
        self.value_unit = scale_of(game, settings.reward).unit  # about one win, on the reward scale
        self.search: GuidedSearch | AlphaBeta | None = None
        if kind := self.search_class(settings):
            evaluator = as_evaluator(predict, self.reading, self.heads)
            self.search = kind(game, evaluator, settings.search, settings.reward)

    @classmethod
    def uses(cls, search: type) -> bool:
        return issubclass(cls.search_kind or object, search)

    @classmethod
    def search_class(cls, settings: Settings) -> type[GuidedSearch | AlphaBeta] | None:
        return SEARCHES[settings.search.kind] if settings.search.kind else cls.search_kind

    @classmethod
    def target_rule(cls, settings: Settings) -> TargetRule | None:
        """With a rule, `targets` must give "next_sign", 0 where a game ends; see `loss`."""
        return None

    @property
    def reading(self) -> QReading:
        return QReading()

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
        (for the mover; 0 but on a last step, or in a game for one the points gained) and "same_mover"
        (the mover is to move again). A step includes the rolls after its move.
        """
        raise NotImplementedError

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        """Means over the batch: "loss" is minimised, and all are logged.

        Beside the columns of `targets`, `batch` has "planes", "legal" and "action". With a target
        network it also has "next_legal", and that network's outputs for the next state, as "next_HEAD".
        """
        raise NotImplementedError

    def concern(self, losses: dict[str, float]) -> str | None:
        """A warning for the user, given an iteration's mean losses."""
        return None

    def _action_returns(self, steps: Columns, trace: float) -> np.ndarray:
        """The lambda-return of each step's action, from the column "estimate"."""
        is_alone = self.game.player_count == 1
        return action_returns(
            steps["reward"], steps["estimate"], steps["same_mover"], steps["last"], trace, gains=is_alone
        )


METHODS: Registry[type[Method]] = Registry(
    "method",
    "sparring.methods",
    {
        "alphazero": "sparring.methods._alphazero:AlphaZero",
        "gumbel": "sparring.methods._alphazero:GumbelAlphaZero",
        "rmcts": "sparring.methods._alphazero:RMCTSAlphaZero",
        "klent": "sparring.methods._klent:Klent",
        "qzero": "sparring.methods._qzero:QZero",
        "ppo": "sparring.methods._ppo:Ppo",
        "dqn": "sparring.methods._dqn:Dqn",
        "td": "sparring.methods._td:TemporalDifference",
        "td-policy": "sparring.methods._td:TemporalDifferenceWithPolicy",
    },
    section="own",
)


def register_method(name: str, method: type[Method]) -> None:
    """Offer a method under this name in this process."""
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise InputError(f"the method {name} must derive from sparring.methods.Method")
    METHODS.register(name, method)
