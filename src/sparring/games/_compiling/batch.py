"""Kernels that apply the rules to each row of a batch of states."""

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.games._compiling.calls import (
    IS_CHANCE,
    IS_OVER,
    RuleTable,
    allows,
    fill_legal,
    fill_odds,
    fill_planes,
    fill_raw_odds,
    margin,
    outcome,
    pick_outcome,
    pointer_to,
    step,
)


@kernel
def step_all(
    rules: RuleTable, states: np.ndarray, actions: np.ndarray, mask: np.ndarray, odds: np.ndarray
) -> int:
    """Play one action in each state. Returns the first row whose action is illegal, or -1."""
    for row in range(len(states)):
        state, action = states[row], actions[row]
        if state[IS_OVER] or not 0 <= action < (len(odds) if state[IS_CHANCE] else len(mask)):
            return row
        if state[IS_CHANCE]:
            fill_raw_odds(rules, state, odds)
            is_legal = odds[action] > 0
        elif rules.allows:
            is_legal = allows(rules, state, action)
        else:
            fill_legal(rules, state, mask)
            is_legal = mask[action]
        if not is_legal:
            return row
        step(rules, state, action)
    return -1


@kernel
def play_all(rules: RuleTable, states: np.ndarray, actions: np.ndarray) -> None:
    """Step in place, with actions that are known to be legal."""
    for row in range(len(states)):
        step(rules, states[row], actions[row])


@kernel
def allows_all(rules: RuleTable, states: np.ndarray, masks: np.ndarray) -> None:
    for row in range(len(states)):
        for action in range(masks.shape[1]):
            masks[row, action] = allows(rules, states[row], action)


@kernel
def legal_all(rules: RuleTable, states: np.ndarray, masks: np.ndarray) -> None:
    for row in range(len(states)):
        fill_legal(rules, states[row], masks[row])


@kernel
def odds_all(rules: RuleTable, states: np.ndarray, is_raw: bool, odds: np.ndarray) -> None:
    for row in range(len(states)):
        if states[row, IS_CHANCE] and not states[row, IS_OVER]:
            if is_raw:
                fill_raw_odds(rules, states[row], odds[row])
            else:
                fill_odds(rules, states[row], odds[row])


@kernel
def pick_outcomes(
    rules: RuleTable, states: np.ndarray, fractions: np.ndarray, odds: np.ndarray, outcomes: np.ndarray
) -> None:
    for row in range(len(states)):
        fill_odds(rules, states[row], odds)
        outcomes[row] = pick_outcome(odds, fractions[row])


@kernel
def observe_all(rules: RuleTable, states: np.ndarray, planes: np.ndarray) -> None:
    for row in range(len(states)):
        fill_planes(rules, states[row], planes[row])


@kernel
def score_all(
    rules: RuleTable, states: np.ndarray, players: np.ndarray, as_margin: bool, scores: np.ndarray
) -> None:
    for row in range(len(states)):
        state, player = states[row], players[row]
        scores[row] = margin(rules, state, player) if as_margin else outcome(rules, state, player)


@kernel
def replay_all(rules: RuleTable, states: np.ndarray, plies: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(states)):
        for ply in range(plies[row]):
            step(rules, states[row], actions[row, ply])


@inlined
def mix(key: np.uint64, word: np.uint64) -> np.uint64:
    key = (key ^ word) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(29))


@inlined
def hash_planes(planes: np.ndarray) -> np.uint64:
    key, words = np.uint64(1), pointer_to(planes, np.uint32)
    for index in range(0, planes.size - 1, 2):
        key = mix(key, np.uint64(words[index]) | np.uint64(words[index + 1]) << np.uint64(32))
    return mix(key, np.uint64(words[planes.size - 1]))


@kernel
def hash_all(rules: RuleTable, states: np.ndarray, planes: np.ndarray, keys: np.ndarray) -> None:
    for row in range(len(states)):
        fill_planes(rules, states[row], planes)
        keys[row] = hash_planes(planes)


@inlined
def nth_legal(mask: np.ndarray, fraction: float) -> int:
    """The legal action that lies `fraction` (0..1) of the way through the mask; -1 if there is none."""
    count = 0
    for action in range(len(mask)):
        count += mask[action]
    remaining = int(fraction * count)
    for action in range(len(mask)):
        remaining -= mask[action]
        if remaining < 0:
            return action
    return -1


@kernel
def pick_all(masks: np.ndarray, fractions: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(masks)):
        actions[row] = nth_legal(masks[row], fractions[row])


def random_actions(masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A uniformly random legal action (batch,) for each mask (batch, actions)."""
    actions = np.empty(len(masks), np.int64)
    pick_all(np.ascontiguousarray(masks, bool), rng.random(len(masks)), actions)
    return actions
