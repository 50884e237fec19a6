"""Where a self-play game begins: the initial position or the archive, and then perhaps a few moves."""

from collections.abc import Callable

import numpy as np

from sparring.games import Game, random_actions
from sparring.search import BareEvaluator, Evaluator, sample_actions
from sparring.settings import StartsSettings
from sparring.training._selfplay.starts.archive import Archive

_OPENING_PER_CELL = 0.04  # KataGo's mean length of a trajectory's initialisation


class Starts:
    def __init__(self, game: Game, settings: StartsSettings, archive: Archive, evaluator: Evaluator) -> None:
        self._game = game
        self._settings = settings
        self._archive = archive
        self._network = BareEvaluator(game, evaluator)
        self.simulator_steps = 0

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Unfinished states (count, state_size)."""
        game, settings = self._game, self._settings
        states = self._archive.sample(count, rng)
        states[rng.random(count) < settings.initial_probability] = game.start_states(1)
        if settings.uses("policy_openings"):
            lengths = rng.exponential(_OPENING_PER_CELL * np.prod(game.rules.board_shape), count).astype(int)
            self._advance(
                states, lengths, lambda some: sample_actions(self._network.run(some, rng=rng).policy, rng)
            )
        lengths = rng.geometric(1 / (1 + settings.random_moves), count) - 1
        self._advance(states, lengths, lambda some: random_actions(game.legal_masks(some), rng))
        return states

    def staggered(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each state, any one position of a random game from it, all equally likely."""
        game, chosen, rows, seen = self._game, states.copy(), np.arange(len(states)), 1
        while len(rows):
            states = game.step(states, random_actions(game.legal_masks(states), rng))
            self.simulator_steps += len(rows)
            going_on, seen = ~game.is_over(states), seen + 1
            states, rows = states[going_on], rows[going_on]
            taken = rng.random(len(rows)) < 1 / seen
            chosen[rows[taken]] = states[taken]
        return chosen

    def _advance(
        self, states: np.ndarray, lengths: np.ndarray, choose: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """Play up to `lengths` moves in place, stopping short of one that would end the game."""
        while len(rows := np.flatnonzero(lengths > 0)):
            after = self._game.step(states[rows], choose(states[rows]))
            going_on = ~self._game.is_over(after)
            states[rows[going_on]] = after[going_on]
            lengths[rows] = (lengths[rows] - 1) * going_on
            self.simulator_steps += len(rows)
