"""The sparse network's weights as integers, on scales at which no sum can overflow in any position."""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import kernel
from sparring._support.errors import NOT_A_NUMBER, EvaluatorError
from sparring._support.short_vectors import SHORT_COUNT, SUM_COUNT
from sparring._support.tensor_files import Arrays
from sparring._support.vectors import aligned
from sparring.networks._backends.sparse.rows import ACTIVATION_ONE, ROW_ONE
from sparring.networks._models.patterns import POOLING_SCALE, ROW_WIDTH

_MOST_SHORT, _MOST_SUM = 2**15 - 1, 2**31 - 1
_FINEST_ONE = 2048
_COARSEST_ONE = 256  # below this, rounding would be heard in the values
_STRETCHED_ONE = 2**14  # activations are stretched to about this before they are squared
_MOST_ON_CELLS = _MOST_SUM // (ROW_WIDTH * ACTIVATION_ONE)
_NO_ROWS = np.zeros((0, ROW_WIDTH), np.float32)


class Weights(NamedTuple):
    """Units and hidden units are padded with zeros to whole vectors."""

    rows: np.ndarray  # int16 (inputs, units), for inputs that are 1
    float_rows: np.ndarray  # (inputs, units) on the same scale, for inputs of any other value
    bias: np.ndarray  # int32 (units,)
    hidden: np.ndarray  # int16 (hidden / SUM_COUNT, units / 2, SUM_COUNT, 2)
    hidden_units: np.ndarray  # (hidden,) what 1 in each hidden unit's sum is worth
    hidden_bias: np.ndarray  # (hidden,)
    outputs: np.ndarray  # (hidden, outputs) the heads side by side, the value first if there is one
    output_bias: np.ndarray  # (outputs,)
    by_output: np.ndarray  # (outputs, hidden) the same
    pattern_rows: np.ndarray  # int16 (rows, ROW_WIDTH)
    from_pool: np.ndarray  # (ROW_WIDTH, hidden), or with no patterns (0, hidden)
    on_cells: np.ndarray  # int16 (outputs of a cell, ROW_WIDTH)
    cell_unit: float  # what 1 in a product with those is worth
    one: int  # stands for 1 in the accumulator
    stretch: int  # multiplies a clipped accumulator before it is squared
    fits_shorts: bool  # if not, all inputs take the 32-bit way


def quantise(weights: Arrays, heads: list[str]) -> Weights:
    """`weights` are those of `SparseNetwork`."""
    rows, bias = weights.get("rows", np.zeros((0, 0))), weights.get("bias", np.zeros(0))
    hidden, from_pool = np.split(weights["hidden.weight"], [len(bias)], axis=1)
    outputs, output_bias, on_cells = (
        np.concatenate([weights.get(f"heads.{name}.{part}", _NO_ROWS) for name in heads])
        for part in ("weight", "bias", "on_cells")
    )
    tables = weights.get("patterns.rows", _NO_ROWS)
    pattern_rows = aligned(tables.shape, np.int16)
    small = (array for array in weights.values() if array is not tables)
    is_finite = not len(tables) or _round_rows(tables.ravel(), pattern_rows.ravel())
    if not (is_finite and all(np.isfinite(own).all() for own in small)):
        raise EvaluatorError(NOT_A_NUMBER)
    cell_unit = float(np.abs(on_cells).max(initial=1e-6)) / _MOST_ON_CELLS
    units = math.ceil(len(bias) / SHORT_COUNT) * SHORT_COUNT
    width = math.ceil(len(hidden) / SUM_COUNT) * SUM_COUNT

    # The accumulator is furthest from 0 if just the inputs whose weights have one sign are set.
    reach = np.maximum(rows.clip(min=0).sum(0), -rows.clip(max=0).sum(0)) + np.abs(bias)
    rounding = (len(rows) + 1) / 2
    finest = int((_MOST_SHORT - rounding) / max(reach.max(initial=0), 1e-6))
    one = min(_FINEST_ONE, max(_COARSEST_ONE, finest))
    stretch = _STRETCHED_ONE // one
    highest_activation = (one * stretch) ** 2 / 2**16

    sizes = np.abs(hidden).astype(np.float64) + 1e-12
    largest, total = sizes.max(1, initial=1e-12), sizes.sum(1, initial=1e-12)
    scales = np.minimum(_MOST_SHORT / largest, (_MOST_SUM / highest_activation - units) / total)
    whole_hidden = _padded(np.rint(hidden * scales[:, None]), (width, units), np.int16)
    paired = whole_hidden.reshape(width // SUM_COUNT, SUM_COUNT, units // 2, 2).transpose(0, 2, 1, 3)
    return Weights(
        rows=_padded(np.rint(rows * one).clip(-_MOST_SHORT, _MOST_SHORT), (len(rows), units), np.int16),
        float_rows=_padded(rows * one, (len(rows), units), np.float32),
        bias=_padded(np.rint(bias * one).clip(-(2**29), 2**29), (units,), np.int32),
        hidden=_padded(paired, paired.shape, np.int16),
        hidden_units=_padded(1 / (scales * highest_activation), (width,), np.float32),
        hidden_bias=_padded(weights["hidden.bias"], (width,), np.float32),
        outputs=_padded(outputs.T, (width, len(outputs)), np.float32),
        output_bias=_padded(output_bias, output_bias.shape, np.float32),
        by_output=_padded(outputs, (len(outputs), width), np.float32),
        pattern_rows=pattern_rows,
        from_pool=_padded(
            from_pool.T * POOLING_SCALE / ACTIVATION_ONE, (from_pool.shape[1], width), np.float32
        ),
        on_cells=_padded(np.rint(on_cells / cell_unit), on_cells.shape, np.int16),
        cell_unit=cell_unit / ACTIVATION_ONE,
        one=one,
        stretch=stretch,
        fits_shorts=finest >= _COARSEST_ONE,
    )


@kernel
def _round_rows(rows: np.ndarray, rounded: np.ndarray) -> bool:
    """Returns whether all are numbers. The tables are large, so they are gone through only once."""
    faults, limit = 0, np.float32(_MOST_SHORT)
    for index in range(np.uint64(len(rows))):
        faults += not abs(rows[index]) < np.float32(np.inf)
        rounded[index] = np.int32(np.rint(min(limit, max(-limit, rows[index] * np.float32(ROW_ONE)))))
    return faults == 0


def _padded(values: np.ndarray, shape: tuple[int, ...], kind: type) -> np.ndarray:
    array = aligned(shape, kind)
    array.fill(0)
    array[tuple(map(slice, values.shape))] = values
    return array
