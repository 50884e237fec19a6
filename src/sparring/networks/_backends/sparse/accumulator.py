"""The first layer's sums, moved from one position to the next by the inputs that differ.

All is in whole numbers, so the sums are those of a fresh start, however long the way to them was.
"""

from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined
from sparring._support.short_vectors import (
    MASK_COUNT,
    SHORT_COUNT,
    add_multiple,
    clip_shorts,
    clip_sum,
    differences,
    high_square,
    load_shorts,
    lowest_bit,
    store_shorts,
)
from sparring._support.vectors import address, aligned
from sparring.networks._backends.sparse.weights import Weights


class Accumulator(NamedTuple):
    """Planes are seen from the mover's side, so each player has sums of its own, which change little."""

    inputs: np.ndarray  # (2, padded inputs) of the last position
    sums: np.ndarray  # int16 (2, units) over the inputs that are 1
    wide_sums: np.ndarray  # int32 (2, units) over the others
    wide_counts: np.ndarray  # (2,) the terms in those
    changed_inputs: np.ndarray  # (padded inputs,) scratch
    changed_rows: np.ndarray  # (padded inputs,) scratch: addresses of rows
    signs: np.ndarray  # (padded inputs,) scratch: whether each is added or taken away
    activations: np.ndarray  # int16 (units,)


def new_accumulator(weights: Weights, input_count: int) -> Accumulator:
    """It begins at the position in which all inputs are 0."""
    units = len(weights.bias)
    accumulator = Accumulator(
        aligned((2, input_count)),
        aligned((2, units), np.int16),
        aligned((2, units), np.int32),
        np.empty(2, np.int64),
        np.empty(input_count, np.uint32),
        np.empty(input_count, np.int64),
        np.empty(input_count, np.int16),
        aligned((units,), np.int16),
    )
    for array in accumulator:
        array.fill(0)
    if weights.fits_shorts:
        accumulator.sums[:] = weights.bias
    else:
        accumulator.wide_sums[:] = weights.bias
        accumulator.wide_counts[:] = 1
    return accumulator


@inlined
def _change_wide_term(weights: Weights, sums: np.ndarray, index: int, old: float, new: float) -> None:
    """A term is rounded by itself, so that just what was added is later taken away."""
    row = weights.float_rows[index]
    limit = np.float32(2**30 // len(weights.float_rows))  # far beyond the clipping, and safe to sum
    for unit in range(np.uint64(len(sums))):
        added = np.int32(np.rint(min(limit, max(-limit, new * row[unit]))))
        removed = np.int32(np.rint(min(limit, max(-limit, old * row[unit]))))
        sums[unit] += added - removed


@inlined
def set_input(
    weights: Weights, accumulator: Accumulator, side: int, index: int, new: float, changes: int
) -> int:
    """`changes` rows wait for `activate` before this call. Returns how many wait after it."""
    row = np.uint64(index)  # unsigned, which saves the test for a negative index
    old = accumulator.inputs[np.uint64(side), row]
    accumulator.inputs[np.uint64(side), row] = new
    is_switch = (old + new == 1) & (old * new == 0)
    if not (is_switch and weights.fits_shorts):
        old_short = np.float32(old == 1 and weights.fits_shorts)
        new_short = np.float32(new == 1 and weights.fits_shorts)
        _change_wide_term(weights, accumulator.wide_sums[side], index, old - old_short, new - new_short)
        accumulator.wide_counts[side] += int(new != new_short) - int(old != old_short)
        old, new = old_short, new_short  # type: ignore[assignment]
        if old == new:
            return changes
    accumulator.changed_rows[np.uint64(changes)] = address(weights.rows[row])
    accumulator.signs[np.uint64(changes)] = np.int16(new - old)
    return changes + 1


@inlined
def set_inputs(weights: Weights, accumulator: Accumulator, side: int, inputs: np.ndarray) -> int:
    """All of them (padded inputs,). Returns how many rows wait for `activate`."""
    changes, known = 0, address(accumulator.inputs[side])
    for first in range(0, len(inputs), MASK_COUNT):
        mask = differences(address(inputs) + 4 * first, known + 4 * first)
        while mask:
            index = np.uint64(first + lowest_bit(mask))
            mask &= mask - np.uint64(1)
            changes = set_input(weights, accumulator, side, index, inputs[index], changes)
    return changes


@inlined
def set_listed_inputs(
    weights: Weights,
    accumulator: Accumulator,
    side: int,
    places: np.ndarray,
    inputs: np.ndarray,
    changes: int,
) -> int:
    """Set the `inputs` that are at `places`. Returns how many rows wait for `activate`."""
    known, count = accumulator.inputs[side], 0
    for entry in range(np.uint64(len(places))):  # without a branch, which the processor could not predict
        index = np.uint32(places[entry])
        accumulator.changed_inputs[np.uint64(count)] = index
        count += known[index] != inputs[index]
    for entry in range(np.uint64(count)):
        index = accumulator.changed_inputs[entry]
        changes = set_input(weights, accumulator, side, index, inputs[index], changes)
    return changes


@inlined
def activate(weights: Weights, accumulator: Accumulator, side: int, changes: int) -> None:
    """Add the rows that wait. The activations are the sums, clipped to 0..1 and squared."""
    for unit in range(0, len(weights.bias), SHORT_COUNT):
        place = address(accumulator.sums[side]) + 2 * unit
        sums = load_shorts(place)
        for change in range(np.uint64(changes)):
            row = load_shorts(accumulator.changed_rows[change] + 2 * unit)
            sums = add_multiple(sums, row, accumulator.signs[change])
        store_shorts(place, sums)
        if accumulator.wide_counts[side]:
            clipped = clip_sum(sums, address(accumulator.wide_sums[side]) + 4 * unit, weights.one)
        else:
            clipped = clip_shorts(sums, weights.one)
        store_shorts(address(accumulator.activations) + 2 * unit, high_square(clipped, weights.stretch))
