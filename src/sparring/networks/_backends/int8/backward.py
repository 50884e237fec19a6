"""The trunk's backward pass. A delta is the loss's gradient at a layer's output, for one group.

Deltas are rounded at random, so that the many small ones are right on average. The noise follows a hash
of the deltas: were it the same in each batch, its errors would add up over a run, and the network blow up.
"""

from typing import Any, NamedTuple

import numpy as np

from sparring._support.byte_vectors import TILE_COLUMNS, byte_tile, load_bytes, store_bytes, store_interleaved
from sparring._support.compiling import inlined, kernel
from sparring._support.vectors import (
    BYTES,
    WIDTH,
    address,
    aligned,
    highest,
    if_positive,
    larger,
    load,
    spread,
    store,
)
from sparring.games import hash_planes
from sparring.networks._backends.int8.forward import add_scaled, convolve, over_stem
from sparring.networks._backends.int8.layout import (
    GROUP,
    HIGHEST_SIGNED,
    MIDDLE_CODE,
    Convolutions,
    Tape,
    Trunk,
)

_product = byte_tile(unsigned_left=False)
_NOISE_PERIOD = 1021  # a prime, so that no channel keeps meeting the same numbers
_NOISE = np.random.default_rng(0).permutation(
    np.linspace(-0.499, 0.499, _NOISE_PERIOD + 4 * WIDTH, dtype=np.float32)
)


class Scratch(NamedTuple):
    deltas: np.ndarray  # (2, GROUP, rows, columns, channels) of the blocks' sum, and inside a block
    codes: np.ndarray  # (GROUP, rows, columns, channels) a delta as unsigned bytes
    units: np.ndarray  # (GROUP,)
    largest: np.ndarray  # (GROUP,) of a delta's sizes
    totals: np.ndarray  # (GROUP, channels) a delta, summed over the board
    biases: np.ndarray  # (GROUP, channels) what reaches every cell through the board's mean
    # A number of these two holds a byte for each member of the group.
    inputs: np.ndarray  # (channels / TILE_COLUMNS, rows, columns, TILE_COLUMNS)
    outputs: np.ndarray  # (rows, columns, channels)
    zeros: np.ndarray
    noise: np.ndarray

    @classmethod
    def empty(cls, rows: int, columns: int, channels: int) -> "Scratch":
        shape = (GROUP, rows, columns, channels)
        units, largest = np.empty((2, GROUP), np.float32)
        totals, biases = np.empty((2, GROUP, channels), np.float32)
        inputs, outputs = aligned((2, *shape[1:]), np.int32)
        inputs = inputs.reshape(-1, rows, columns, TILE_COLUMNS)
        deltas, codes = aligned((2, *shape)), aligned(shape, np.uint8)
        zeros = np.zeros(TILE_COLUMNS, np.int32)
        return cls(deltas, codes, units, largest, totals, biases, inputs, outputs, zeros, _NOISE)


@inlined
def _clear(array: np.ndarray) -> None:
    for offset in range(0, 4 * array.size, BYTES):
        store(address(array) + offset, spread(0))


@inlined
def _through_rectifier(delta: np.ndarray, codes: np.ndarray, work: Scratch, masks: bool) -> None:
    """Keep the delta where the rectifier gave more than 0, and measure it."""
    size, channels = delta[0].size, delta.shape[3]
    for member in range(GROUP):
        largest = spread(1e-20)
        for first in range(0, channels, WIDTH):
            total = spread(0)
            for index in range(member * size + first, (member + 1) * size, channels):
                value = load(address(delta) + 4 * index)
                if masks:
                    value = if_positive(load_bytes(address(codes) + index), value)
                    store(address(delta) + 4 * index, value)
                total, largest = total + value, larger(larger(value, 0 - value), largest)
            store(address(work.totals[member]) + 4 * first, total)
        work.largest[member] = highest(largest)


@inlined
def _encode(delta: np.ndarray, codes: np.ndarray, units: np.ndarray, work: Scratch, turn: int) -> Any:
    """Fill the scratch's bytes. Returns what a product of `inputs` and `outputs` is worth."""
    size, channels, unit = delta[0].size, delta.shape[3], np.float32(1e-30)
    for member in range(GROUP):
        work.units[member] = work.largest[member] / (MIDDLE_CODE - 1)
        unit = max(unit, work.largest[member] * units[member] / np.float32(HIGHEST_SIGNED))
    # The members' products are summed as whole numbers, so their deltas make up for their inputs' units.
    shared = (units[0] / unit, units[1] / unit, units[2] / unit, units[3] / unit)
    one = np.float32(1)
    own = (one / work.units[0], one / work.units[1], one / work.units[2], one / work.units[3])
    source, inputs, signed = address(delta), address(codes), address(work.codes)

    def encoded(member: int, index: int, noise: int) -> Any:
        value, dither = load(source + 4 * (member * size + index)), load(noise + BYTES * member)
        store_bytes(signed + member * size + index, value * own[member] + (dither + MIDDLE_CODE))
        return value * shared[member] + dither

    for cell in range(size // channels):
        for first in range(0, channels, WIDTH):
            index = cell * channels + first
            phase = np.uint32(5 * index + 97 * turn) % np.uint32(_NOISE_PERIOD)
            at = address(work.noise) + 4 * np.int64(phase)
            four = (
                encoded(0, index, at),
                encoded(1, index, at),
                encoded(2, index, at),
                encoded(3, index, at),
            )
            store_interleaved(address(work.outputs) + 4 * index, four)
            at = inputs + index
            four = (
                load_bytes(at),
                load_bytes(at + size),
                load_bytes(at + 2 * size),
                load_bytes(at + 3 * size),
            )
            place = 4 * (cell * TILE_COLUMNS + first % TILE_COLUMNS)
            store_interleaved(address(work.inputs[first // TILE_COLUMNS]) + place, four)
    return unit


@inlined
def _add_weight_gradient(gradient: np.ndarray, work: Scratch, unit: float) -> None:
    """`gradient` is (channels, 9, input channels)."""
    rows, columns, channels = work.outputs.shape
    for first_input in range(0, channels, TILE_COLUMNS):
        inputs = address(work.inputs[first_input // TILE_COLUMNS])
        for first in range(0, channels, 4):
            for tap in range(9):
                down, right = tap // 3 - 1, tap % 3 - 1
                cell = max(-down, 0) * columns + max(-right, 0)
                outputs = address(work.outputs) + 4 * (cell * channels + first)
                neighbours = inputs + 4 * (cell + down * columns + right) * TILE_COLUMNS
                left_factor = (outputs, 4, 4 * channels, 4 * channels * columns)
                right_factor = (neighbours, 4 * TILE_COLUMNS * columns)
                runs = (rows - abs(down), columns - abs(right))
                sums = _product((address(work.zeros), *left_factor, *right_factor, *runs))
                for index in range(8):
                    row = 9 * (first + (index >> 1)) + tap
                    target = address(gradient) + 4 * (row * channels + first_input) + BYTES * (index & 1)
                    store(target, load(target) + sums[index] * unit)


@inlined
def _through_mean(weights: np.ndarray, gradient: np.ndarray, means: np.ndarray, work: Scratch) -> None:
    """`weights` is (channels, input channels), and `gradient` the other way round."""
    channels, cells = len(weights), np.float32(work.outputs.size // len(weights))
    for member in range(GROUP):
        totals, biases = work.totals[member], work.biases[member]
        for channel in range(channels):
            add_scaled(address(gradient[channel]), address(totals), means[member, channel], channels)
            add_scaled(address(biases), address(weights[channel]), totals[channel] / cells, channels)


@inlined
def _through_summary(
    trunk: Trunk, gradients: Trunk, features: np.ndarray, given: np.ndarray, delta: np.ndarray
) -> None:
    """Carry one position's delta from its summary back to the last rectifier's input."""
    count, channels = trunk.projections.shape
    cells, source, target = features.size // channels, address(features), address(delta)
    for first in range(0, 4 * channels, BYTES):
        places, top, ties = range(first, 4 * features.size, 4 * channels), spread(0), spread(cells)
        for place in places:
            top = larger(load(source + place), top)
        for place in places:
            ties = ties - if_positive(top - load(source + place), 1)
        pooled = address(given) + 4 * count * cells + first
        of_mean, of_highest = load(pooled) / cells, load(pooled + 4 * channels) / ties
        for cell in range(cells):
            place = first + 4 * cell * channels
            value = load(source + place)
            total = of_mean + (of_highest - if_positive(top - value, of_highest))
            for plane in range(count):
                factor, row = given[plane * cells + cell], 4 * plane * channels + first
                total = total + load(address(trunk.projections) + row) * factor
                gradient = address(gradients.projections) + row
                store(gradient, load(gradient) + value * factor)
            store(target + place, if_positive(value, total))
    for plane in range(count):
        total_given = np.float32(0)
        for cell in range(cells):
            total_given += given[plane * cells + cell]
        gradients.projection_biases[plane] += total_given


@inlined
def _add_to_taps(cells: int, taps: int, factor: float, count: int) -> None:
    add_scaled(taps, cells, factor, count)


_add_stem_gradient = over_stem(_add_to_taps)


@kernel
def backward(
    trunk: Trunk,
    back: Convolutions,
    to_mean: np.ndarray,
    planes: np.ndarray,
    tape: Tape,
    deltas: np.ndarray,
    gradients: Trunk,
    work: Scratch,
) -> None:
    """Add to `gradients`, from the `deltas` at the summaries. `back` and `to_mean` are reversed layers."""
    count, channels = gradients.biases.shape
    for first in range(0, len(planes), GROUP):
        group, stream = first // GROUP, work.deltas[0]
        turn = np.int64(hash_planes(deltas[first]) >> np.uint64(48)) + group * count
        for member in range(GROUP):
            if first + member < len(planes):
                features = tape.features[group, member]
                _through_summary(trunk, gradients, features, deltas[first + member], stream[member])
            else:
                _clear(stream[member])
        for layer in range(count - 1, -2, -1):  # the stem is -1
            second = layer % 2 == 1
            delta = work.deltas[0 if second else 1]
            _through_rectifier(delta, tape.codes[group, min(layer + 1, count - 1)], work, layer + 1 < count)
            bias = gradients.biases[layer] if layer >= 0 else gradients.stem_bias
            for member in range(GROUP):
                add_scaled(address(bias), address(work.totals[member]), np.float32(1), channels)
            if layer < 0:
                break
            unit = _encode(delta, tape.codes[group, layer], tape.units[group, layer], work, turn + layer)
            _add_weight_gradient(gradients.layers[layer], work, unit)
            _clear(work.biases)
            pooled = len(to_mean) - (count - layer) // 2
            if pooled >= 0 and not second:
                _through_mean(to_mean[pooled], gradients.from_mean[pooled], tape.means[group, pooled], work)
            below = work.deltas[1 if second else 0]
            convolve(back, layer, work.codes, work.units, work.biases, below, not second)
        for member in range(min(GROUP, len(planes) - first)):
            _add_stem_gradient(planes[first + member], gradients.stem, stream[member])
