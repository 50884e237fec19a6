"""Seeded random games, from which Sparring works out what a game's author has left unsaid."""

from typing import NamedTuple

import numpy as np

from sparring.games._compiling.batch import random_actions
from sparring.games._simulator import Simulator

_GAMES, _GAMES_IN_PYTHON = 16, 2
_MOST_MOVES = 300
_GAMES_FOR_PAYOFFS, _LEAST_PAYOFF = 64, 0.05


class Moves(NamedTuple):
    before: np.ndarray  # (moves, state_size)
    actions: np.ndarray  # (moves,)
    after: np.ndarray  # before chance has had its turn


def random_moves(game: Simulator, games: int = 0, seed: int = 0) -> Moves:
    rng = np.random.default_rng(seed)
    states = game.roll(game.start_states(games or (_GAMES if game.is_compiled else _GAMES_IN_PYTHON)), rng)
    steps: list[tuple[np.ndarray, ...]] = []
    while len(states) and len(steps) < _MOST_MOVES:
        masks = game.legal_masks(states)
        states, masks = states[masks.any(axis=1)], masks[masks.any(axis=1)]
        actions = random_actions(masks, rng)
        steps.append((states, actions, game.step(states, actions)))
        states = game.roll(steps[-1][2], rng)
    return Moves(*map(np.concatenate, zip(*steps, strict=True)))


def usual_payoff(game: Simulator) -> float:
    """The root mean square of the payoffs of random play. Stakes are often far below their limit."""
    ends = game.roll(random_moves(game, _GAMES_FOR_PAYOFFS).after, np.random.default_rng(0))
    payoffs = game.payoffs(ends[game.is_over(ends)])
    return float(f"{max(_LEAST_PAYOFF, np.sqrt(np.square(payoffs).mean())):.1g}") if payoffs.size else 1.0


def first_score_scale(game: Simulator) -> float:
    """Twice the span of the scores that random play passes through."""
    moves = random_moves(game)
    margins = game.margins(np.concatenate([moves.before, moves.after]), 0)
    return float(f"{2 * max(np.ptp(margins), game.rules.margin_unit):.2g}")
