"""Exact endings. Where games end at about the same move, their last few moves need no network.

Each search finds out for itself when its games end, and how many moves it can afford to solve so.
"""

import numpy as np
from numba import types

from sparring._support.addressed_calls import kernel_caller
from sparring._support.compiling import inlined, kernel
from sparring.games import IS_OVER, PLY, TO_MOVE, list_actions, pointer_to
from sparring.search._alphabeta.moves import bring_best_forward, play_from, restore_position, save_position
from sparring.search._alphabeta.scores import INFINITY, UNKNOWN, result_for
from sparring.search._alphabeta.workspace import MAX_LEVELS, Workspace, workspace_at

ENDING_SIGNATURE = types.int64(*[types.int64] * 5)
_call_ending = kernel_caller(ENDING_SIGNATURE)
LONGEST_ENDING = 9  # moves
_SPARE_MOVES = 6  # by which a line may outlast the usual game, as with passes
_ORDERED_FROM = 5 + _SPARE_MOVES
_MOST_PLAYED = 16_384  # moves in one ending, which no clock can cut short


@inlined
def note_end(work: Workspace) -> None:
    """A moving average of the finished games' lengths."""
    status = work.status[0]
    change = pointer_to(work.state, np.int32)[PLY] - status.usual_length
    status.usual_length += change / 16 if status.usual_length else change


@inlined
def score_of_ending(work: Workspace, address: int, level: int, depth: int, alpha: int, beta: int) -> int:
    """UNKNOWN if the end is too far. The position must have been saved, and is then as it was."""
    status = work.status[0]
    left = max(1, round(status.usual_length) - pointer_to(work.state, np.int32)[PLY])
    is_near = left <= min(status.longest_ending, depth + 2) and level + left + _SPARE_MOVES < MAX_LEVELS
    if not (status.usual_length and is_near):
        return UNKNOWN
    status.ending_stops_at = status.moves_played + _MOST_PLAYED
    score = _call_ending(status.ending, (address, level, left + _SPARE_MOVES, alpha, beta))
    if score == UNKNOWN:
        status.longest_ending = left - 1
        restore_position(work, level)
    return score


@kernel
def ending(address: int, level: int, most_moves: int, alpha: int, beta: int) -> int:
    work = workspace_at(address)
    status, mover, best = work.status[0], np.int64(work.state[TO_MOVE]), -INFINITY
    if most_moves == 0 or status.moves_played > status.ending_stops_at:
        return UNKNOWN
    count = list_actions(work.rules, work.state, work.mask, work.actions)
    save_position(work, level)
    for index in range(count):
        work.moves[level, index].action = work.actions[index]
    is_ordered = most_moves >= _ORDERED_FROM and count > 1
    for index in range(count if is_ordered else 0):  # the move that leaves the fewest replies is tried first
        move = work.moves[level, index]
        play_from(work, level, move.action)
        move.rank = (
            0 if work.state[IS_OVER] else -list_actions(work.rules, work.state, work.mask, work.actions)
        )
    for index in range(count):
        if is_ordered:
            bring_best_forward(work, level, index, count)
        play_from(work, level, work.moves[level, index].action)
        if work.state[IS_OVER]:
            score = result_for(work, mover)
        else:
            is_same = work.state[TO_MOVE] == mover
            low, high = (alpha, beta) if is_same else (-beta, -alpha)
            score = _call_ending(status.ending, (address, level + 1, most_moves - 1, low, high))
            if score == UNKNOWN:
                return UNKNOWN
            score = score if is_same else -score
        best, alpha = max(best, score), max(alpha, score)
        if score >= beta:
            break
    return best
