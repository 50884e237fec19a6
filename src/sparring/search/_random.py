"""Random numbers and random games inside kernels. A generator is an array of one uint64."""

import numpy as np

from sparring._support.compiling import inlined
from sparring.games import (
    IS_CHANCE,
    IS_OVER,
    RuleTable,
    allows,
    fill_odds,
    list_actions,
    pick_outcome,
    step,
)


@inlined
def uniform(seed: np.ndarray) -> float:
    """The next number in [0, 1), by SplitMix64."""
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (seed[0] ^ (seed[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def shuffle(actions: np.ndarray, count: int, seed: np.ndarray) -> None:
    for index in range(count):
        place = int(uniform(seed) * (index + 1))
        actions[index], actions[place] = actions[place], actions[index]


@inlined
def roll_out(
    rules: RuleTable,
    state: np.ndarray,
    mask: np.ndarray,
    actions: np.ndarray,
    odds: np.ndarray,
    seed: np.ndarray,
) -> int:
    """Play uniformly random moves in place until the game ends. Returns how many."""
    moves = 0
    while not state[IS_OVER]:
        action = -1
        if state[IS_CHANCE]:
            fill_odds(rules, state, odds)
            action = pick_outcome(odds, uniform(seed))
        elif rules.allows:  # guessing is as uniform as listing the moves, and quicker
            for _ in range(len(mask)):
                guess = int(uniform(seed) * len(mask))
                if allows(rules, state, guess):
                    action = guess
                    break
        if action < 0:
            action = actions[int(uniform(seed) * list_actions(rules, state, mask, actions))]
        step(rules, state, action)
        moves += 1
    return moves
