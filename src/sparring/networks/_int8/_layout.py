"""How the trunk's weights and activations lie in memory. Positions go through it in groups of four."""

import functools
from typing import NamedTuple

import numpy as np

from sparring._support.byte_vectors import HIGHEST_CODE, TILE_COLUMNS, TILE_ROWS
from sparring._support.vectors import aligned

GROUP = TILE_ROWS
HIGHEST_SIGNED = 127
MIDDLE_CODE = (HIGHEST_CODE + 1) // 2  # stands for 0 where a signed number must be an unsigned byte


class Convolutions(NamedTuple):
    """3x3 layers, as bytes and the worth of a byte's unit in each output channel."""

    codes: np.ndarray  # (layers, channels / TILE_COLUMNS, 9, channels / 4, TILE_COLUMNS), four bytes each
    units: np.ndarray  # (layers, channels)
    starts: np.ndarray  # (layers, cells, channels) takes the code of 0 out of the sums


class Trunk(NamedTuple):
    """The weights in float32, or their gradients."""

    stem: np.ndarray  # (planes, side, side, channels)
    stem_bias: np.ndarray  # (channels,)
    layers: np.ndarray  # (layers, channels, 9, input channels), two for each block
    biases: np.ndarray  # (layers, channels)
    from_mean: np.ndarray  # (pooled blocks, input channels, channels)


class Tape(NamedTuple):
    """Each layer's input. Learning keeps that of every group, and play only the last one's."""

    codes: np.ndarray  # (groups, layers, GROUP, rows, columns, channels)
    units: np.ndarray  # (groups, layers, GROUP)
    means: np.ndarray  # (groups, pooled blocks, GROUP, channels)

    @classmethod
    def empty(cls, trunk: Trunk, groups: int, board: tuple[int, ...]) -> "Tape":
        layers, channels = trunk.biases.shape
        return cls(
            aligned((groups, layers, GROUP, *board, channels), np.uint8),
            aligned((groups, layers, GROUP)),
            aligned((groups, len(trunk.from_mean), GROUP, channels)),
        )


def quantised(layers: np.ndarray, board: tuple[int, ...], zero_code: int = 0) -> Convolutions:
    """`layers` is as in `Trunk`. They will read bytes in which `zero_code` stands for 0."""
    count, channels = layers.shape[:2]
    units = np.abs(layers).max(axis=(2, 3)) / HIGHEST_SIGNED + np.float32(1e-20)
    with np.errstate(invalid="ignore"):
        units += 0 * units.sum()  # a byte would hide a NaN, so it spreads to the layers that give floats
        whole = np.rint(layers * (1 / units)[:, :, None, None])
        fours = whole.astype(np.int8).view(np.int32).reshape(count, -1, TILE_COLUMNS, 9, channels // 4)
        codes = aligned((*fours.shape[:2], 9, channels // 4, TILE_COLUMNS), np.int32)
        codes[:] = fours.transpose(0, 1, 3, 4, 2)
        starts = np.zeros((count, board[0] * board[1], channels), np.int32)
        if zero_code:
            starts[:] = -zero_code * np.einsum(
                "ct,lot->lco", _taps_on_board(*board), np.einsum("loti->lot", whole)
            )
    return Convolutions(codes, units, starts)


def reversed_layers(layers: np.ndarray) -> np.ndarray:
    """The convolutions that carry gradients from a layer's output to its input."""
    return np.ascontiguousarray(layers.transpose(0, 3, 2, 1)[:, :, ::-1])


@functools.cache
def _taps_on_board(rows: int, columns: int) -> np.ndarray:
    """(cells, 9): 1 where a cell's neighbour exists."""
    board = np.pad(np.ones((rows, columns), np.float32), 1)
    return np.lib.stride_tricks.sliding_window_view(board, (3, 3)).reshape(-1, 9)
