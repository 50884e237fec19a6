"""The end of a game of Go as people settle it: dead stones come off, and then the area is counted.

The shipped agent's network plays the position out several times. A chain is dead if its points mostly
end as the opponent's, and in seki if one of its liberties stays nobody's.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring.arena._loading import load_player
from sparring.arena._player import Player, SearchSummary
from sparring.games import Game, Position, go_editing
from sparring.networks import BUILTIN
from sparring.search import sample_actions

_PLAYOUTS = 32
_TEMPERATURE = 0.3
_SAFE = 0.9  # of the playouts, that a small chain without territory must survive
_LARGEST_INVASION = 5  # stones; a longer chain is a wall, though an invasion may put it in doubt
_LEAST_AGREEMENT = 0.6  # of the playouts, on each point of a board that is settled


class Judgement(NamedTuple):
    dead: np.ndarray  # (points,) of bool
    seki: np.ndarray  # (points,) of bool
    is_settled: bool  # playing on would change nothing


@functools.lru_cache(maxsize=8)
def judge_stones(position: Position) -> Judgement:
    game, stones = position.game, go_editing.stones_of(position)
    if not stones.any():
        return Judgement(stones > 0, stones > 0, is_settled=False)
    endings = _played_out(game, stones)  # (playouts, points)
    dead = _dead_stones(position, endings)
    is_open, seki = (endings == 0).mean(axis=0) > 0.5, np.zeros(len(stones), bool)
    for chain in go_editing.chains(position):
        seki[chain] = ~dead[chain] & is_open[go_editing.liberties(position, chain)].any()
    agreement = (endings == _area(go_editing.without(position, dead))).mean(axis=0)
    return Judgement(dead, seki, bool(agreement.min() >= _LEAST_AGREEMENT))


def _dead_stones(position: Position, endings: np.ndarray) -> np.ndarray:
    colours = np.array([0, 1, -1])[go_editing.stones_of(position)]
    survival = np.ones(len(colours))
    for chain in go_editing.chains(position):
        survival[chain] = (endings[:, chain] == colours[chain]).mean()
    dead = survival < 0.5

    area = _area(go_editing.without(position, dead))  # a dead stone does not spoil a territory
    doubtful = survival < _SAFE
    for chain in go_editing.chains(position):
        has_territory = area[go_editing.liberties(position, chain)].any()
        if has_territory or colours[chain].size > _LARGEST_INVASION:
            doubtful[chain] = False
    # Who passes gives up an invasion that has no eye yet, though it might have lived.
    safe_colours = colours[~dead & ~doubtful]
    if 1 not in safe_colours or -1 not in safe_colours:
        return dead  # an opening, where one safe stone would seem to enclose the whole board
    is_enclosed = _area(go_editing.without(position, dead | doubtful)) == -colours
    return dead | (doubtful & is_enclosed)


def _area(position: Position) -> np.ndarray:
    return go_editing.areas(position.game, position.state[None])[0]


def move_as_people_do(position: Position, search: Callable[[Position], SearchSummary]) -> str:
    """The search's move, unless the opponent has passed and the count without dead stones says otherwise."""
    if not go_editing.has_passed(position):
        return search(position).choice
    judgement, player = judge_stones(position), position.to_move
    is_won = _lead(go_editing.without(position, judgement.dead), player) > 0
    if judgement.is_settled or (is_won and _lead(position, player) > 0):
        return "pass"
    # A search takes dead stones for living ones, and might end a lost game as a win.
    return search(position).choice if is_won else _other_than_pass(position, search)


def move_with_clean_up(position: Position, search: Callable[[Position], SearchSummary]) -> str:
    """A referee may count every stone as alive, so do not pass while the opponent has dead ones."""
    is_opponents = go_editing.stones_of(position) == 2 - position.to_move
    is_won_by_pass = go_editing.has_passed(position) and _lead(position, position.to_move) > 0
    move = "pass" if is_won_by_pass else search(position).choice
    if move == "pass" and (judge_stones(position).dead & is_opponents).any():
        return _other_than_pass(position, search)
    return move


def _other_than_pass(position: Position, search: Callable[[Position], SearchSummary]) -> str:
    summary = search(go_editing.before_any_pass(position))
    moves = [summary.choice, *(line.moves[0] for line in summary.lines)]
    return next((move for move in moves if move != "pass"), "pass")


def _lead(position: Position, player: int) -> float:
    return float(position.game.margins(position.state[None], player)[0])


@functools.lru_cache(maxsize=2)
def bare_network(game: Game) -> Player:
    return load_player(f"{BUILTIN}:simulations=0", game, threads=1)


def _played_out(game: Game, stones: np.ndarray) -> np.ndarray:
    """(playouts, points): 1 where Black ends as the owner, -1 for White. Each side begins half of them."""
    starts = np.stack([go_editing.set_up(game, stones, player).state for player in (0, 1)])
    states, rng = starts.repeat(_PLAYOUTS // 2, axis=0), np.random.default_rng(0)
    while len(rows := np.flatnonzero(~game.is_over(states))):
        policy = bare_network(game).search(states[rows], rng).policy + 1e-12
        # The network passes as soon as it has won. Here it must first capture, and fill the neutral points.
        is_wanted = (policy[:, :-1] > policy[:, -1:]) | go_editing.neutral_and_safe(game, states[rows])
        is_wanted &= game.legal_masks(states[rows])[:, :-1] & ~go_editing.large_self_ataris(
            game, states[rows]
        )
        policy *= np.column_stack([is_wanted, ~is_wanted.any(axis=1)])
        policy /= policy.max(axis=1, keepdims=True)
        states[rows] = game.step(states[rows], sample_actions(policy, rng, _TEMPERATURE))
    return go_editing.areas(game, states)
