"""The search's scores: whole numbers that stand for a value before its tanh, so that none is squeezed."""

import math

import numpy as np

from sparring._support.addressed_calls import call_back
from sparring._support.compiling import inlined
from sparring.games import PLY, TO_MOVE, pointer_to, reward
from sparring.search._alphabeta.workspace import Workspace
from sparring.search._values import call_value_kernel

UNIT = 4096
MOST_ESTIMATE = 16 * UNIT
WIN = 2**20  # less the length of the game, so that wins hurry and losses resist
INFINITY = 2**21
UNKNOWN = -INFINITY


@inlined
def estimate_for(work: Workspace, player: int) -> int:
    """The network's score of the position, which is not over."""
    status = work.status[0]
    status.evaluations += 1
    if status.value_kernel:
        value = call_value_kernel(status.value_kernel, (status.value_memory, work.state))
    else:
        value = np.float32(call_back(status.python_value))
    if math.isnan(value):
        raise FloatingPointError
    score = int(min(np.float32(MOST_ESTIMATE), max(np.float32(-MOST_ESTIMATE), value * np.float32(UNIT))))
    return score if work.state[TO_MOVE] == player else -score


@inlined
def result_for(work: Workspace, player: int) -> int:
    """The score of the position, which is over."""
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
