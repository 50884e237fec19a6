"""The sparse network's patterns for a game: what its cells can hold, and under which symmetries."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sparring.games import Game, plain_symmetries, random_moves
from sparring.settings import Layer
from sparring.training._recipe.measurements import profile_of

_MOST_CONTENTS = 4  # with more, a pattern that can be learnt has too few cells
_MOST_CODES = 20_000  # of one pattern
_SMALLEST_SIDE = 4
_SAMPLED = 1000
_SHORT_GAME = 0.8  # moves to choose from, for each move of a game; filling a board gives a half
LEAST_TURNOVER = 0.1  # from which a player's moves count as changing from turn to turn


class Contents(NamedTuple):
    marks: list[tuple[int, float]]  # each a plane and its value
    is_all: bool  # the other planes add nothing to them
    fills_up: bool  # a cell that holds one is never emptied


@functools.lru_cache(maxsize=64)
def contents_of(game: Game) -> Contents:
    """The first planes that are never set on the same cell. There are none if patterns would not pay."""
    if game.outcome_count or not game.is_compiled or min(game.rules.board_shape) < _SMALLEST_SIDE:
        return Contents([], False, False)
    moves = random_moves(game)
    states, after = (own[:: math.ceil(len(own) / _SAMPLED)] for own in (moves.before, moves.after))
    planes = game.observations(states).reshape(len(states), -1, game.cell_count).swapaxes(0, 1)
    move_counts = game.legal_masks(states).sum(1)
    marks, taken, is_all = list[tuple[int, float]](), np.zeros(planes[0].shape, bool), True
    for number, plane in enumerate(planes):
        is_set = plane != 0
        if (plane == plane[0]).all() and plane.any():
            continue
        if np.mean(is_set.sum(1) == move_counts) > 0.9:  # it marks the legal moves, or the empty cells
            continue
        if (plane == plane[:, :1]).all() or (is_set & taken).any():
            is_all = False
        elif not (is_set | taken).all():
            marks += [(number, float(value)) for value in np.unique(plane[is_set])]
            taken |= is_set
    goes_on = ~game.is_over(after)
    later = game.observations(after[goes_on])[:, [plane for plane, _ in marks]].any(1).sum((1, 2))
    fills_up = (later > taken[goes_on].sum(1)).sum() >= 0.9 * goes_on.sum()
    return Contents(marks if len(marks) <= _MOST_CONTENTS else [], is_all, bool(fills_up))


def are_shapes_decisive(game: Game) -> bool:
    """Whether many moves stay legal for long, and yet a few pieces end the game early, as in Gomoku."""
    profile = profile_of(game)
    is_local = profile.branching > _SHORT_GAME * profile.length and profile.turnover < LEAST_TURNOVER
    is_for_points = game.has_points or game.player_count == 1
    return is_local and profile.is_wide and not is_for_points and bool(contents_of(game).marks)


def pattern_layer(game: Game, is_shared: bool, ends_suddenly: bool) -> Layer:
    """Where pieces move, placed patterns learn more slowly than the first layer alone."""
    contents = contents_of(game)
    if not (contents.marks and (is_shared or contents.fills_up)):
        return {}
    # Without a first layer it fits any size. But then it sees nothing that the patterns do not.
    is_enough = is_shared and contents.is_all and bool(game.rules.size_options)
    layer = {
        "network.patterns": "shared" if is_shared else "placed",
        "network.pattern_contents": " ".join(f"{plane}={value:.4g}" for plane, value in contents.marks),
        "network.pattern_cells": min(9, int(math.log(_MOST_CODES, 1 + len(contents.marks)))),
        "network.pattern_symmetries": " ".join(
            plain_symmetries(game, [plane for plane, _ in contents.marks])
        ),
        "network.channels": 0 if is_enough else 128,
        "network.pattern_blocks": not (is_shared and ends_suddenly),
        "network.pattern_bits": 18,
        "network.value_width": 32,
        "learning.pattern_rate_factor": 20.0 if is_shared else 5.0,
    }
    if not is_shared:  # its tables would learn a few games by heart
        layer["search.simulations"] = 32
    else:
        layer["network.action_head"] = "cells"
        layer["network.action_cells"] = "ordered" if game.notation.has_ordered_cells else "all"
    return layer
