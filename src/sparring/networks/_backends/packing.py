"""The small form in which positions travel to a card, and outputs come back. It needs no PyTorch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring.games import Game

_MOST_CELLS = 400_000  # in a batch; a larger one is no faster, and keeps its callers waiting
_SIZES = (1, 8, 32, 64, 128, 256, 384, 512, 768, 1024, 1280, 1536, 2048, 2560, 3072, 4096, 6144, 8192)


class Packed(NamedTuple):
    bits: np.ndarray  # uint8 (rows, bytes) of the planes that hold only 0 and 1
    numbers: np.ndarray  # float32 (rows, values) of the others


class Packing:
    def __init__(self, game: Game, output_shapes: dict[str, tuple[int, ...]]) -> None:
        planes, (count, *self.board) = game.plane_set, game.planes_shape
        self.cells = game.cell_count
        self.binary_planes = count - planes.scalar_count if planes.binary else 0
        self.other_planes, self.kept_cells = count - self.binary_planes, 1 if planes.binary else self.cells
        self.bytes = -(-self.binary_planes * self.cells // 8)
        self.numbers = self.other_planes * self.kept_cells
        self._shapes = output_shapes
        self._ends = np.cumsum([math.prod(shape) for shape in output_shapes.values()])
        self.outputs = int(self._ends[-1])
        self.batch_sizes = [size for size in _SIZES if size * self.cells <= _MOST_CELLS]

    def predict(
        self, answers_to: Callable[[list[Packed]], list[np.ndarray]], planes: np.ndarray
    ) -> dict[str, np.ndarray]:
        """`answers_to` gives the outputs (rows, outputs) for each of some parts, which all fit a batch."""
        step = self.batch_sizes[-1]
        parts = [self._pack(planes[start : start + step]) for start in range(0, len(planes), step)]
        answers = np.concatenate(answers_to(parts) or [np.empty((0, self.outputs), np.float32)])
        by_head = zip(self._shapes.items(), np.split(answers, self._ends[:-1], axis=1), strict=True)
        return {head: part.reshape(-1, *shape).copy() for (head, shape), part in by_head}

    def _pack(self, planes: np.ndarray) -> Packed:
        rows, by_cell = len(planes), planes.reshape(*planes.shape[:2], -1)
        ones = (by_cell[:, : self.binary_planes] != 0).reshape(rows, -1)
        numbers = by_cell[:, self.binary_planes :, : self.kept_cells].reshape(rows, -1)
        return Packed(np.packbits(ones, axis=1, bitorder="little"), numbers)
