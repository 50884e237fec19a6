"""Iterative deepening at the root, and the main lines that it leaves in the table."""

from typing import NamedTuple

import numpy as np

from sparring._support.addressed_calls import call_back
from sparring._support.compiling import inlined, kernel
from sparring.games import (
    IS_CHANCE,
    IS_OVER,
    PLY,
    TO_MOVE,
    banked,
    copy_state,
    list_actions,
    pointer_to,
    step,
)
from sparring.search._alphabeta.by_policy import keep_root_moves, search_root_move
from sparring.search._alphabeta.endings import LONGEST_ENDING
from sparring.search._alphabeta.moves import play_from, record_position, save_position
from sparring.search._alphabeta.negamax import reduction_for, score_after_move
from sparring.search._alphabeta.scores import (
    INFINITY,
    MOST_ESTIMATE,
    UNIT,
    WIN,
    estimate_for,
    is_decisive,
    result_for,
)
from sparring.search._alphabeta.table import main_move, position_key
from sparring.search._alphabeta.workspace import Workspace, workspace_at
from sparring.search._random import uniform

_FIRST_SWING = UNIT // 8


class Choices(NamedTuple):
    """Each (roots,)."""

    actions: np.ndarray
    scores: np.ndarray
    proven: np.ndarray
    evaluations: np.ndarray
    moves_played: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Choices":
        return cls(*(np.empty(count, bool if name == "proven" else np.int64) for name in cls._fields))


@inlined
def _begin(work: Workspace, state: np.ndarray, noise: float, seed: np.ndarray) -> None:
    """Forget the last root, and score each move by the network. That is depth 1, whatever the budget."""
    status, mover = work.status[0], state[TO_MOVE]
    status.search_number += np.uint64(1)
    status.evaluations = status.moves_played = status.next_check = status.guesses = status.left_out = 0
    status.is_stopped, status.swing, status.depth = False, _FIRST_SWING, 1
    solves_endings = status.reductions and noise == 0 and not work.rules.odds
    status.usual_length, status.longest_ending = 0, LONGEST_ENDING if solves_endings else 0
    status.expansions, status.banked = 0, banked(work.rules, state, work.scale)
    if status.expands_decisions:  # estimates are then whole turns, which a deeper look changes little
        status.swing = _FIRST_SWING // 8
    for player in range(2):
        for action in range(np.uint64(len(work.actions))):
            work.history[player, action] = -_FIRST_SWING
            work.replies[player, action] = -1
    copy_state(state, work.state)
    record_position(work)
    save_position(work, 0)
    status.root_move_count = list_actions(work.rules, work.state, work.mask, work.actions)
    for index in range(status.root_move_count):  # before any estimate, which may list moves too
        work.root_moves[index].action = work.actions[index]
    if status.policy_kernel:
        estimate_for(work, mover)
        keep_root_moves(work, status.considered_moves if noise > 0 else 0, seed)
    for index in range(status.root_move_count):
        move = work.root_moves[index]
        move.evaluations, move.noise = 1, 0
        if noise > 0:
            move.noise = round(-noise * UNIT * np.log(-np.log(uniform(seed) + 1e-300)))  # Gumbel's
        play_from(work, 0, move.action)
        if work.state[IS_OVER]:
            move.estimate = result_for(work, mover)
        else:
            move.estimate = estimate_for(work, mover)
            status.guesses += 1
        _rescore(work, index, move.estimate)


@inlined
def _rescore(work: Workspace, index: int, score: int) -> None:
    """Set a move's score, and sort it in among those before it."""
    moves = work.root_moves
    moves[index].score = score
    if is_decisive(score):
        moves[index].noise = 0  # or it would outweigh the length of the win
    while index > 0 and score + moves[index].noise > moves[index - 1].score + moves[index - 1].noise:
        one, other = moves[index], moves[index - 1]
        one.action, other.action = other.action, one.action
        one.estimate, other.estimate = other.estimate, one.estimate
        one.score, other.score = other.score, one.score
        one.noise, other.noise = other.noise, one.noise
        one.cost, other.cost = other.cost, one.cost
        one.evaluations, other.evaluations = other.evaluations, one.evaluations
        index -= 1


@inlined
def _search_move(
    work: Workspace, address: int, mover: int, index: int, depth: int, alpha: int, is_first: bool
) -> int:
    """The score of a move that has just been made, and has not ended the game."""
    status, move = work.status[0], work.root_moves[index]
    guesses, beta, reduction = status.guesses, INFINITY if is_first else alpha + 1, 0
    if not is_first and status.reductions and depth > 2:
        reduction = reduction_for(work, depth, index, alpha - move.estimate, True)
    while True:
        score = score_after_move(
            work, address, 0, mover, move.action, depth - 1 - reduction, alpha, beta, move.estimate
        )
        if status.is_stopped or score <= alpha or beta == INFINITY:
            return score
        if reduction > 0:
            reduction = 0
        else:
            beta = INFINITY
        status.guesses = guesses
        play_from(work, 0, move.action)


@inlined
def _deepen(work: Workspace, address: int, mover: int, depth: int) -> None:
    """If this is stopped, the first move is still the best that is known."""
    status, moves = work.status[0], work.root_moves
    status.guesses = status.left_out
    for index in range(status.root_move_count):
        move, evaluations = moves[index], status.evaluations
        is_first = index == 0 or status.scores_every_move
        alpha = -INFINITY if is_first else moves[0].score + moves[0].noise - move.noise
        play_from(work, 0, move.action)
        if work.state[IS_OVER]:
            score = np.int64(move.estimate)
        elif status.policy_kernel:
            score = search_root_move(work, address, mover, index, depth, alpha, is_first)
        else:
            score = _search_move(work, address, mover, index, depth, alpha, is_first)
        if status.is_stopped:
            return
        move.evaluations += status.evaluations - evaluations
        _rescore(work, index, score)
    status.depth = depth


@inlined
def _is_proven(work: Workspace) -> bool:
    status = work.status[0]
    if status.is_stopped or status.left_out:  # a move that has not been searched to the end may escape a loss
        return work.root_moves[0].score > MOST_ESTIMATE
    return status.guesses == 0 or is_decisive(work.root_moves[0].score)


@inlined
def _is_settled(work: Workspace, state: np.ndarray) -> bool:
    """Whether more depth would change nothing. A win must be the quickest, or it may be put off for ever."""
    status, score = work.status[0], work.root_moves[0].score
    if status.guesses == 0:
        return True
    moves_to_end = WIN - abs(score) - pointer_to(state, np.int32)[PLY]
    return is_decisive(score) and status.depth >= moves_to_end and not status.scores_every_move


@kernel
def search_roots(
    address: int,
    states: np.ndarray,
    budgets: np.ndarray,  # (roots,) evaluations
    noises: np.ndarray,  # (roots,) the scale of the noise on each root's moves
    seeds: np.ndarray,
    deadline: float,  # for all of them, by the status's clock
    choices: Choices,
) -> None:
    work = workspace_at(address)
    status = work.status[0]
    for root in range(len(states)):
        status.budget, status.deadline = budgets[root], deadline
        if deadline < np.inf:
            now = call_back(status.clock)
            status.deadline = now + (deadline - now) / (len(states) - root)
        _begin(work, states[root], noises[root], seeds[root])
        while status.depth < status.max_depth and not status.is_stopped:
            # In self-play an unfinished depth is mostly wasted, and the next takes longer than all so far.
            if _is_settled(work, states[root]) or (
                noises[root] > 0 and 2 * status.evaluations > status.budget
            ):
                break
            _deepen(work, address, states[root, TO_MOVE], status.depth + 1)
        if status.scores_every_move:  # the moves that an unfinished depth has not reached may now be better
            for index in range(status.root_move_count):
                _rescore(work, index, work.root_moves[index].score)
        best = work.root_moves[0]
        choices.actions[root], choices.scores[root] = best.action, best.score
        choices.proven[root] = _is_proven(work)
        choices.evaluations[root], choices.moves_played[root] = status.evaluations, status.moves_played


@kernel
def read_line(address: int, state: np.ndarray, line: np.ndarray) -> int:
    """Fill `line`, whose first action is given, with the table's moves after it. Returns their number."""
    work = workspace_at(address)
    copy_state(state, work.state)
    for length in range(1, len(line)):
        step(work.rules, work.state, line[length - 1])
        if work.state[IS_OVER] or work.state[IS_CHANCE]:
            return length
        line[length] = main_move(work, position_key(work))
        is_legal = False
        for index in range(list_actions(work.rules, work.state, work.mask, work.actions)):
            is_legal |= work.actions[index] == line[length]
        if not is_legal:
            return length
    return len(line)
