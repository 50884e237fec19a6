"""First-in, first-out replay, drawn from uniformly."""

import math

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring.methods import Columns
from sparring.settings._schema import LearningSettings
from sparring.training._ring import Ring
from sparring.training._samples import SampleCodec


class Replay:
    """Trajectories lie in it whole and in order, so a transition's next state is the next row."""

    def __init__(self, codec: SampleCodec, settings: LearningSettings, ring: Ring, with_next: bool) -> None:
        self.ring = ring
        self._codec = codec
        self._settings = settings
        self._with_next = with_next

    def pack(self, steps: Columns, targets: Columns) -> Columns:
        return self._codec.pack(steps, targets)

    def add(self, parts: list[Columns], updates: int, rng: np.random.Generator) -> None:
        for part in parts:
            self.ring.add(part)

    def updates_due(self) -> int:
        """The total that the samples so far have earned."""
        return math.ceil(self.ring.added * self._settings.reuse / self._settings.batch_size)

    def batch(self, update: int, rng: np.random.Generator) -> Columns:
        newest = math.ceil(self._settings.replay_window * self.ring.added)
        numbers = self.ring.draw(self._settings.batch_size, rng, newest)
        batch = self._codec.unpack(self.ring.get(numbers), rng)
        if self._with_next:
            following = self._codec.unpack(self.ring.get(numbers + (batch["next_sign"] != 0)), rng)
            batch |= {"next_planes": following["planes"], "next_legal": following["legal"]}
        return batch

    def arrays(self) -> Arrays:
        return self.ring.arrays()

    def restore(self, arrays: Arrays) -> None:
        self.ring.restore(arrays)
