"""The luck in a batch of games. No player's generator takes part in it, so none can foresee a roll."""

import numpy as np

from sparring.games import Game


class Rolls:
    """Games with the same number in `streams` get the same n-th roll, as far as their odds are the same."""

    def __init__(self, game: Game, streams: np.ndarray, rng: np.random.Generator) -> None:
        self._game = game
        self._keys = rng.integers(2**64, size=streams.max() + 1, dtype=np.uint64)[streams]
        self._counts = np.zeros(len(streams), np.uint64)

    def make(self, states: np.ndarray) -> list[np.ndarray]:
        """Roll in place until no game waits. Returns the outcomes as columns (games,), -1 for none."""
        columns = []
        while len(rows := np.flatnonzero(self._game.is_chance(states))):
            self._counts[rows] += np.uint64(1)
            outcomes = self._game.outcomes_at(states[rows], _split_mix(self._keys[rows], self._counts[rows]))
            states[rows] = self._game.step(states[rows], outcomes)
            columns.append(np.full(len(states), -1, np.int16))
            columns[-1][rows] = outcomes
        return columns


def _split_mix(keys: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """SplitMix64's n-th number in 0..1, which needs none of those before it."""
    bits = keys + counts * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53
