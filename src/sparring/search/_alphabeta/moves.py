"""Making moves in the search, taking them back, and the order in which they are tried."""

import numpy as np

from sparring._support.addressed_calls import call_back
from sparring._support.compiling import inlined
from sparring.games import IS_OVER, copy_state, list_actions, pointer_to, step
from sparring.search._alphabeta.scores import INFINITY, UNIT, UNKNOWN, estimate_for, result_for
from sparring.search._alphabeta.workspace import Workspace


@inlined
def _copy_changing_words(work: Workspace, source: np.ndarray, target: np.ndarray) -> None:
    spans = work.words.changing
    source_words, target_words = pointer_to(source, np.uint64), pointer_to(target, np.uint64)
    for span in range(np.uint64(len(spans))):
        for index in range(spans[span, 0], spans[span, 1]):
            target_words[index] = source_words[index]


@inlined
def save_position(work: Workspace, level: int) -> None:
    _copy_changing_words(work, work.state, work.saved[level])


@inlined
def restore_position(work: Workspace, level: int) -> None:
    _copy_changing_words(work, work.saved[level], work.state)


@inlined
def play_from(work: Workspace, level: int, action: int) -> None:
    """Go back to the position that was saved at this level, and make a move in it."""
    restore_position(work, level)
    step(work.rules, work.state, action)
    work.status[0].moves_played += 1


@inlined
def record_position(work: Workspace) -> None:
    status = work.status[0]
    if status.records and status.recorded < len(work.record):
        copy_state(work.state, work.record[status.recorded])
        status.recorded += 1


@inlined
def must_stop(work: Workspace) -> bool:
    status = work.status[0]
    if status.evaluations >= status.budget:
        status.is_stopped = True
    elif status.moves_played >= status.next_check:
        status.next_check = status.moves_played + status.clock_interval
        is_late = status.deadline < np.inf and call_back(status.clock) > status.deadline
        # A solved line costs no evaluation, so a budget of them would not end every search.
        is_endless = status.moves_played // 16 > status.budget
        status.is_stopped = is_late or is_endless or work.halt[0]
    return status.is_stopped


@inlined
def list_moves(work: Workspace, level: int, mover: int, table_action: int, last_action: int) -> int:
    """Rank them by what this search has learnt: the table's move, the last refutation, then by history."""
    count = list_actions(work.rules, work.state, work.mask, work.actions)
    reply = work.replies[mover, last_action]
    for index in range(np.uint64(count)):
        move, action = work.moves[level, index], work.actions[index]
        move.action, move.estimate, move.rank = action, UNKNOWN, work.history[mover, np.uint32(action)]
        if action == table_action:
            move.rank = INFINITY
        elif action == reply:
            move.rank = INFINITY - 1
    return count


@inlined
def rank_by_network(work: Workspace, level: int, mover: int, first: int, count: int, estimate: int) -> int:
    """Rank the moves from `first` on by the scores after them. Returns the highest."""
    highest = -INFINITY
    for index in range(np.uint64(first), np.uint64(count)):
        move = work.moves[level, index]
        play_from(work, level, move.action)
        move.estimate = result_for(work, mover) if work.state[IS_OVER] else estimate_for(work, mover)
        move.rank = move.estimate
        note_change(work, mover, move.action, move.estimate - estimate)
        highest = max(highest, move.estimate)
    return highest


@inlined
def bring_best_forward(work: Workspace, level: int, first: int, count: int) -> None:
    """One step of a selection sort, since most nodes never get to their later moves."""
    moves, best = work.moves[level], np.uint64(first)
    highest = moves[best].rank
    for index in range(np.uint64(first + 1), np.uint64(count)):
        if moves[index].rank > highest:
            best, highest = np.uint64(index), moves[index].rank
    one, other = moves[np.uint64(first)], moves[best]
    one.action, other.action = other.action, one.action
    one.rank, other.rank = other.rank, one.rank
    one.estimate, other.estimate = other.estimate, one.estimate
    one.cost, other.cost = other.cost, one.cost


@inlined
def note_change(work: Workspace, mover: int, action: int, change: int) -> None:
    change = min(2 * UNIT, max(-2 * UNIT, change))
    work.history[mover, np.uint32(action)] += (change - work.history[mover, np.uint32(action)]) >> 1
