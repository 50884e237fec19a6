"""Expectations in the search (expectimax: Michie, 1966), and estimates of what the network cannot read.

A network reads the positions in which a player decides, or else the afterstates: those in which a move has
been made and chance is next. The estimate of the other kind is made of those that follow it.
"""

import math

import numpy as np
from numba import types

from sparring._support.addressed_calls import kernel_caller
from sparring._support.compiling import inlined, kernel
from sparring.games import IS_CHANCE, IS_OVER, TO_MOVE, fill_odds, list_actions, pick_outcome, step
from sparring.search._alphabeta.moves import play_from, restore_position, save_position
from sparring.search._alphabeta.scores import (
    INFINITY,
    MOST_ESTIMATE,
    UNIT,
    ask_network,
    estimate_for,
    result_for,
    score_of,
)
from sparring.search._alphabeta.table import AT_LEAST, AT_MOST, Entry, look_up, position_key, store
from sparring.search._alphabeta.workspace import EXPANDED_LEVELS, MAX_LEVELS, Workspace, workspace_at

NEGAMAX_SIGNATURE = types.int64(*[types.int64] * 7)
EXPECTATION_SIGNATURE = types.int64(*[types.int64] * 3)
call_negamax = kernel_caller(NEGAMAX_SIGNATURE)
call_expectation = kernel_caller(EXPECTATION_SIGNATURE)

MOST_OUTCOMES = 36  # more are sampled
_MOST_LATER_OUTCOMES = 6  # in an estimate, of a second roll in a row; of later ones it takes one


@inlined
def _thin(weights: np.ndarray, most: int, key: np.uint64) -> bool:
    """If there are too many outcomes, keep an evenly spaced sample that the position's `key` shifts."""
    count = 0
    for outcome in range(len(weights)):
        count += weights[outcome] > 0
    if count <= most:
        return False
    offset, reached, taken = (np.int64(key >> np.uint64(40)) + 0.5) / 2**24, 0.0, 0
    for outcome in range(len(weights)):
        reached += weights[outcome]
        passed = min(most, math.ceil(most * reached - offset))
        weights[outcome], taken = (passed - taken) / most, passed
    return True


@inlined
def _mean_score(mean: float, lowest: int, highest: int, is_sample: bool) -> int:
    """A win or a loss is certain only if it is so after every outcome."""
    if not is_sample and lowest > MOST_ESTIMATE:
        return lowest
    if not is_sample and highest < -MOST_ESTIMATE:
        return highest
    return score_of(mean)


@kernel
def expectation(address: int, level: int, depth: int) -> int:
    """The score of `work.state`, in which chance is next. A roll costs no depth."""
    work = workspace_at(address)
    status, player, weights = work.status[0], np.int64(work.state[TO_MOVE]), work.odds[level]
    fill_odds(work.rules, work.state, weights)
    is_sample = _thin(weights, MOST_OUTCOMES, position_key(work))
    status.guesses += is_sample
    save_position(work, level)
    mean, lowest, highest = 0.0, INFINITY, -INFINITY
    for outcome in range(len(weights)):
        if weights[outcome] == 0:
            continue
        play_from(work, level, outcome)
        if work.state[IS_OVER]:
            score = result_for(work, player)
        else:
            score = estimate_for(work, player)
            is_searched_by_estimate = depth == 1 and status.expands_decisions and not work.state[IS_CHANCE]
            if is_searched_by_estimate or level + 2 >= MAX_LEVELS:
                status.guesses += 1
            else:
                sign = 1 if work.state[TO_MOVE] == player else -1
                arguments = (address, level + 1, depth, -INFINITY, INFINITY, sign * score, 0)
                score = sign * call_negamax(status.negamax, arguments)
                if status.is_stopped:
                    return 0
        mean += weights[outcome] * math.tanh(score / UNIT)
        lowest, highest = min(lowest, score), max(highest, score)
    return _mean_score(mean, lowest, highest, is_sample)


@kernel
def expanded_estimate(address: int) -> int:
    """The value for the player to move in `work.state`, which is left as it was."""
    work = workspace_at(address)
    status = work.status[0]
    if status.expansions >= EXPANDED_LEVELS:
        return ask_network(work)
    level, key = MAX_LEVELS + status.expansions, position_key(work)
    entry = look_up(work, key)
    if entry.bounds == AT_LEAST | AT_MOST:
        return entry.score
    save_position(work, level)
    status.expansions += 1
    is_chance = work.state[IS_CHANCE]
    score = _mean_of_outcomes(work, level, key) if is_chance else _best_of_moves(work, level)
    status.expansions -= 1
    restore_position(work, level)
    if entry.bounds == 0 and not is_chance:  # a turn's moves often lead to one position in several orders
        store(work, key, Entry(score, -1, 1, AT_LEAST | AT_MOST))
    return score


@inlined
def _score_after(work: Workspace, player: int) -> int:
    return result_for(work, player) if work.state[IS_OVER] else estimate_for(work, player)


@inlined
def _best_of_moves(work: Workspace, level: int) -> int:
    player, best = np.int64(work.state[TO_MOVE]), -INFINITY
    count = list_actions(work.rules, work.state, work.mask, work.actions)
    for index in range(count):
        work.moves[level, index].action = work.actions[index]
    for index in range(count):
        play_from(work, level, work.moves[level, index].action)
        best = max(best, _score_after(work, player))
    return best


@inlined
def _mean_of_outcomes(work: Workspace, level: int, key: np.uint64) -> int:
    player, weights, is_first = np.int64(work.state[TO_MOVE]), work.odds[level], level == MAX_LEVELS
    fill_odds(work.rules, work.state, weights)
    is_sample = _thin(weights, MOST_OUTCOMES if is_first else _MOST_LATER_OUTCOMES, key)
    mean, lowest, highest = 0.0, INFINITY, -INFINITY
    for outcome in range(len(weights)):
        if weights[outcome] == 0:
            continue
        play_from(work, level, outcome)
        while work.state[IS_CHANCE] and not work.state[IS_OVER] and not is_first:
            fill_odds(work.rules, work.state, work.odds[level + 1])
            fraction = np.int64(position_key(work) >> np.uint64(40)) / 2**24
            step(work.rules, work.state, pick_outcome(work.odds[level + 1], fraction))
            is_sample = True
        score = _score_after(work, player)
        mean += weights[outcome] * math.tanh(score / UNIT)
        lowest, highest = min(lowest, score), max(highest, score)
    return _mean_score(mean, lowest, highest, is_sample)
