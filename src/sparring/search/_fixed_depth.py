"""Alpha-beta to a fixed depth, without recursion. The sign flips only when the mover changes."""

from typing import Any, NamedTuple

import numpy as np

from sparring._support.compiling import inlined
from sparring.games import (
    IS_CHANCE,
    IS_OVER,
    TO_MOVE,
    RuleTable,
    copy_state,
    heuristic,
    list_actions,
    margin,
    outcome,
    step,
)
from sparring.search._random import shuffle

WIN = 1e100  # above any heuristic
FORCED_WIN = 1000  # less the moves that it takes

_FRAME = np.dtype([("alpha", "f8"), ("beta", "f8"), ("best", "f8"), ("count", "i8"), ("tried", "i8")])


class Stack(NamedTuple):
    """A row for each level. Scores are for that level's mover."""

    frames: np.ndarray
    states: np.ndarray  # the caller puts the root in row 0
    actions: np.ndarray  # (levels, actions)
    mask: np.ndarray
    seed: np.ndarray  # (1,) for a search that shuffles its moves


def allocate_stack(depth: int, state_size: int, action_count: int) -> Stack:
    return Stack(
        np.empty(depth + 1, _FRAME),
        np.empty((depth + 1, state_size), np.uint8),
        np.empty((depth + 1, action_count), np.int32),
        np.empty(action_count, bool),
        np.zeros(1, np.uint64),
    )


@inlined
def _outcome_score(rules: RuleTable, state: np.ndarray, player: int, moves: int) -> float:
    return outcome(rules, state, player) * (FORCED_WIN - moves)


@inlined
def _heuristic_score(rules: RuleTable, state: np.ndarray, player: int, moves: int) -> float:
    if not state[IS_OVER]:
        return heuristic(rules, state) if state[TO_MOVE] == player else -heuristic(rules, state)
    # The outcome first, then the margin, then the sooner win or the later loss.
    return outcome(rules, state, player) * WIN * (2 + abs(margin(rules, state, player)) - 1e-6 * moves)


def _alpha_beta(leaf_score: Any, shuffles: bool) -> Any:
    def search(rules: RuleTable, stack: Stack, depth: int) -> tuple[float, int, int]:
        """The root's score, its best action, and the moves played."""
        level, alpha, beta, best_action, moves = 0, -np.inf, np.inf, -1, 0
        opening = True
        while True:
            frame, mover = stack.frames[level], stack.states[level, TO_MOVE]
            if opening:
                frame.alpha, frame.beta, frame.best, frame.tried = alpha, beta, -np.inf, 0
                frame.count = list_actions(rules, stack.states[level], stack.mask, stack.actions[level])
                if shuffles:
                    shuffle(stack.actions[level], frame.count, stack.seed)
                opening = False
            if frame.tried < frame.count and frame.best < frame.beta:
                child = stack.states[level + 1]
                copy_state(stack.states[level], child)
                step(rules, child, stack.actions[level, frame.tried])
                moves += 1
                if not child[IS_OVER] | child[IS_CHANCE] and level + 1 < depth:  # no proof crosses a roll
                    alpha, beta = max(frame.alpha, frame.best), frame.beta
                    if child[TO_MOVE] != mover:
                        alpha, beta = -beta, -alpha
                    level, opening = level + 1, True
                    continue
                score = leaf_score(rules, child, mover, level + 1)
            elif level == 0:
                return frame.best, best_action, moves
            else:
                level -= 1
                score = frame.best if stack.states[level, TO_MOVE] == mover else -frame.best
            frame = stack.frames[level]
            if score > frame.best or frame.tried == 0:
                frame.best = score
                best_action = stack.actions[0, frame.tried] if level == 0 else best_action
            frame.tried += 1

    return inlined(search)


search_by_heuristic = _alpha_beta(_heuristic_score, shuffles=True)  # so that ties fall at random
search_for_forced_end = _alpha_beta(_outcome_score, shuffles=False)
