"""A ring whose rows live in files, so that it may exceed memory and a checkpoint writes only what is new.

Rows are only ever appended, and a file is deleted once the last checkpoint needs none of its rows.
So whenever the process dies, the rows of that checkpoint are whole.
"""

import math
import os
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.systems import patiently
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns
from sparring.training._buffers.ring import Ring

FILES = 8  # that the capacity fills; one or two more are kept beside them


class DiskRing(Ring):
    def __init__(self, capacity: int, folder: Path) -> None:
        super().__init__(capacity)
        self._folder = folder
        self._file_rows = math.ceil(capacity / FILES)
        self._dtype = np.dtype([])
        self._maps: dict[int, np.ndarray] = {}
        self._unsynced: set[Path] = set()

    def add(self, rows: Columns) -> None:
        self._learn_layout(rows)
        records = np.empty(len(next(iter(rows.values()))), self._dtype)
        for name, column in rows.items():
            records[name] = column
        self._folder.mkdir(exist_ok=True)
        while len(records):
            number, place = divmod(self.added, self._file_rows)
            part, records = np.split(records, [self._file_rows - place])
            path = self._path(number)
            path.touch()
            with path.open("r+b") as file:  # not through the map, where a full disk would kill the process
                if number not in self._maps:  # Windows lets nobody set the size of a mapped file
                    file.truncate(self._file_rows * self._dtype.itemsize)
                file.seek(place * self._dtype.itemsize)
                file.write(part.tobytes())
            self._unsynced.add(path)
            self.added += len(part)

    def get(self, numbers: np.ndarray) -> Columns:
        files, places = np.divmod(numbers, self._file_rows)
        raw = np.empty((len(numbers), self._dtype.itemsize), np.uint8)
        for number in np.unique(files).tolist():
            raw[files == number] = self._map(number)[places[files == number]]
        records = raw.view(self._dtype)[:, 0]
        return {name: records[name].copy() for name in self._dtype.names or ()}

    def arrays(self) -> Arrays:
        """The count, and columns of no rows that give the layout."""
        while self._unsynced:
            with self._unsynced.pop().open("r+b") as file:
                os.fsync(file.fileno())
        layout = self.get(np.zeros(0, int)) if self.added else {}
        return {"added": np.array(self.added), **prefixed("columns", layout)}

    def restore(self, arrays: Arrays) -> None:
        self.added = int(arrays["added"])
        self._learn_layout(under("columns", arrays))
        for number in range(self._oldest_file(), math.ceil(self.added / self._file_rows)):
            path = self._path(number)
            if not path.is_file() or path.stat().st_size != self._file_rows * self._dtype.itemsize:
                raise InputError(f"{path} is missing or cut short; start a new run --from this one")

    def after_checkpoint(self) -> None:
        for path in self._folder.glob("*.rows"):
            if path.stem.isdecimal() and int(path.stem) < self._oldest_file():
                self._maps.pop(int(path.stem), None)
                patiently(path.unlink)

    def _learn_layout(self, rows: Columns) -> None:
        self._dtype = np.dtype([(name, rows[name].dtype, rows[name].shape[1:]) for name in sorted(rows)])

    def _oldest_file(self) -> int:
        return (self.added - len(self)) // self._file_rows

    def _path(self, number: int) -> Path:
        return self._folder / f"{number:08}.rows"

    def _map(self, number: int) -> np.ndarray:
        if number not in self._maps:
            shape = (self._file_rows, self._dtype.itemsize)
            self._maps[number] = np.asarray(np.memmap(self._path(number), np.uint8, "r", shape=shape))
        return self._maps[number]
