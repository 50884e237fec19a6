"""What each rule must keep to. A user's rule is always called through one of these, compiled or not."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparring.games._rules import State

MOST_INPUT = 60_000


class Limits(NamedTuple):
    player_count: int
    max_margin: float


class ContractError(Exception):
    """`field` is the one at fault, if any. The message does not name the rule."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


def _require_nothing(result: Any) -> int:
    if result is not None:
        raise ContractError("must write into its arguments and return nothing")
    return 0


def are_tame(values: np.ndarray) -> bool:
    """They are float32 and in one piece. Replay keeps them in 16 bits."""
    return bool((np.abs(values) < MOST_INPUT).all())


def has_a_move(mask: np.ndarray) -> bool:
    return bool(mask.any())


def play(rule: Any, limits: Limits, state: State, action: int) -> int:
    ply = state.ply
    _require_nothing(rule(state, action))
    if state.ply != ply:
        raise ContractError("changes ply, which Sparring counts", "ply")
    last = limits.player_count - 1
    if not 0 <= state.to_move <= last:
        raise ContractError(f"leaves {state.to_move} in to_move, and the last player is {last}", "to_move")
    if not -1 <= state.winner <= last:
        raise ContractError(f"leaves {state.winner} in winner, which is not from -1 to {last}", "winner")
    if state.winner >= 0 and not state.is_over:
        raise ContractError("sets winner without is_over", "winner")
    return 0


def legal(rule: Any, limits: Limits, state: State, mask: np.ndarray) -> int:
    _require_nothing(rule(state, mask))
    if not has_a_move(mask):
        raise ContractError("gives no legal move in an unfinished game (play must set is_over)")
    return 0


def observe(rule: Any, limits: Limits, state: State, planes: np.ndarray) -> int:
    _require_nothing(rule(state, planes))
    if not are_tame(planes):
        raise ContractError("gives a value that is no number, or above 60,000")
    return 0


def odds(rule: Any, limits: Limits, state: State, weights: np.ndarray) -> int:
    _require_nothing(rule(state, weights))
    lowest, highest = weights.min(), weights.max()
    if not -math.inf < lowest <= highest < math.inf:
        raise ContractError("gives a weight that is no number")
    if lowest < 0:
        raise ContractError("gives a negative weight")
    if highest == 0:
        raise ContractError("finds that the odds are all zero, though is_chance is set")
    return 0


def payoffs(rule: Any, limits: Limits, state: State, out: np.ndarray) -> int:
    _require_nothing(rule(state, out))
    if not (np.abs(out) <= 1 + 1e-6).all():
        raise ContractError(f"gives {out.tolist()}, and each must be from -1 to 1")
    return 0


def heuristic(rule: Any, limits: Limits, state: State) -> float:
    value = rule(state)
    if not isinstance(value, (int, float, np.number, np.bool_)) or not math.isfinite(value):
        raise ContractError(f"returns {value!r}, which is no number")
    return float(value)


def margin(rule: Any, limits: Limits, state: State) -> float:
    lead = heuristic(rule, limits, state)
    if limits.max_margin and state.is_over and abs(lead) > limits.max_margin + 1e-3:
        raise ContractError(f"returns {lead:g}, so the margin is beyond max_margin")
    return lead


def allows(rule: Any, limits: Limits, state: State, action: int) -> int:
    answer = rule(state, action)
    if not isinstance(answer, (int, np.integer, np.bool_)):
        raise ContractError(f"returns {answer!r}, which is neither true nor false")
    return 1 if answer else 0


def _require_list(count: Any, entries: np.ndarray, least: int) -> int:
    if not isinstance(count, (int, np.integer)) or not least <= count <= len(entries):
        raise ContractError(f"returns {count!r}, which is no count from {least} to {len(entries)}")
    if count and not 0 <= entries[:count].min() <= entries[:count].max() < len(entries):
        raise ContractError(f"lists a number that is not from 0 to {len(entries) - 1}")
    return int(count)


def write_action_list(rule: Any, limits: Limits, state: State, actions: np.ndarray) -> int:
    return _require_list(rule(state, actions), actions, 1)


def write_input_list(rule: Any, limits: Limits, state: State, inputs: np.ndarray, values: np.ndarray) -> int:
    count = _require_list(rule(state, inputs, values), inputs, 0)
    if not are_tame(values[:count]):
        raise ContractError("gives a value that is no number, or above 60,000")
    return count


resolve = play
