"""The search below the root where there is a policy. A move costs depth by how unlikely it is.

It is the search by realization probability of Tsuruoka et al. (2002), https://doi.org/10.3233/ICG-2002-25304
A forced line costs almost nothing, so it needs no rule for extensions. Most of many moves are never made.
"""

import math

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.games import IS_OVER, TO_MOVE, list_actions
from sparring.search._alphabeta.moves import (
    bring_best_forward,
    must_stop,
    play_from,
    record_position,
    save_position,
)
from sparring.search._alphabeta.negamax import note_swing, score_after_move
from sparring.search._alphabeta.scores import (
    INFINITY,
    MOST_ESTIMATE,
    WIN,
    estimate_for,
    is_decisive,
    result_for,
)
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
from sparring.search._random import uniform
from sparring.search._values import call_policy_kernel

# In units of depth:
DEPTH_STEP = 3  # of an iteration
_COST_PER_NAT = 4
_LEAST_COST = 1.3
_LIKELY_COST = 4  # the most that a move costs once it has turned out well
_MOST_COST = 48  # so a deep search tries every move
_REACH = 15  # a move that costs up to this much more than is left is still made, and judged by the network

_SHARPNESS = 1.3  # the policy has learnt from choices made under noise
_NEGLIGIBLE = 5  # nats below the likeliest move
_ROOT_SHARE = 0.7  # of its cost that a move pays at the root
_FUTILE_MARGIN, _FUTILE_MARGIN_PER_DEPTH = 4, 0.3  # in swings
_BLIND_DRAWS = 2  # root moves that self-play tries whatever the policy says


@inlined
def _fill_costs(work: Workspace, count: int) -> np.float32:
    """Put the costs of the first `work.actions` into `work.logits`, and return the least.

    The position must be the one that was evaluated last.
    """
    status, logits = work.status[0], work.logits
    call_policy_kernel(status.policy_kernel, (status.value_memory, work.state, work.actions[:count], logits))
    highest, total = logits[0], np.float32(0)
    for index in range(np.uint64(count)):
        highest = max(highest, logits[index])
    for index in range(np.uint64(count)):
        logits[index] = np.float32(_SHARPNESS) * (highest - logits[index])
        if logits[index] < _NEGLIGIBLE:
            total += math.exp(-logits[index])
    least = np.float32(min(_MOST_COST, _LEAST_COST + _COST_PER_NAT * math.log(total)))
    if not total >= 1:
        raise FloatingPointError
    for index in range(np.uint64(count)):
        logits[index] = min(np.float32(_MOST_COST), least + np.float32(_COST_PER_NAT) * logits[index])
    return least


@inlined
def keep_root_moves(work: Workspace, draws: int, seed: np.ndarray) -> None:
    """Give the root's moves their costs. With `draws`, keep about those that so many draws would give."""
    status, costs, kept = work.status[0], work.logits, 0
    count = status.root_move_count
    cheapest = _fill_costs(work, count)
    for index in range(count):
        chance = draws * math.exp((_LEAST_COST - costs[index]) / _COST_PER_NAT) + _BLIND_DRAWS / count
        if not draws or costs[index] == cheapest or uniform(seed) < chance:
            move = work.root_moves[kept]
            move.action, move.cost = work.actions[index], np.int32(costs[index])
            kept += 1
    status.root_move_count, status.left_out, status.guesses = kept, count - kept, count - kept


@inlined
def search_root_move(
    work: Workspace, address: int, mover: int, index: int, iteration: int, alpha: int, is_first: bool
) -> int:
    """The score of a move that has just been made, and has not ended the game."""
    move, full = work.root_moves[index], DEPTH_STEP * (iteration - 1)
    depth = full if is_first else full - int(_ROOT_SHARE * max(0, move.cost - _LIKELY_COST))
    if depth <= 0 and move.estimate <= alpha:
        work.status[0].guesses += 1
        return int(np.int64(move.estimate))
    return _search_move(work, address, 0, mover, move.action, depth, full, alpha, INFINITY, is_first)


@inlined
def _list_likely_moves(work: Workspace, level: int, count: int, most_cost: int, table_action: int) -> int:
    """Returns how many there are, which is at least one."""
    kept, limit = 0, max(np.float32(most_cost), _fill_costs(work, count))
    for index in range(np.uint64(count)):
        cost, action = work.logits[index], work.actions[index]
        if cost <= limit or action == table_action:
            move = work.moves[level, kept]
            move.action, move.cost = action, np.int32(cost)
            move.rank = INFINITY if action == table_action else -np.int32(256 * cost)
            kept += 1
    return kept


@kernel
def negamax_by_policy(
    address: int, level: int, depth: int, alpha: int, beta: int, estimate: int, last_action: int
) -> int:
    """As `negamax`. The position must be the one evaluated last."""
    work = workspace_at(address)
    status, mover = work.status[0], np.int64(work.state[TO_MOVE])
    if must_stop(work):
        return 0

    # 1. Transposition table.
    key = position_key(work)
    entry = look_up(work, key)
    if settles(work, entry, depth, alpha, beta):
        return entry.score
    record_position(work)

    # 2. Forward pruning, and the order of the moves.
    save_position(work, level)
    legal_count = list_actions(work.rules, work.state, work.mask, work.actions)
    count = _list_likely_moves(work, level, legal_count, depth + _REACH, entry.action)

    best, best_action, first_alpha, first_guesses = -INFINITY, -1, alpha, status.guesses
    for index in range(count):
        bring_best_forward(work, level, index, count)
        action, cost = work.moves[level, index].action, int(np.int64(work.moves[level, index].cost))
        guesses_before = status.guesses
        play_from(work, level, action)
        if work.state[IS_OVER]:
            score = result_for(work, mover)
        else:
            # 3. A move that turns out to be good is searched again, as if it had been likely.
            full_depth = depth - min(cost, _LIKELY_COST)
            is_full = action == entry.action or (index == 0 and beta - alpha > 1)
            next_depth = full_depth if is_full else depth - cost
            score = _search_move(
                work, address, level, mover, action, next_depth, full_depth, alpha, beta, index == 0
            )
            if status.is_stopped:
                return 0

        if score > best:
            best = score
        if score > alpha:
            alpha, best_action = score, action
        if score >= beta:
            status.guesses -= guesses_before - first_guesses
            break

    # 4. A move that was left out might have escaped a loss.
    if best < beta and count < legal_count:
        status.guesses += 1
        if best < -MOST_ESTIMATE:
            best = min(WIN + best, MOST_ESTIMATE // 4) - MOST_ESTIMATE
    if depth <= DEPTH_STEP and best < beta:
        note_swing(work, best - estimate)
    bounds = (AT_LEAST if best > first_alpha else 0) | (AT_MOST if best < beta else 0)
    stored_depth = SOLVED if status.guesses == first_guesses else depth
    store(work, key, Entry(best, best_action if best_action >= 0 else entry.action, stored_depth, bounds))
    return best


@inlined
def _search_move(
    work: Workspace,
    address: int,
    level: int,
    mover: int,
    action: int,
    depth: int,
    full_depth: int,
    alpha: int,
    beta: int,
    is_first: bool,
) -> int:
    """The score for `mover` of a move that has just been made, and has not ended the game."""
    status = work.status[0]
    guesses, ceiling = status.guesses, beta if is_first else alpha + 1
    while True:
        score = after = estimate_for(work, mover)
        if depth <= 0 and after > alpha:
            depth = min(full_depth, DEPTH_STEP)
        margin = status.swing * (_FUTILE_MARGIN + _FUTILE_MARGIN_PER_DEPTH * depth)
        is_futile = ceiling - alpha == 1 and not is_decisive(alpha) and abs(after - alpha) > margin
        if depth <= 0 or is_futile or level + 2 >= MAX_LEVELS:
            status.guesses += 1
            return score
        score = score_after_move(work, address, level, mover, action, depth, alpha, ceiling, after)
        if status.is_stopped or score <= alpha:
            return score
        if depth < full_depth:
            depth = full_depth
        elif ceiling <= score < beta:
            ceiling = beta
        else:
            return score
        status.guesses = guesses
        play_from(work, level, action)
