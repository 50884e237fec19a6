"""How many different positions self-play has visited at each depth (Go-Exploit's Figure 3)."""

import numpy as np

from sparring.games import Game

_KEY_BITS = np.uint64(48)  # the depth stands above them


class Coverage:
    def __init__(self, game: Game) -> None:
        self._game = game
        self.keys = np.zeros(0, np.uint64)  # sorted

    def add(self, states: np.ndarray) -> None:
        depths = self._game.plies(states).astype(np.uint64)
        hashes = self._game.position_keys(states) >> (np.uint64(64) - _KEY_BITS)
        keys = np.unique(depths << _KEY_BITS | hashes)
        places = self.keys.searchsorted(keys)
        new = places == self.keys.searchsorted(keys, side="right")
        self.keys = np.insert(self.keys, places[new], keys[new])

    def by_depth(self) -> list[int]:
        return np.bincount((self.keys >> _KEY_BITS).astype(np.int64)).tolist()
