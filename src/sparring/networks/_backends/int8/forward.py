"""The trunk's forward pass, as in `_models/resnet.py`. Activations are (GROUP, rows, columns, channels).

The stem and the sum over blocks stay in float32. Each position has its own scale in each layer, so nothing
needs calibrating, and a result does not depend on the rest of the batch.
"""

from typing import Any

import numpy as np

from sparring._support.byte_vectors import HIGHEST_CODE, TILE_COLUMNS, byte_tile, store_bytes
from sparring._support.compiling import inlined, kernel
from sparring._support.vectors import BYTES, WIDTH, address, floats_at, highest, larger, load, spread, store
from sparring.networks._backends.int8.layout import GROUP, Convolutions, Tape, Trunk, quantised

_product = byte_tile(unsigned_left=True, bounded=True)


@inlined
def convolve(
    layers: Convolutions,
    layer: int,
    codes: np.ndarray,
    units: np.ndarray,
    biases: np.ndarray,
    out: np.ndarray,
    adds: bool,
) -> None:
    """`units` is (GROUP,), and `biases` (GROUP, channels). Taps that fall off the board are skipped."""
    _, rows, columns, channels = out.shape
    size, tap = rows * columns * channels, TILE_COLUMNS * channels
    for first in range(0, channels, TILE_COLUMNS):
        weights = address(layers.codes[layer]) + 9 * first * channels
        own_units = address(layers.units[layer]) + 4 * first
        for row in range(rows):
            top, height = max(row - 1, 0), min(row + 2, rows) - max(row - 1, 0)
            for column in range(columns):
                left, width = max(column - 1, 0), min(column + 2, columns) - max(column - 1, 0)
                place = 4 * ((row * columns + column) * channels + first)
                inputs = (address(codes) + (top * columns + left) * channels, size, 4, columns * channels)
                taps = (weights + (3 * (top - row + 1) + left - column + 1) * tap, 3 * tap)
                start = address(layers.starts[layer]) + place
                sums = _product((start, *inputs, *taps, height, width * channels // 4))
                for index in range(2 * GROUP):
                    member, part = index >> 1, BYTES * (index & 1)
                    bias = load(address(biases) + 4 * (member * channels + first) + part)
                    target = address(out) + 4 * member * size + place + part
                    result = sums[index] * load(own_units + part) * units[member] + bias
                    store(target, result + load(target) if adds else result)


@inlined
def add_scaled(target: int, source: int, factor: float, count: int) -> None:
    for offset in range(0, 4 * count, 2 * BYTES):
        store(target + offset, load(target + offset) + load(source + offset) * factor)
        store(target + offset + BYTES, load(target + offset + BYTES) + load(source + offset + BYTES) * factor)


def over_stem(add: Any) -> Any:
    """A walk that calls `add(cells, taps, input, count)` for the rows of cells around each nonzero input."""

    def walk(planes: np.ndarray, weights: np.ndarray, features: np.ndarray) -> None:
        """`weights` has its taps in reverse order, so that a row of them lies as the cells do."""
        rows, columns, channels = features.shape
        side = weights.shape[1]
        for plane in range(len(planes)):
            for row in range(rows):
                for column in range(columns):
                    if planes[plane, row, column] == 0:
                        continue
                    left, right = max(column - side // 2, 0), min(column + side // 2 + 1, columns)
                    for near in range(max(row - side // 2, 0), min(row + side // 2 + 1, rows)):
                        tap = (plane * side + near - row + side // 2) * side + left - column + side // 2
                        cells = address(features) + 4 * (near * columns + left) * channels
                        taps = address(weights) + 4 * tap * channels
                        add(cells, taps, planes[plane, row, column], (right - left) * channels)

    return inlined(walk)


_apply_stem = over_stem(add_scaled)


@inlined
def _rectify(features: np.ndarray, codes: np.ndarray, units: np.ndarray, encodes: bool) -> None:
    for member in range(GROUP):
        start, even, odd = address(features[member]), spread(1e-20), spread(0)
        for place in range(start, start + 4 * features[member].size, 2 * BYTES):
            first, second = larger(0, load(place)), larger(0, load(place + BYTES))
            store(place, first), store(place + BYTES, second)
            even, odd = larger(first, even), larger(second, odd)
        if encodes:
            units[member] = highest(larger(even, odd)) / HIGHEST_CODE
            scale = 1 / units[member]
            for index in range(0, features[member].size, WIDTH):
                store_bytes(address(codes[member]) + index, load(start + 4 * index) * scale)


@inlined
def _pool(features: np.ndarray, means: int, highests: int) -> None:
    rows, columns, channels = features.shape
    for offset in range(0, 4 * channels, BYTES):
        total = top = spread(0)
        for cell in range(rows * columns):
            value = load(address(features) + 4 * cell * channels + offset)
            total, top = total + value, larger(value, top)
        store(means + offset, total / (rows * columns)), store(highests + offset, top)


@inlined
def _fill_rows(target: np.ndarray, row: np.ndarray) -> None:
    for start in range(address(target), address(target) + 4 * target.size, 4 * len(row)):
        for offset in range(0, 4 * len(row), BYTES):
            store(start + offset, load(address(row) + offset))


@inlined
def summarise(
    trunk: Trunk, by_channel: np.ndarray, features: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`by_channel` is the projections, transposed and padded to whole vectors."""
    channels, count, source = len(by_channel), len(trunk.projections), floats_at(address(features))
    size = features[0].size
    cells = size // channels
    for first in range(0, count, WIDTH):
        for cell in range(cells):
            sum0 = sum1 = sum2 = sum3 = spread(0)
            for channel in range(channels):
                weights, index = load(address(by_channel[channel]) + 4 * first), cell * channels + channel
                sum0, sum1 = sum0 + weights * source[index], sum1 + weights * source[index + size]
                sum2 = sum2 + weights * source[index + 2 * size]
                sum3 = sum3 + weights * source[index + 3 * size]
            store(address(scratch[0]), sum0), store(address(scratch[1]), sum1)
            store(address(scratch[2]), sum2), store(address(scratch[3]), sum3)
            for member in range(len(out)):
                for plane in range(first, min(first + WIDTH, count)):
                    bias = trunk.projection_biases[plane]
                    out[member, plane * cells + cell] = scratch[member, plane - first] + bias
    for member in range(len(out)):
        mean = address(out[member]) + 4 * count * cells
        _pool(features[member], mean, mean + 4 * channels)


@kernel
def forward(
    trunk: Trunk,
    layers: Convolutions,
    by_channel: np.ndarray,
    planes: np.ndarray,
    tape: Tape,
    summaries: np.ndarray,
) -> None:
    count, channels = trunk.biases.shape
    for first in range(0, len(planes), GROUP):
        group = first // GROUP % len(tape.codes)
        stream, hidden, biases = tape.features[group], tape.hidden, tape.biases
        _fill_rows(stream, trunk.stem_bias)
        for member in range(min(GROUP, len(planes) - first)):
            _apply_stem(planes[first + member], trunk.stem, stream[member])
        for layer in range(count + 1):
            second, kept = layer % 2 == 1, min(layer, count - 1)
            codes, units = tape.codes[group, kept], tape.units[group, kept]
            _rectify(hidden if second else stream, codes, units, layer < count)
            if layer == count:
                break
            _fill_rows(biases, trunk.biases[layer])
            pooled = len(trunk.from_mean) - (count - layer) // 2
            if pooled >= 0 and not second:
                for member in range(GROUP):
                    mean, weights = tape.means[group, pooled, member], trunk.from_mean[pooled]
                    _pool(stream[member], address(mean), address(hidden))
                    target = address(biases[member])
                    for channel in range(channels):
                        add_scaled(target, address(weights[channel]), mean[channel], channels)
            convolve(layers, layer, codes, units, biases, stream if second else hidden, second)
        summarise(trunk, by_channel, stream, biases, summaries[first : first + GROUP])


def forward_weights(trunk: Trunk, board: tuple[int, ...]) -> tuple[Trunk, Convolutions, np.ndarray]:
    """The first arguments of `forward`."""
    count, channels = trunk.projections.shape
    by_channel = np.zeros((channels, -(-count // WIDTH) * WIDTH), np.float32)
    by_channel[:, :count] = trunk.projections.T
    return trunk, quantised(trunk.layers, board), by_channel
