"""How the trunk's weights and activations lie in memory. Positions go through it in groups of four.

A position's summary is `HeadInputs` in one row: the projections as planes, the channels' means, their maxima.
"""

from typing import NamedTuple

import numpy as np

from sparring._support.byte_vectors import (
    HIGHEST_CODE,
    SPAN,
    SPAN_LIMIT,
    TILE_COLUMNS,
    TILE_ROWS,
    store_bytes,
)
from sparring._support.compiling import inlined, kernel
from sparring._support.vectors import (
    BYTES,
    WIDTH,
    address,
    aligned,
    floats_at,
    highest,
    larger,
    load,
    spread,
    store,
)

GROUP = TILE_ROWS
HIGHEST_SIGNED = 127
MIDDLE_CODE = (HIGHEST_CODE + 1) // 2  # stands for 0 where a signed number must be an unsigned byte


class Trunk(NamedTuple):
    """The weights in float32, or their gradients."""

    stem: np.ndarray  # (planes, side, side, channels)
    stem_bias: np.ndarray  # (channels,)
    layers: np.ndarray  # (layers, channels, 9, input channels), two for each block
    biases: np.ndarray  # (layers, channels)
    from_mean: np.ndarray  # (pooled blocks, input channels, channels)
    projections: np.ndarray  # (projections, channels) the heads' 1x1 convolutions
    projection_biases: np.ndarray  # (projections,)

    def summary_size(self, board: tuple[int, ...]) -> int:
        return len(self.projections) * board[0] * board[1] + 2 * len(self.stem_bias)


class Convolutions(NamedTuple):
    """3x3 layers, as bytes and the worth of a byte's unit in each output channel."""

    codes: np.ndarray  # (layers, channels / TILE_COLUMNS, 9, channels / 4, TILE_COLUMNS, 4)
    units: np.ndarray  # (layers, channels)
    starts: np.ndarray  # (layers, rows, columns, channels) takes the code of 0 out of the sums


class Tape(NamedTuple):
    """The activations. Learning keeps those of every group, and play only the last one's."""

    codes: np.ndarray  # (groups, layers, GROUP, rows, columns, channels) each layer's input
    units: np.ndarray  # (groups, layers, GROUP)
    means: np.ndarray  # (groups, pooled blocks, GROUP, channels)
    features: np.ndarray  # (groups, GROUP, rows, columns, channels) the blocks' sum
    hidden: np.ndarray  # (GROUP, rows, columns, channels) scratch for a block's first layer
    biases: np.ndarray  # (GROUP, channels) scratch

    @classmethod
    def empty(cls, trunk: Trunk, groups: int, board: tuple[int, ...]) -> "Tape":
        layers, channels = trunk.biases.shape
        shape = (GROUP, *board, channels)
        return cls(
            aligned((groups, layers, *shape), np.uint8),
            np.empty((groups, layers, GROUP), np.float32),
            np.empty((groups, len(trunk.from_mean), GROUP, channels), np.float32),
            aligned((groups, *shape)),
            aligned(shape),
            np.empty((GROUP, channels), np.float32),
        )


def quantised(layers: np.ndarray, board: tuple[int, ...], zero_code: int = 0) -> Convolutions:
    """`layers` is as in `Trunk`. They will read bytes in which `zero_code` stands for 0."""
    count, channels = layers.shape[:2]
    result = Convolutions(
        aligned((count, channels // TILE_COLUMNS, 9, channels // 4, TILE_COLUMNS, 4), np.int8),
        np.empty((count, channels), np.float32),
        np.zeros((count, *board, channels), np.int32),
    )
    _quantise(layers, zero_code, result, np.empty((9, channels), np.int8), np.empty((9, channels), np.int32))
    return result


def reversed_layers(layers: np.ndarray) -> np.ndarray:
    """The convolutions that carry gradients from a layer's output to its input."""
    return np.ascontiguousarray(layers.transpose(0, 3, 2, 1)[:, :, ::-1])


@inlined
def _unit_for_spans(start: int, channels: int) -> np.float32:
    """The least unit at which one output channel's bytes keep to SPAN_LIMIT, however they are rounded."""
    weights, largest = floats_at(start), np.float32(0)
    if SPAN == 1:  # nothing is summed in 16 bits
        return np.float32(0)
    for span in range(0, 9 * channels, 4 * SPAN):
        for half in (span, span + 2):
            total = size = np.float32(0)
            for index in range(half, half + 4 * SPAN, 4):
                total += weights[index] + weights[index + 1]
                size += abs(weights[index]) + abs(weights[index + 1])
            largest = max(largest, size + abs(total))  # twice the sum of the heavier sign
    return largest / 2 / (SPAN_LIMIT - SPAN)


@kernel
def _quantise(
    layers: np.ndarray, zero_code: int, out: Convolutions, whole: np.ndarray, tap_sums: np.ndarray
) -> None:
    count, rows, columns, channels = out.starts.shape
    poison = spread(0)  # a byte would hide a NaN, so it is passed on to the last layer, which gives floats
    for layer in range(count):
        for channel in range(channels):
            start, largest = address(layers[layer, channel]), spread(1e-20)
            for place in range(start, start + 36 * channels, BYTES):
                largest = larger(larger(load(place), 0 - load(place)), largest)
                poison = poison + 0 * load(place)
            least_unit = _unit_for_spans(start, channels)
            out.units[layer, channel] = max(highest(largest) / HIGHEST_SIGNED, least_unit)
            scale = 1 / out.units[layer, channel]
            for index in range(0, 9 * channels, WIDTH):
                store_bytes(address(whole) + index, load(start + 4 * index) * scale)
            target = floats_at(address(out.codes[layer, channel // TILE_COLUMNS]))  # four bytes at a time
            for four in range(9 * channels // 4):
                target[four * TILE_COLUMNS + channel % TILE_COLUMNS] = floats_at(address(whole))[four]
            if zero_code == 0:
                continue
            for tap in range(9):
                total = 0
                for index in range(channels):
                    total += whole[tap, index]
                tap_sums[tap, channel] = zero_code * total
        if zero_code == 0:  # the sums need no correction
            continue
        for row in range(rows):
            for column in range(columns):
                for tap in range(9):
                    if 0 <= row + tap // 3 - 1 < rows and 0 <= column + tap % 3 - 1 < columns:
                        for channel in range(channels):
                            out.starts[layer, row, column, channel] -= tap_sums[tap, channel]
    store(address(whole), poison)
    for lane in range(WIDTH):
        out.units[count - 1, lane] += floats_at(address(whole))[lane]
