"""Go-Exploit's archive of start states: Algorithm 5 of Trudeau and Bowling (2023)."""

import logging

import numpy as np

from sparring.games import Game
from sparring.settings import StartsSettings
from sparring.training._buffers.ring import Ring

_log = logging.getLogger("sparring")


def archive_capacity(game: Game, settings: StartsSettings) -> int:
    if settings.kind == "geve":
        return max(1, int(settings.archive_megabytes * 1e6) // game._packed_size)
    return settings.archive_size if settings.has_archive else 1


class Archive:
    """It begins with the initial position, keeps duplicates, and is sampled uniformly."""

    def __init__(self, game: Game, settings: StartsSettings) -> None:
        self._game = game
        self._settings = settings
        self.ring = Ring(archive_capacity(game, settings))
        self.ring.add({"state": game._pack(game.start_states(1))})

    def add(self, packed: np.ndarray, rng: np.random.Generator) -> None:
        """Add unfinished states, in the form of `Game._pack`."""
        ring = self.ring
        if self._settings.kind in ("gevc", "gesc"):
            ring.add({"state": packed})
            return
        if self._settings.kind == "geve" and ring.added <= ring.capacity < ring.added + len(packed):
            _log.warning(
                "The expanding archive has reached starts.archive_megabytes with %s states; "
                "from now on it keeps a uniform sample of all that it is given.",
                f"{ring.capacity:,}",
            )
        # Reservoir sampling: item n takes a random one of n + 1 places, and stays if that place exists.
        numbers = ring.added + np.arange(len(packed))
        places = np.where(numbers < ring.capacity, numbers, rng.integers(numbers + 1))
        stays = places < ring.capacity
        ring.put(places[stays], {"state": packed[stays]})
        ring.added += len(packed)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._game._unpack(self.ring.get(self.ring.draw(count, rng))["state"])

    def lend(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Packed states to stand for it in a worker: all of them, or a uniform sample of `count`."""
        if len(self.ring) <= count:
            return self.ring.columns["state"][: len(self.ring)].copy()
        return self.ring.get(self.ring.draw(count, rng))["state"]

    def borrow(self, lent: np.ndarray) -> None:
        self.ring = Ring(len(lent))
        self.ring.add({"state": lent})
