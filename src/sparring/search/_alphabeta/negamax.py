"""The search below the root: principal variation search, in its negamax form.

A score is for the player to move, and its sign flips only when the mover changes. The game's rules tell
no capture from a quiet move, so the network does: margins are multiples of `swing`, the amount by which one
more move usually changes a score in this very search.
"""

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.games import IS_CHANCE, IS_OVER, TO_MOVE
from sparring.search._alphabeta.chance import call_expectation, call_negamax
from sparring.search._alphabeta.endings import note_end, score_of_ending
from sparring.search._alphabeta.moves import (
    bring_best_forward,
    list_moves,
    must_stop,
    note_change,
    play_from,
    rank_by_network,
    record_position,
    save_position,
)
from sparring.search._alphabeta.scores import INFINITY, UNIT, UNKNOWN, estimate_for, is_decisive, result_for
from sparring.search._alphabeta.table import (
    AT_LEAST,
    AT_MOST,
    SOLVED,
    Entry,
    look_up,
    position_key,
    settles,
    store,
)
from sparring.search._alphabeta.workspace import MAX_LEVELS, Workspace, workspace_at

_LOGS = np.log(np.arange(1, MAX_LEVELS + 1))
_RANKED_DEPTH = 4  # from here on, the network orders the moves
_FUTILE_DEPTH = 8  # up to here, a line may be given up
_EXTENDED_MOVES = 3  # beyond the depth, at most
# In swings:
_FUTILE_MARGIN = 3  # and one more for each move of depth
_UNSETTLED_GAIN = 2
_SHORTFALL_PER_REDUCTION = 3


@inlined
def score_after_move(
    work: Workspace,
    address: int,
    level: int,
    mover: int,
    action: int,
    depth: int,
    alpha: int,
    beta: int,
    estimate: int,
) -> int:
    """Search the position after a move. The window, the estimate and the result are for its `mover`."""
    negamax = work.status[0].negamax
    if work.status[0].expands_decisions and not work.state[IS_CHANCE]:
        depth += 1  # with afterstates, the moves from one roll to the next count as one
    if work.state[TO_MOVE] == mover:
        return call_negamax(negamax, (address, level + 1, depth, alpha, beta, estimate, action))
    return -call_negamax(negamax, (address, level + 1, depth, -beta, -alpha, -estimate, action))


@inlined
def is_futile(work: Workspace, depth: int, alpha: int, beta: int, estimate: int) -> bool:
    """Whether an estimate lies so far outside the window that a search this deep would not bring it back."""
    if beta - alpha > 1 or is_decisive(alpha) or depth > _FUTILE_DEPTH:
        return False
    margin = work.status[0].swing * (_FUTILE_MARGIN + max(1, depth))
    return estimate - margin >= beta or estimate + margin <= alpha


@inlined
def reduction_for(work: Workspace, depth: int, index: int, shortfall: int, is_principal: bool) -> int:
    """More for a later move, and for one whose estimate falls further short of alpha."""
    lateness = 0.5 + 0.9 * _LOGS[min(depth, MAX_LEVELS) - 1] * _LOGS[min(index, MAX_LEVELS - 1)]
    badness = min(2.0, max(-1.0, shortfall / (_SHORTFALL_PER_REDUCTION * work.status[0].swing)))
    reduction = int(lateness + badness) - (1 if is_principal else 0)
    return max(0, min(depth - 2, reduction))


@kernel
def negamax(
    address: int, level: int, depth: int, alpha: int, beta: int, estimate: int, last_action: int
) -> int:
    """The score of `work.state`, or a bound if it lies outside the window. The state is left changed.

    At a depth of 0 or less the line has been extended, and one more move is searched.
    """
    work = workspace_at(address)
    status, mover = work.status[0], np.int64(work.state[TO_MOVE])
    is_principal = beta - alpha > 1
    if must_stop(work):
        return 0

    # 1. Transposition table.
    key = position_key(work)
    entry = look_up(work, key)
    if settles(work, entry, depth, alpha, beta):
        return entry.score

    if work.state[IS_CHANCE]:
        return _score_of_chance(work, address, level, depth, alpha, beta, estimate, key)

    record_position(work)
    save_position(work, level)
    exact = score_of_ending(work, address, level, depth, alpha, beta)
    if exact != UNKNOWN:
        bounds = (AT_LEAST if exact > alpha else 0) | (AT_MOST if exact < beta else 0)
        store(work, key, Entry(exact, -1, SOLVED, bounds))
        return exact

    # 2. Move ordering. Far from the leaves it pays to ask the network about every move.
    count = list_moves(work, level, mover, entry.action, last_action)
    ranked_from = count
    if depth >= _RANKED_DEPTH or status.expands_decisions:
        ranked_from = 0 if entry.action < 0 else 1

    # 3. A forced move costs no depth.
    next_depth = depth if count == 1 and status.reductions and not work.rules.odds else depth - 1

    best, best_action, first_alpha, first_guesses = -INFINITY, -1, alpha, status.guesses
    for index in range(count):
        if index == ranked_from:
            highest = rank_by_network(work, level, mover, index, count, estimate)
            if index == 0:
                note_swing(work, highest - estimate)
        bring_best_forward(work, level, index, count)
        move = work.moves[level, index]
        action, score = move.action, int(np.int64(move.estimate))
        guesses_before = status.guesses

        play_from(work, level, action)
        if work.state[IS_OVER]:
            score = result_for(work, mover)
            note_end(work)
        else:
            if score == UNKNOWN:
                score = estimate_for(work, mover)
                note_change(work, mover, action, score - estimate)
            after = score
            ceiling = beta if index == 0 else alpha + 1

            # 4. Extension: a move that looks far better than the position before it is unsettled.
            goes_on = next_depth > 0
            if status.reductions and not goes_on and next_depth > -_EXTENDED_MOVES:
                goes_on = after > alpha and after - estimate > _UNSETTLED_GAIN * status.swing

            # 5. Futility pruning.
            if status.reductions and goes_on and is_futile(work, next_depth, alpha, ceiling, after):
                goes_on = False

            if not goes_on or level + 2 >= MAX_LEVELS:
                status.guesses += 1
            else:
                # 6. Late move reductions, and a null window for all moves but the first.
                reduction = 0
                if status.reductions and index > 0 and depth > 2:
                    reduction = reduction_for(work, depth, index, alpha - after, is_principal)
                while True:
                    score = score_after_move(
                        work, address, level, mover, action, next_depth - reduction, alpha, ceiling, after
                    )
                    if status.is_stopped:
                        return 0
                    if score > alpha and reduction > 0:
                        reduction = 0
                    elif ceiling <= score < beta:
                        ceiling = beta
                    else:
                        break
                    status.guesses = guesses_before
                    play_from(work, level, action)

        if score > best:
            best = score
        if score > alpha:
            alpha, best_action = score, action
        if score >= beta:
            # 7. Cut-off. Only this move's subtree decides whether the bound is certain.
            status.guesses -= guesses_before - first_guesses
            work.replies[mover, last_action] = action
            break

    if depth == 1 and best < beta:
        note_swing(work, best - estimate)
    bounds = (AT_LEAST if best > first_alpha else 0) | (AT_MOST if best < beta else 0)
    stored_depth = SOLVED if status.guesses == first_guesses else depth
    store(work, key, Entry(best, best_action if best_action >= 0 else entry.action, stored_depth, bounds))
    return best


@inlined
def _score_of_chance(
    work: Workspace,
    address: int,
    level: int,
    depth: int,
    alpha: int,
    beta: int,
    estimate: int,
    key: np.uint64,
) -> int:
    status = work.status[0]
    first_guesses = status.guesses
    if status.reductions and is_futile(work, depth, alpha, beta, estimate):
        status.guesses += 1
        return estimate
    score = call_expectation(status.expectation, (address, level, depth))
    if not status.is_stopped:
        note_swing(work, score - estimate)
        store(
            work,
            key,
            Entry(score, -1, SOLVED if status.guesses == first_guesses else depth, AT_LEAST | AT_MOST),
        )
    return score


@inlined
def note_swing(work: Workspace, change: int) -> None:
    """A moving average over some 32 changes. The 32 that is added keeps it above 0."""
    status = work.status[0]
    status.swing += (min(UNIT, abs(change)) + 32 - status.swing) >> 5
