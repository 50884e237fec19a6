"""KataGo's two kinds of branching, with the constants of its version 1.2 (Wu, 2019)."""

import numpy as np

from sparring.games import Game, Scale
from sparring.methods import Columns
from sparring.search import BareEvaluator, Evaluator, action_values, normalised, sample_actions, tempered

GAME_PROBABILITY = 0.05
POSITION_PROBABILITY = 0.025
REPEAT_PROBABILITY = 0.25
_PLY_PER_CELL = 0.025
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 3, 10


class Branching:
    def __init__(self, game: Game, evaluator: Evaluator, scale: Scale) -> None:
        self._game = game
        self._network = BareEvaluator(game, evaluator)
        self._scale = scale
        self.simulator_steps = 0

    def game_branches(self, finished: Columns, rng: np.random.Generator) -> Columns:
        """For a few of these games, a new start: at an early move, the best of some random alternatives."""
        game = self._game
        ends = np.flatnonzero(finished["last"])
        lengths = np.diff(ends, prepend=-1)
        chosen = rng.random(len(ends)) < GAME_PROBABILITY
        if not chosen.any():
            return {}
        # An exponential has no memory, so the remainder is the same as drawing again until it fits.
        plies = (
            rng.exponential(_PLY_PER_CELL * np.prod(game.rules.board_shape), len(ends)).astype(int) % lengths
        )
        steps = (ends - lengths + 1 + plies)[chosen]
        states = finished["state"][steps]

        legal = game.legal_masks(states)
        shuffled_places = np.where(legal, rng.random(legal.shape), 2).argsort(axis=1).argsort(axis=1)
        counts = rng.integers(_FEWEST_CANDIDATES, _MOST_CANDIDATES + 1, (len(states), 1))
        rows, actions = np.nonzero(legal & (shuffled_places < counts))
        values = np.full(legal.shape, -np.inf)
        values[rows, actions] = action_values(
            game,
            states[rows],
            actions,
            self._scale,
            lambda after: self._network.run(after, rng=rng).values,
        )
        after = game.step(states, values.argmax(axis=1))
        self.simulator_steps += len(rows) + len(after)
        going_on = ~game.is_over(after)
        return {"state": after[going_on], "age": finished["age"][steps][going_on] + 1}

    def side_positions(
        self, states: np.ndarray, played: np.ndarray, probability: float, rng: np.random.Generator
    ) -> np.ndarray:
        """For some of `states`, the unfinished position after another move than the one played."""
        game = self._game
        chosen = np.flatnonzero(rng.random(len(states)) < probability)
        others = game.legal_masks(states[chosen])
        others[np.arange(len(chosen)), played[chosen]] = False
        states, others = states[chosen[others.any(axis=1)]], others[others.any(axis=1)]
        if not len(states):
            return states
        policy = np.maximum(self._network.run(states, rng=rng).policy, 1e-30) * others
        mixture = 0.7 * normalised(policy) + 0.25 * tempered(policy, 2.0) + 0.05 * normalised(others)
        after = game.step(states, sample_actions(mixture, rng))
        self.simulator_steps += len(after)
        return after[~game.is_over(after)]
