"""The buffer of an on-policy method: one iteration's samples, gone through in shuffled epochs."""

import math

import numpy as np

from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns
from sparring.settings._schema import LearningSettings
from sparring.training._ring import join
from sparring.training._samples import SampleCodec


class OnPolicyBuffer:
    """A target with a value for each action is kept for the legal moves alone (KLENT's Appendix K)."""

    def __init__(self, codec: SampleCodec, settings: LearningSettings) -> None:
        self._codec = codec
        self._settings = settings
        self._columns: Columns = {}
        self._batches = np.zeros((0, 0), np.int32)  # (updates, batch) the rows of each update
        self._first_update = 0

    def pack(self, steps: Columns, targets: Columns) -> Columns:
        packed = self._codec.pack(steps, targets)
        legal = self._codec.legal(packed)
        return packed | {name: packed[name][legal] for name in self._codec.action_columns}

    def add(self, parts: list[Columns], updates: int, rng: np.random.Generator) -> None:
        """Replace the samples. What does not fill a last batch is left out."""
        self._columns, self._first_update, self._batches = join(parts), updates, self._batches[:0]
        if self._columns:
            counts = np.bitwise_count(self._columns["legal"]).sum(axis=1, dtype=np.int64)
            self._columns["first_legal"] = counts.cumsum() - counts
            epochs, size = self._settings.reuse, min(len(counts), self._settings.batch_size)
            order = np.concatenate([rng.permutation(len(counts)) for _ in range(math.ceil(epochs))])
            batches = max(1, int(epochs * len(counts)) // size)
            self._batches = order[: batches * size].reshape(batches, size).astype(np.int32)

    def updates_due(self) -> int:
        return self._first_update + len(self._batches)

    def batch(self, update: int, rng: np.random.Generator) -> Columns:
        rows, sparse = self._batches[update - self._first_update], self._codec.action_columns
        packed = {name: column[rows] for name, column in self._columns.items() if name not in sparse}
        legal = self._codec.legal(packed)
        counts = legal.sum(axis=1)
        places = np.repeat(packed.pop("first_legal") - counts.cumsum() + counts, counts) + np.arange(
            counts.sum()
        )
        for name in sparse:
            packed[name] = np.zeros(legal.shape, np.float32)
            packed[name][legal] = self._columns[name][places]
        return self._codec.unpack(packed, rng)

    def finish(self) -> None:
        """All its updates are made, so a checkpoint need not hold it."""
        self._first_update, self._columns, self._batches = self.updates_due(), {}, self._batches[:0]

    def arrays(self) -> Arrays:
        counts = {"batches": self._batches, "first_update": np.array(self._first_update)}
        return counts | prefixed("columns", self._columns)

    def restore(self, arrays: Arrays) -> None:
        self._batches, self._first_update = arrays["batches"], int(arrays["first_update"])
        self._columns = under("columns", arrays)
