"""Evaluators that have no policy, or that a kernel can call without Python."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeGuard

import numpy as np
from numba import types

from sparring._support.addressed_calls import kernel_caller
from sparring._support.errors import EvaluatorError
from sparring._support.pinning import Pinned
from sparring.games import Game, Scale, rewards
from sparring.search._trees.leaves import NOT_A_NUMBER

_POLICY_TEMPERATURE = 0.1  # where a win is 1
_CHILDREN_AT_ONCE = 4096

VALUE_SIGNATURE = types.float32(types.int64, types.uint8[::1])
"""(address of its memory, state) -> the value for the player to move, before its tanh."""

call_value_kernel = kernel_caller(VALUE_SIGNATURE)


class ValueKernel(NamedTuple):
    """A compiled network for one thread."""

    address: int
    memory: Pinned


@dataclass(frozen=True)
class NetworkEvaluator:
    """An `Evaluator` that also says what its network lacks or offers."""

    evaluate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
    has_policy: bool = True  # if not, its logits mean nothing
    value_kernel: Callable[[Game], ValueKernel] | None = None

    def __call__(self, planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.evaluate(planes, legal)


def lacks_policy(evaluator: object) -> TypeGuard[NetworkEvaluator]:
    return isinstance(evaluator, NetworkEvaluator) and not evaluator.has_policy


def policy_logits(action_values: np.ndarray, scale: Scale) -> np.ndarray:
    """A policy that is made of the moves' values (batch, actions). A move without one gets no chance."""
    return np.nan_to_num(action_values / (_POLICY_TEMPERATURE * scale.unit), nan=-np.inf)


def one_move_ahead(game: Game, evaluator: NetworkEvaluator, scale: Scale, states: np.ndarray) -> np.ndarray:
    """(batch, actions): each legal move's value by the position after it, and NaN elsewhere."""

    def value_of(after: np.ndarray) -> np.ndarray:
        return evaluator(game.observations(after), game.legal_masks(after))[1]

    values = np.full((len(states), game.action_count), np.nan, np.float32)
    rows, actions = np.nonzero(game.legal_masks(states))
    for start in range(0, len(rows), _CHILDREN_AT_ONCE):
        part = rows[start : start + _CHILDREN_AT_ONCE], actions[start : start + _CHILDREN_AT_ONCE]
        values[part] = action_values(game, states[part[0]], part[1], scale, value_of)
    if not np.isfinite(values[rows, actions]).all():
        raise EvaluatorError(NOT_A_NUMBER)
    return values


def action_values(
    game: Game,
    states: np.ndarray,
    actions: np.ndarray,
    scale: Scale,
    value_of: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Each move's worth to its player: the game's result, or `value_of` the unfinished state after it."""
    movers, after = game.to_move(states), game.step(states, actions)
    values, going_on = rewards(game, after, movers, scale), ~game.is_over(after)
    if going_on.any():
        signs = np.where(game.to_move(after) == movers, 1, -1)
        values[going_on] = signs[going_on] * value_of(after[going_on])
    return values
