"""What a finished game is worth on each reward scale. Every scale lies within -1..1."""

import math
from typing import Any, NamedTuple, get_args

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring._support.errors import InputError
from sparring.games._compiling.calls import IS_OVER, RuleTable, margin, outcome
from sparring.games._game import Game
from sparring.settings import RewardScale


class Scale(NamedTuple):
    """reward = outcome * (win + log_margin * log10(1 + |margin|)) + margin_weight * margin."""

    win: float
    log_margin: float
    margin_weight: float
    unit: float  # a reward of this size counts as one win when a search explores
    score_weight: float = 0.0  # what a gained point is worth, in a game that has a score and no winner


OUTCOME = Scale(1.0, 0.0, 0.0, 1.0)
_SCORE_UNIT = 0.15  # of the score scale; moves seldom differ by more
_BLENDED_WIN = 0.4  # the outcome's share of a blended reward; the rest is the margin's


def scale_of(game: Game, name: RewardScale) -> Scale:
    most = game.rules.max_margin if game.has_points else 0
    if name not in get_args(RewardScale):
        raise InputError(f"the reward scale is outcome, margin, shaped or blended, not {name!r}")
    if game.is_scored:
        return Scale(0.0, 0.0, 0.0, _SCORE_UNIT, 1 / game.score_scale)
    if name == "margin" and not most:
        raise InputError(f"{game.name} has no margin between two sides, so its reward must be the outcome")
    if name == "margin":
        return Scale(0.0, 0.0, 1 / most, game.rules.margin_unit / most)
    if name == "shaped" and most:  # QZero's sign(score) * (5 + 2 log10(1 + |score|))
        largest = 5 + 2 * math.log10(1 + most)
        return Scale(5 / largest, 2 / largest, 0.0, 5 / largest)
    if name == "blended" and most:
        return Scale(_BLENDED_WIN, 0.0, (1 - _BLENDED_WIN) / most, _BLENDED_WIN)
    return OUTCOME._replace(unit=game.payoff_unit)


@inlined
def reward(rules: RuleTable, state: np.ndarray, player: int, scale: Scale) -> float:
    result = outcome(rules, state, player)
    if scale.win == 1:
        return result
    lead = margin(rules, state, player)
    return result * (scale.win + scale.log_margin * math.log10(1 + abs(lead))) + scale.margin_weight * lead


@inlined
def banked(rules: RuleTable, state: np.ndarray, scale: Scale) -> float:
    """What the points so far are worth in a game for one; else 0. A value is of the points still to come."""
    return scale.score_weight * margin(rules, state, 0) if scale.score_weight else 0.0


@kernel
def _reward_all(
    rules: RuleTable, states: np.ndarray, players: np.ndarray, scale: Scale, rewards: np.ndarray
) -> None:
    for row in range(len(states)):
        if states[row, IS_OVER]:
            rewards[row] = reward(rules, states[row], players[row], scale)


def rewards(game: Game, states: np.ndarray, players: np.ndarray, scale: Scale) -> np.ndarray:
    """(batch,) for `players`; 0 in an unfinished game."""
    values = np.zeros(len(states), np.float32)
    _reward_all(game.table, game.checked(states), np.array(players, np.int64), scale, values)
    return values


def step_rewards(game: Game, before: np.ndarray, after: np.ndarray, scale: Scale) -> np.ndarray:
    """(batch, *value_shape) as the player to move `before` sees them: the result, or the points gained."""
    if scale.score_weight:
        return np.float32(scale.score_weight) * (game.margins(after, 0) - game.margins(before, 0))
    if game.value_shape:
        return turned(game.payoffs(after), game.to_move(before))
    return rewards(game, after, game.to_move(before), scale)


def turned(values: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """Values (batch, *value_shape) as seen from so many `seats` further on, or back if negative."""
    if values.ndim == 1:
        return np.where(seats, -values, values)
    count = values.shape[1]
    return np.take_along_axis(values, (seats[:, None] + np.arange(count)) % count, axis=1)


def movers_own(game: Game, values: Any) -> Any:
    """The mover's part of arrays or tensors (..., *value_shape), as a view."""
    return values[..., 0] if game.value_shape else values
