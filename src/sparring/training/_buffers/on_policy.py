"""The buffer of an on-policy method: one iteration's samples, gone through in shuffled epochs."""

import numpy as np

from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns
from sparring.settings import LearningSettings
from sparring.training._buffers.epochs import Epochs
from sparring.training._buffers.ring import join, take
from sparring.training._buffers.samples import SampleCodec


def keep_legal(codec: SampleCodec, packed: Columns) -> Columns:
    """A target with a value for each action is kept for the legal moves alone (KLENT's Appendix K)."""
    legal = np.flatnonzero(codec.legal(packed))  # several times as fast as indexing by the mask
    return packed | {name: packed[name].take(legal) for name in codec.action_columns}


class OnPolicyBuffer:
    """Its samples come through `keep_legal`."""

    def __init__(self, codec: SampleCodec, settings: LearningSettings) -> None:
        self._codec = codec
        self._settings = settings
        self._columns: Columns = {}
        self._epochs = Epochs()

    def add(self, parts: list[Columns], updates: int, rng: np.random.Generator) -> None:
        """Replace the samples."""
        settings = self._settings
        self._columns = join(parts)
        if self._columns:
            counts = np.bitwise_count(self._columns["legal"]).sum(axis=1, dtype=np.int64)
            self._columns["first_legal"] = counts.cumsum() - counts
        rows, epochs = len(self._columns.get("legal", ())), settings.replay_epochs or settings.reuse
        self._epochs = Epochs.shuffled(rows, epochs, settings.batch_size, updates, rng)

    def updates_due(self) -> int:
        return self._epochs.end

    def batch(self, update: int, rng: np.random.Generator) -> Columns:
        rows, sparse = self._epochs.rows(update), self._codec.action_columns
        packed = take({name: column for name, column in self._columns.items() if name not in sparse}, rows)
        legal = self._codec.legal(packed)
        counts = legal.sum(axis=1)
        shifts = packed.pop("first_legal") - (counts.cumsum() - counts)  # from the batch's to the buffer's
        places = np.arange(counts.sum()) + np.repeat(shifts, counts)
        for name in sparse:
            packed[name] = np.zeros(legal.shape, np.float32)
            packed[name].put(np.flatnonzero(legal), self._columns[name].take(places))
        return self._codec.unpack(packed, rng)

    def finish(self) -> None:
        """All its updates are made, so a checkpoint need not hold it."""
        self._columns, self._epochs = {}, Epochs(self._epochs.end)

    def arrays(self) -> Arrays:
        return self._epochs.arrays() | prefixed("columns", self._columns)

    def restore(self, arrays: Arrays) -> None:
        self._epochs, self._columns = Epochs.restored(arrays), under("columns", arrays)
