"""A first-in, first-out store of rows, under both replay and the archive."""

import numpy as np

from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns


class Ring:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.added = 0
        self.columns: Columns = {}

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, rows: Columns) -> None:
        count = len(next(iter(rows.values())))
        newest = slice(-self.capacity, None)
        self.put((self.added + np.arange(count)[newest]) % self.capacity, take(rows, newest))
        self.added += count

    def put(self, places: np.ndarray, rows: Columns) -> None:
        for name, column in rows.items():
            if name not in self.columns:
                self.columns[name] = np.zeros((self.capacity, *column.shape[1:]), column.dtype)
            self.columns[name][places] = column

    def draw(self, count: int, rng: np.random.Generator, newest: int | None = None) -> np.ndarray:
        """The numbers of rows, counted from the first ever added: uniform over all, or the `newest` few."""
        return self.added - 1 - rng.integers(min(len(self), newest or self.capacity), size=count)

    def get(self, numbers: np.ndarray) -> Columns:
        return take(self.columns, numbers % self.capacity)

    def arrays(self) -> Arrays:
        return {"added": np.array(self.added), **prefixed("columns", take(self.columns, slice(len(self))))}

    def restore(self, arrays: Arrays) -> None:
        self.added = int(arrays["added"])
        self.columns = {}
        self.put(np.arange(len(self)), under("columns", arrays))

    def after_checkpoint(self) -> None:
        """Let go of what only older checkpoints needed."""


def take(columns: Columns, rows: np.ndarray | slice) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def split(columns: Columns, count: int) -> list[Columns]:
    if count == 1:  # beside other threads, each slice of a tensor may wait for Python's lock
        return [columns]
    size = len(next(iter(columns.values())))
    return [
        take(columns, slice(index * size // count, (index + 1) * size // count)) for index in range(count)
    ]


def join(parts: list[Columns]) -> Columns:
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}
