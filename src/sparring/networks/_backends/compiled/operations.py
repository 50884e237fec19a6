"""The kernel that runs a compiled network: a list of operations, on one position after another.

A position's activations stay in the processor's first cache from the planes to the heads, which is where
the gain over a library's batched operators comes from. A matrix is (channels, tokens), so that a vector
holds several tokens and no sum runs across one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sparring._support.compiling import inlined, kernel
from sparring._support.vectors import (
    BYTES,
    floats_at,
    larger,
    load,
    low_bits_as_exponent,
    smaller,
    spread,
    square_root,
    store,
    tile_product,
)

PRODUCT, NORMALISE, SOFTMAX, GELU, GATHER, RECTIFY = range(6)
_SHAPE = ("kind", "rows", "vectors", "depth")  # `vectors` is the length of a row
_ADDRESSES = ("out", "source", "left", "bias", "added")
_BYTE_STEPS = ("stride", "source_stride", "row_step", "depth_step")
FIELDS = _SHAPE + _ADDRESSES + _BYTE_STEPS
OPERATION = np.dtype([(name, np.int64) for name in FIELDS])

_GELU_RANGE = 4.5  # beyond it the normal distribution's tail is under 4e-6
_ROUNDER = 1.5 * 2**23 + 127  # a sum with it keeps the whole part, as an exponent in its low bits


def _fitted(
    function: Callable[[float], float], degree: int, lowest: float, highest: float
) -> tuple[np.float32, ...]:
    """A polynomial's coefficients, from the highest power down."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, (lowest, highest))
    return tuple(np.float32(series.convert(kind=Polynomial).coef[::-1]))  # type: ignore[arg-type]


_POWER_OF_TWO = _fitted(lambda x: 2.0**x, 4, -0.5, 0.5)
# (Phi(x) - 1/2) / x, in x^2 scaled to -1..1.
_NORMAL = _fitted(
    lambda y: math.erf(_GELU_RANGE * math.sqrt(y + 1) / 2) / (_GELU_RANGE * math.sqrt(2 * y + 2)), 10, -1, 1
)


def _column_block(vectors: int) -> Any:
    four_rows, one_row = tile_product(4, vectors), tile_product(1, vectors)

    def multiply(op: np.record, row: int, offset: int, four: bool) -> None:
        place = row * op.stride + offset
        targets = (op.out + place, op.bias + 4 * row, op.added + place, op.stride)
        left = (op.left + row * op.row_step, op.row_step, op.depth_step)
        right = (op.source + offset, op.source_stride, op.depth)
        arguments = targets + left + right
        four_rows(arguments) if four else one_row(arguments)

    return inlined(multiply)


_one_vector, _two_vectors, _three_vectors = map(_column_block, (1, 2, 3))


@inlined
def _product(op: np.record) -> None:
    """out = bias + added + left @ source."""
    row = 0
    while row < op.rows:
        four, done = row + 4 <= op.rows, 0
        while op.vectors - done >= 3 and op.vectors - done != 4:
            _three_vectors(op, row, BYTES * done, four)
            done += 3
        while op.vectors - done >= 2:
            _two_vectors(op, row, BYTES * done, four)
            done += 2
        if done < op.vectors:
            _one_vector(op, row, BYTES * done, four)
        row += 4 if four else 1


@inlined
def _normalise(out: int, source: int, rows: int, stride: int, source_stride: int) -> None:
    """Layer normalisation, without its weights."""
    total = squares = spread(0)
    for row in range(rows):
        total = total + load(source + row * source_stride)
    mean = total / rows
    for row in range(rows):
        centred = load(source + row * source_stride) - mean
        squares = squares + centred * centred
    scale = 1 / square_root(squares / rows + 1e-5)
    for row in range(rows):
        store(out + row * stride, (load(source + row * source_stride) - mean) * scale)


@inlined
def _polynomial(coefficients: tuple, x: Any) -> Any:
    total = spread(coefficients[0])
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inlined
def _softmax(out: int, rows: int, stride: int) -> None:
    """It works in place, and to the base 2."""
    highest, total = load(out), spread(0)
    for row in range(rows):
        highest = larger(load(out + row * stride), highest)
    for row in range(rows):
        exponent = larger(-60, load(out + row * stride) - highest)
        rounded = exponent + _ROUNDER
        power = low_bits_as_exponent(rounded) * _polynomial(_POWER_OF_TWO, exponent - (rounded - _ROUNDER))
        store(out + row * stride, power)
        total = total + power
    scale = 1 / total
    for row in range(rows):
        store(out + row * stride, load(out + row * stride) * scale)


@inlined
def _gelu(out: int, rows: int, stride: int) -> None:
    for row in range(rows):
        x = larger(-_GELU_RANGE, load(out + row * stride))
        near = smaller(_GELU_RANGE, x)
        below = near * _polynomial(_NORMAL, near * near * (2 / _GELU_RANGE**2) - 1) + 0.5
        store(out + row * stride, x * below)


@inlined
def _gather(op: np.record) -> None:
    """out[i] = source[left[i]]; the places are whole numbers, kept as floats."""
    out, source, places = floats_at(op.out), floats_at(op.source), floats_at(op.left)
    for index in range(op.depth):
        out[index] = source[np.int32(places[index])]


@kernel
def run(operations: np.ndarray, inputs: int, planes: np.ndarray, outputs: int, results: np.ndarray) -> None:
    """Each row of `planes` is put at the address `inputs`, and its row of `results` read from `outputs`."""
    for position in range(len(planes)):
        for index in range(planes.shape[1]):
            floats_at(inputs)[index] = planes[position, index]
        for number in range(len(operations)):
            op = operations[number]
            if op.kind == PRODUCT:
                _product(op)
            elif op.kind == GATHER:
                _gather(op)
            else:
                for offset in range(0, BYTES * op.vectors, BYTES):
                    if op.kind == NORMALISE:
                        _normalise(op.out + offset, op.source + offset, op.rows, op.stride, op.source_stride)
                    elif op.kind == SOFTMAX:
                        _softmax(op.out + offset, op.rows, op.stride)
                    elif op.kind == RECTIFY:
                        store(op.out + offset, larger(0, load(op.source + offset)))
                    else:
                        _gelu(op.out + offset, op.rows, op.stride)
        for index in range(results.shape[1]):
            results[position, index] = floats_at(outputs)[index]
