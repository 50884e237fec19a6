"""The search's scores: whole numbers that stand for a value before its tanh, so that none is squeezed."""

import math

import numpy as np
from numba import types

from sparring._support.addressed_calls import call_back, kernel_caller
from sparring._support.compiling import inlined
from sparring.games import IS_CHANCE, PLY, TO_MOVE, banked, pointer_to, reward
from sparring.search._alphabeta.workspace import Workspace
from sparring.search._values import call_value_kernel

UNIT = 4096
MOST_ESTIMATE = 16 * UNIT
WIN = 2**20  # less the length of the game, so that wins hurry and losses resist
INFINITY = 2**21
UNKNOWN = -INFINITY
EXPANSION_SIGNATURE = types.int64(types.int64)
_call_expansion = kernel_caller(EXPANSION_SIGNATURE)
_HIGHEST_VALUE = 1 - 1e-6


@inlined
def estimate_for(work: Workspace, player: int) -> int:
    """The network's score of the position, which is not over."""
    status = work.status[0]
    if status.expands_chance if work.state[IS_CHANCE] else status.expands_decisions:
        score = _call_expansion(status.expanded_estimate, (status.workspace,))
    else:
        score = ask_network(work)
    return score if work.state[TO_MOVE] == player else -score


@inlined
def score_of(value: float) -> int:
    return round(math.atanh(min(_HIGHEST_VALUE, max(-_HIGHEST_VALUE, value))) * UNIT)


@inlined
def _with_points_since_root(work: Workspace, to_come: float) -> int:
    return score_of(to_come + banked(work.rules, work.state, work.scale) - work.status[0].banked)


@inlined
def ask_network(work: Workspace) -> int:
    """The score is for the player to move."""
    status = work.status[0]
    status.evaluations += 1
    if status.value_kernel:
        value = call_value_kernel(status.value_kernel, (status.value_memory, work.state))
    else:
        value = np.float32(call_back(status.python_value))
    if math.isnan(value):
        raise FloatingPointError
    if work.scale.score_weight:
        return _with_points_since_root(work, math.tanh(value))
    return int(min(np.float32(MOST_ESTIMATE), max(np.float32(-MOST_ESTIMATE), value * np.float32(UNIT))))


@inlined
def result_for(work: Workspace, player: int) -> int:
    """The score of the position, which is over."""
    if work.scale.score_weight:
        return _with_points_since_root(work, 0.0)
    value = reward(work.rules, work.state, player, work.scale)
    if abs(value) < 1 - 1e-9:
        return round(math.atanh(value) * UNIT)
    score = WIN - pointer_to(work.state, np.int32)[PLY]
    return score if value > 0 else -score


@inlined
def is_decisive(score: int) -> bool:
    return abs(score) > MOST_ESTIMATE


def values_of(scores: np.ndarray) -> np.ndarray:
    return np.tanh(scores / UNIT).astype(np.float32)
