"""The dense rest of the sparse network: one hidden layer in integers, and the heads in floats."""

import numpy as np

from sparring._support.compiling import inlined
from sparring._support.short_vectors import SUM_COUNT, add_pair_products, add_sums, no_sums, store_as_floats
from sparring._support.vectors import address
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
        total = add_sums(add_sums(first, second), add_sums(third, fourth))
        store_as_floats(address(hidden) + 4 * SUM_COUNT * group, total)


@inlined
def _rectified(weights: Weights, hidden: np.ndarray, unit: int) -> np.float32:
    return max(np.float32(0), hidden[unit] * weights.hidden_units[unit] + weights.hidden_bias[unit])


@inlined
def first_output(weights: Weights, hidden: np.ndarray) -> float:
    """The value, before its tanh."""
    even, odd = weights.output_bias[0], np.float32(0)
    for unit in range(0, len(hidden), 2):
        even += _rectified(weights, hidden, np.uint64(unit)) * weights.outputs[np.uint64(unit), 0]
        odd += _rectified(weights, hidden, np.uint64(unit + 1)) * weights.outputs[np.uint64(unit + 1), 0]
    return even + odd


@inlined
def all_outputs(weights: Weights, hidden: np.ndarray, outputs: np.ndarray) -> None:
    for output in range(np.uint64(len(outputs))):
        outputs[output] = weights.output_bias[output]
    for unit in range(len(hidden)):
        value, row = _rectified(weights, hidden, unit), weights.outputs[unit]
        if value > 0:
            for output in range(np.uint64(len(outputs))):
                outputs[output] += value * row[output]
