"""What a learning method is: how it acts, its targets, its loss."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparring._support.errors import InputError
from sparring._support.registry import Registry
from sparring.games import Game, scale_of
from sparring.methods._losses import Forward
from sparring.methods._returns import action_returns, lambda_returns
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

    def annealed(self, first: float, final: float | None) -> float:
        """A constant that falls by the same factor in each part of the budget."""
        return (
            first if final is None else first ** (1 - min(1, self.progress)) * final ** min(1, self.progress)
        )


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
        self.heads = self.heads_in(game)
        self.predict = predict
        self.stage = Stage()  # kept up to date by the loop
        self.value_unit = scale_of(game, settings.reward).unit  # about one win, on the reward scale
        self.search: GuidedSearch | AlphaBeta | None = None
        if kind := self.search_class(settings):
            evaluator = as_evaluator(predict, self.reading, self.heads)
            self.search = kind(game, evaluator, settings.search, settings.reward)

    @classmethod
    def heads_in(cls, game: Game) -> tuple[str, ...]:
        """Action values are the mover's alone. Where that does not tell the others', a value head must."""
        return (*cls.heads, "value") if game.value_shape and "value" not in cls.heads else tuple(cls.heads)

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
        (the mover is to move again). A step includes the rolls after its move. Rewards have the game's
        `value_shape`, as values do.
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

    def returns(
        self, steps: Columns, values: np.ndarray, lambdas: np.ndarray | float, discount: float = 1.0
    ) -> np.ndarray:
        """`lambda_returns` of these steps' positions, in any game."""
        columns = steps["reward"], values, steps["same_mover"], steps["last"], self._traces(lambdas)
        return lambda_returns(*columns, discount, gains=True, movers=self._movers(steps))

    def action_returns(self, steps: Columns, values: np.ndarray, trace: float) -> np.ndarray:
        """`action_returns` of these steps, in any game."""
        columns = steps["reward"], values, steps["same_mover"], steps["last"], self._traces(trace)
        return action_returns(*columns, gains=True, movers=self._movers(steps))

    def _traces(self, lambdas: np.ndarray | float) -> np.ndarray | float:
        """What one player expects for another ignores that one's secrets, so a return must pass it by."""
        if not (self.game.hides_information and self.game.value_shape):
            return lambdas
        return np.where(np.arange(self.game.player_count), 1.0, np.reshape(lambdas, (-1, 1)))

    def _movers(self, steps: Columns) -> np.ndarray | None:
        return self.game.to_move(steps["state"]) if self.game.value_shape else None

    def with_own(self, outputs: Columns, own: np.ndarray) -> np.ndarray:
        """The mover's estimate `own` (batch,), with the others' from the value head if the game has such."""
        return np.column_stack([own, outputs["value"][:, 1:]]) if self.game.value_shape else own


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
