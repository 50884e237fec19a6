"""Evaluators that have no policy, or that a kernel can call without Python."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, TypeGuard

import numpy as np
from numba import types

from sparring._support.addressed_calls import kernel_caller
from sparring._support.errors import NOT_A_NUMBER, EvaluatorError
from sparring._support.pinning import Pinned
from sparring.games import Game, Scale, movers_own, step_rewards, turned

_POLICY_TEMPERATURE = 0.1  # where a win is 1
_CHILDREN_AT_ONCE = 4096
_MOST_OUTCOMES = (36, 6)  # of rolls in a row; more are sampled, and of later rolls one is taken
_LONGEST_TURN = 8

VALUE_SIGNATURE = types.float32(types.int64, types.uint8[::1])
"""(address of its memory, state) -> the value for the player to move, before its tanh."""

POLICY_SIGNATURE = types.none(types.int64, types.uint8[::1], types.int32[::1], types.float32[::1])
"""(address of its memory, the state that was evaluated last, actions, their logits to fill in)."""

call_value_kernel = kernel_caller(VALUE_SIGNATURE)
call_policy_kernel = kernel_caller(POLICY_SIGNATURE)


class ValueKernel(NamedTuple):
    """A compiled network for one thread."""

    address: int
    memory: Pinned
    policy_address: int = 0


@dataclass(frozen=True)
class NetworkEvaluator:
    """An `Evaluator` that also says what its network lacks or offers."""

    evaluate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
    has_policy: bool = True  # if not, its logits mean nothing
    value_kernel: Callable[[Game], ValueKernel] | None = None
    reads: Literal["decisions", "afterstates", "all"] = "decisions"  # the positions that it has values for

    def __call__(self, planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.evaluate(planes, legal)


def lacks_policy(evaluator: object) -> TypeGuard[NetworkEvaluator]:
    return isinstance(evaluator, NetworkEvaluator) and not evaluator.has_policy


def policy_logits(action_values: np.ndarray, scale: Scale) -> np.ndarray:
    """A policy that is made of the moves' values (batch, actions). A move without one gets no chance."""
    return np.nan_to_num(action_values / (_POLICY_TEMPERATURE * scale.unit), nan=-np.inf)


def best_values(game: Game, by_action: np.ndarray) -> np.ndarray:
    """Out of (batch, actions, *value_shape), those of the move that is best for its player."""
    return by_action[np.arange(len(by_action)), np.nanargmax(movers_own(game, by_action), axis=1)]


def every_move(game: Game, states: np.ndarray, values_of: Callable[..., np.ndarray]) -> np.ndarray:
    """(batch, actions, *value_shape): `values_of(states, actions)` for each legal move, and NaN elsewhere."""
    values = np.full((len(states), game.action_count, *game.value_shape), np.nan, np.float32)
    rows, actions = np.nonzero(game.legal_masks(states))
    for start in range(0, len(rows), _CHILDREN_AT_ONCE):
        part = rows[start : start + _CHILDREN_AT_ONCE], actions[start : start + _CHILDREN_AT_ONCE]
        values[part] = values_of(states[part[0]], part[1])
    if not np.isfinite(values[rows, actions]).all():
        raise EvaluatorError(NOT_A_NUMBER)
    return values


def one_move_ahead(
    game: Game, evaluator: NetworkEvaluator, scale: Scale, states: np.ndarray, depth: int = 0
) -> np.ndarray:
    """The value of `every_move`, by the position after it."""

    def value_of(after: np.ndarray) -> np.ndarray:
        return evaluator(game.observations(after), game.legal_masks(after))[1]

    def at_end_of_turn(after: np.ndarray) -> np.ndarray:
        values, is_read = np.empty(len(after), np.float32), game.is_chance(after) | (depth >= _LONGEST_TURN)
        if is_read.any():
            values[is_read] = value_of(after[is_read])
        if not is_read.all():
            distinct, places = np.unique(after[~is_read], axis=0, return_inverse=True)
            values[~is_read] = np.nanmax(one_move_ahead(game, evaluator, scale, distinct, depth + 1), axis=1)[
                places
            ]
        return values

    if evaluator.reads == "afterstates":
        return every_move(game, states, partial(_step_values, game, scale=scale, value_of=at_end_of_turn))
    return every_move(game, states, partial(action_values, game, scale=scale, value_of=value_of))


def action_values(
    game: Game,
    states: np.ndarray,
    actions: np.ndarray,
    scale: Scale,
    value_of: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Each move's worth to its player: the game's result, or `value_of` the next state with a move."""
    return _step_values(
        game, states, actions, scale, lambda after: expected_values(game, after, scale, value_of)
    )


def expected_values(
    game: Game, states: np.ndarray, scale: Scale, value_of: Callable[[np.ndarray], np.ndarray], rolls: int = 0
) -> np.ndarray:
    """The states must be unfinished. `value_of` is asked only where a player is to move."""
    is_chance = game.is_chance(states)
    if not is_chance.any():
        return value_of(states)
    values = np.empty((len(states), *game.value_shape), np.float32)
    if not is_chance.all():
        values[~is_chance] = value_of(states[~is_chance])
    waiting = states[is_chance]
    odds = _thinned(game.odds(waiting), _MOST_OUTCOMES[rolls] if rolls < len(_MOST_OUTCOMES) else 1)
    rows, outcomes = np.nonzero(odds)

    def onward(after: np.ndarray) -> np.ndarray:
        if rolls >= len(_MOST_OUTCOMES):  # no recursion, however many rolls follow
            rolled = game.roll(after, np.random.default_rng(0))
            return _values_across(game, after, rolled, scale, value_of)
        return expected_values(game, after, scale, value_of, rolls + 1)

    worths = _step_values(game, waiting[rows], outcomes, scale, onward)
    values[is_chance] = np.add.reduceat(
        (odds[rows, outcomes] * worths.T).T, rows.searchsorted(range(len(odds)))
    )
    return values


def _thinned(odds: np.ndarray, most: int) -> np.ndarray:
    """A row with too many outcomes keeps an evenly spaced sample."""
    sampled = np.diff(np.floor(most * odds.cumsum(axis=1) + 0.5), prepend=0) / most
    return np.where((odds > 0).sum(axis=1, keepdims=True) > most, sampled, odds)


def _step_values(
    game: Game,
    states: np.ndarray,
    actions: np.ndarray,
    scale: Scale,
    value_of: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    return _values_across(game, states, game.step(states, actions), scale, value_of)


def _values_across(
    game: Game,
    before: np.ndarray,
    after: np.ndarray,
    scale: Scale,
    value_of: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The values are for the player to move `before`."""
    values, going_on = step_rewards(game, before, after, scale), ~game.is_over(after)
    if going_on.any():
        back = game.to_move(before) - game.to_move(after)
        values[going_on] += turned(value_of(after[going_on]), back[going_on])
    return values.clip(-1, 1) if scale.score_weight else values
