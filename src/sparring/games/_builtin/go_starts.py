"""Self-play's starts with other komi and with handicap stones, for a network that sees the komi."""

import numpy as np

from sparring.games._compiling.batch import random_actions
from sparring.games._game import Game

_HANDICAP_PROBABILITY = 0.5  # of the varied games that begin on an empty board
_KOMI_FOR_A_STONE = 10  # with less than its worth, some handicap games stay lopsided, as real ones are


def with_komi_and_handicap(game: Game, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    size = min(game.rules.board_shape)
    is_empty = game.plies(states) == 0
    has_handicap = is_empty & (rng.random(len(states)) < _HANDICAP_PROBABILITY)
    stones = np.where(has_handicap, rng.integers(2, 2 + size // 2, len(states)), 0)
    states = _with_black_stones(game, states, stones, rng)

    compensation = _KOMI_FOR_A_STONE * np.maximum(stones - 1, 0) * rng.random(len(states))
    extra = np.rint(compensation + rng.normal(0, size, len(states)))
    limit, komi = size * size // 2, game.options["komi"]
    states.view(game.dtype)["extra_komi"][:, 0] = extra.clip(min(0, -limit - komi), max(0, limit - komi))
    return states


def _with_black_stones(
    game: Game, states: np.ndarray, stones: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """White passes between them, so that the archive can keep the start as a list of moves."""
    states, pass_action = states.copy(), game.action_count - 1
    for number in range(stones.max(initial=0)):
        rows = np.flatnonzero(stones > number)
        if number:
            states[rows] = game.step(states[rows], np.full(len(rows), pass_action))
        points = game.legal_masks(states[rows])
        points[:, pass_action] = False
        states[rows] = game.step(states[rows], random_actions(points, rng))
    return states
