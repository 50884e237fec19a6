"""KataGo's openings and branches, with the constants of its version 1.2.

"Accelerating Self-Play Learning in Go" (Wu, 2019), https://arxiv.org/abs/1902.10565
"""

from collections.abc import Callable

import numpy as np

from sparring.games import Game, Scale, movers_own
from sparring.methods import Columns
from sparring.search import BareEvaluator, Evaluator, action_values, normalised, sample_actions, tempered
from sparring.training._selfplay.lanes import Branches, Games

_OPENING_PER_CELL = 0.04  # the mean length of an opening
_GAME_PROBABILITY = 0.05
_POSITION_PROBABILITY = 0.025
_REPEAT_PROBABILITY = 0.25
_MAX_WAITING_BRANCHES = 10_000
_PLY_PER_CELL = 0.025
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 3, 10


class KataGo:
    def __init__(self, game: Game, evaluator: Evaluator, scale: Scale) -> None:
        self._game = game
        self._network = BareEvaluator(game, evaluator)
        self._scale = scale
        self._cells = np.prod(game.rules.board_shape)
        self.simulator_steps = 0

    def opening_lengths(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.exponential(_OPENING_PER_CELL * self._cells, count).astype(int)

    def opening_actions(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return sample_actions(self._network.run(states, rng=rng).policy, rng)

    def game_branches(
        self, finished: Columns, waiting: Branches | None, rng: np.random.Generator
    ) -> Branches | None:
        """`waiting`, and for a few of these games a new start: the best of some random early moves."""
        game = self._game
        ends = np.flatnonzero(finished["last"])
        lengths = np.diff(ends, prepend=-1)
        chosen = rng.random(len(ends)) < _GAME_PROBABILITY
        if not chosen.any():
            return waiting
        # An exponential has no memory, so the remainder is the same as drawing again until it fits.
        plies = rng.exponential(_PLY_PER_CELL * self._cells, len(ends)).astype(int) % lengths
        steps = (ends - lengths + 1 + plies)[chosen]
        states = finished["state"][steps]

        legal = game.legal_masks(states)
        shuffled_places = np.where(legal, rng.random(legal.shape), 2).argsort(axis=1).argsort(axis=1)
        counts = rng.integers(_FEWEST_CANDIDATES, _MOST_CANDIDATES + 1, (len(states), 1))
        rows, actions = np.nonzero(legal & (shuffled_places < counts))
        values = np.full(legal.shape, -np.inf)
        by_move = action_values(
            game, states[rows], actions, self._scale, lambda after: self._network.run(after, rng=rng).values
        )
        values[rows, actions] = movers_own(game, by_move)
        after = game.roll(game.step(states, values.argmax(axis=1)), rng)
        self.simulator_steps += len(rows) + len(after)
        going_on = ~game.is_over(after)
        states, ages = after[going_on], finished["age"][steps][going_on] + 1
        if waiting:
            states, ages = np.concatenate([waiting.state, states]), np.concatenate([waiting.age, ages])
        return Branches(states[:_MAX_WAITING_BRANCHES], ages[:_MAX_WAITING_BRANCHES])

    def position_branches(
        self, source: Columns, play: Callable[..., Columns], rng: np.random.Generator
    ) -> list[Columns]:
        """Steps beside a few of `source`. `play(games, rng)` makes each a trajectory of one move."""
        steps, probability = [], _POSITION_PROBABILITY
        while len(states := self.side_positions(source["state"], source["action"], probability, rng)):
            count = len(states)
            ages = np.full(count, self._game.rules.max_moves, np.int32)  # too old for a sampled opening move
            source = play(Games(states, ages, draw=np.zeros(count), may_cut=np.ones(count, bool)), rng)
            steps.append(source)
            probability = _REPEAT_PROBABILITY
        return steps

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
        policy = np.where(others, np.maximum(self._network.run(states, rng=rng).policy, 1e-30), 0)
        mixture = 0.7 * normalised(policy) + 0.25 * tempered(policy, 2.0) + 0.05 * normalised(others)
        after = game.roll(game.step(states, sample_actions(mixture, rng)), rng)
        self.simulator_steps += len(after)
        return after[~game.is_over(after)]
