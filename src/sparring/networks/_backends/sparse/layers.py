"""The dense rest of the sparse network: one hidden layer in integers, and the heads in floats."""

import numpy as np

from sparring._support.compiling import inlined
from sparring._support.short_vectors import SUM_COUNT, add_pair_products, add_sums, no_sums, store_as_floats
from sparring._support.vectors import BYTES, address, larger, load, spread, store, total
from sparring.networks._backends.sparse.rows import product_of_shorts
from sparring.networks._backends.sparse.weights import Weights

_PAIR_BYTES = 4
_WEIGHT_BYTES = _PAIR_BYTES * SUM_COUNT  # of one pair of activations, in one group of hidden units


@inlined
def hidden_layer(weights: Weights, activations: np.ndarray, hidden: np.ndarray) -> None:
    for group in range(len(weights.hidden)):
        # Four sums at once, since each addition must wait for the one before it.
        first = second = third = fourth = no_sums()
        for pair in range(0, len(activations) // 2, 4):
            pairs = address(activations) + _PAIR_BYTES * pair
            own = address(weights.hidden[group]) + _WEIGHT_BYTES * pair
            first = add_pair_products(first, pairs, own)
            second = add_pair_products(second, pairs + _PAIR_BYTES, own + _WEIGHT_BYTES)
            third = add_pair_products(third, pairs + 2 * _PAIR_BYTES, own + 2 * _WEIGHT_BYTES)
            fourth = add_pair_products(fourth, pairs + 3 * _PAIR_BYTES, own + 3 * _WEIGHT_BYTES)
        sums = add_sums(add_sums(first, second), add_sums(third, fourth))
        store_as_floats(address(hidden) + 4 * SUM_COUNT * group, sums)


@inlined
def rectify(weights: Weights, pooled: np.ndarray, hidden: np.ndarray) -> None:
    """From the sums of `hidden_layer`, and the pooled patterns, to the hidden units' values."""
    for offset in range(0, 4 * len(hidden), BYTES):
        first = load(address(hidden) + offset) * load(address(weights.hidden_units) + offset)
        second, third, fourth = load(address(weights.hidden_bias) + offset), spread(0), spread(0)
        for unit in range(0, len(weights.from_pool), 4):
            own, stride = address(weights.from_pool[np.uint64(unit)]) + offset, 4 * len(hidden)
            first = first + load(own) * pooled[np.uint64(unit)]
            second = second + load(own + stride) * pooled[np.uint64(unit + 1)]
            third = third + load(own + 2 * stride) * pooled[np.uint64(unit + 2)]
            fourth = fourth + load(own + 3 * stride) * pooled[np.uint64(unit + 3)]
        store(address(hidden) + offset, larger((first + second) + (third + fourth), 0))


@inlined
def one_output(weights: Weights, hidden: np.ndarray, output: int) -> np.float32:
    sums, own = spread(0), address(weights.by_output[np.uint64(output)])
    for offset in range(0, 4 * len(hidden), BYTES):
        sums = sums + load(address(hidden) + offset) * load(own + offset)
    return weights.output_bias[np.uint64(output)] + total(sums)


@inlined
def all_outputs(weights: Weights, hidden: np.ndarray, outputs: np.ndarray) -> None:
    for output in range(np.uint64(len(outputs))):
        outputs[output] = weights.output_bias[output]
    for unit in range(len(hidden)):
        value, row = hidden[unit], weights.outputs[unit]
        if value > 0:
            for output in range(np.uint64(len(outputs))):
                outputs[output] += value * row[output]


@inlined
def cell_output(weights: Weights, activations: np.ndarray, output: int, cell: int) -> np.float32:
    product = product_of_shorts(
        address(activations[np.uint64(cell)]), address(weights.on_cells[np.uint64(output)])
    )
    return np.float32(product) * np.float32(weights.cell_unit)
