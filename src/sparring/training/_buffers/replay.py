"""First-in, first-out replay, drawn from uniformly or gone through in epochs."""

import itertools
import math
from typing import Any

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring.methods import Columns
from sparring.settings import LearningSettings
from sparring.training._buffers.epochs import Epochs
from sparring.training._buffers.on_device import DeviceCodec
from sparring.training._buffers.ring import Ring, join
from sparring.training._buffers.samples import SampleCodec


class Replay:
    """Trajectories lie in it whole and in order, so a transition's next state is the next row."""

    def __init__(
        self, codec: SampleCodec | DeviceCodec, settings: LearningSettings, ring: Ring, with_next: bool
    ) -> None:
        self.ring = ring
        self._codec = codec
        self._settings = settings
        self._with_next = with_next
        self._epochs = Epochs()

    def add(self, parts: list[Columns], updates: int, rng: np.random.Generator) -> None:
        for _, alike in itertools.groupby(parts, set):  # a prefill may lack some of a method's columns
            self.ring.add(join(list(alike)))
        if epochs := self._settings.replay_epochs:
            rows = min(len(self.ring), self._newest())
            self._epochs = Epochs.shuffled(rows, epochs, self._settings.batch_size, updates, rng)

    def updates_due(self) -> int:
        """The total that the samples so far have earned."""
        if self._settings.replay_epochs:
            return self._epochs.end
        return math.ceil(self.ring.added * self._settings.reuse / self._settings.batch_size)

    def batch(self, update: int, rng: np.random.Generator) -> Columns:
        if self._settings.replay_epochs:
            numbers = self.ring.added - 1 - self._epochs.rows(update).astype(np.int64)
        else:
            numbers = self.ring.draw(self._settings.batch_size, rng, self._newest())
        rows = self.ring.get(numbers)
        batch: dict[str, Any] = self._codec.unpack(rows, rng)
        if self._with_next:
            next_numbers = np.where(rows["next_sign"] == 0, numbers, numbers + 1)  # a last move has no next
            following = self._codec.unpack(self.ring.get(next_numbers), rng)
            batch |= {"next_planes": following["planes"], "next_legal": following["legal"]}
        return batch

    def finish(self) -> None:
        self._epochs = Epochs(self._epochs.end)

    def arrays(self) -> Arrays:
        return self.ring.arrays() | self._epochs.arrays()

    def restore(self, arrays: Arrays) -> None:
        self.ring.restore(arrays)
        self._epochs = Epochs.restored(arrays) if "batches" in arrays else Epochs()

    def _newest(self) -> int:
        return math.ceil(self._settings.replay_window * self.ring.added)
