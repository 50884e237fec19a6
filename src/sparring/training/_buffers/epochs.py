"""The batches of some shuffled passes over a store of samples."""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.tensor_files import Arrays


class Epochs(NamedTuple):
    first_update: int = 0
    batches: np.ndarray = np.zeros((0, 0), np.int32)  # (updates, batch) the rows of each update

    @classmethod
    def shuffled(
        cls, rows: int, epochs: float, batch_size: int, first_update: int, rng: np.random.Generator
    ) -> "Epochs":
        """What does not fill a last batch is left out."""
        if not rows:
            return cls(first_update)
        size = min(rows, batch_size)
        order = np.concatenate([rng.permutation(rows) for _ in range(math.ceil(epochs))])
        count = max(1, int(epochs * rows) // size)
        return cls(first_update, order[: count * size].reshape(count, size).astype(np.int32))

    @property
    def end(self) -> int:
        return self.first_update + len(self.batches)

    def rows(self, update: int) -> np.ndarray:
        return self.batches[update - self.first_update]

    def arrays(self) -> Arrays:
        return {"batches": self.batches, "first_update": np.array(self.first_update)}

    @classmethod
    def restored(cls, arrays: Arrays) -> "Epochs":
        return cls(int(arrays["first_update"]), arrays["batches"])
