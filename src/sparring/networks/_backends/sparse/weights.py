"""The sparse network's weights as integers, on scales at which no sum can overflow in any position."""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.errors import NOT_A_NUMBER, EvaluatorError
from sparring._support.short_vectors import SHORT_COUNT, SUM_COUNT
from sparring._support.vectors import aligned

_MOST_SHORT, _MOST_SUM = 2**15 - 1, 2**31 - 1
_FINEST_ONE = 2048
_COARSEST_ONE = 256  # below this, rounding would be heard in the values
_STRETCHED_ONE = 2**14  # activations are stretched to about this before they are squared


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
    one: int  # stands for 1 in the accumulator
    stretch: int  # multiplies a clipped accumulator before it is squared
    fits_shorts: bool  # if not, all inputs take the 32-bit way


def quantise(
    rows: np.ndarray,  # (inputs, units)
    bias: np.ndarray,
    hidden: np.ndarray,  # (hidden, units)
    hidden_bias: np.ndarray,
    outputs: np.ndarray,  # (outputs, hidden)
    output_bias: np.ndarray,
) -> Weights:
    if not all(np.isfinite(part).all() for part in (rows, bias, hidden, hidden_bias, outputs, output_bias)):
        raise EvaluatorError(NOT_A_NUMBER)
    units = math.ceil(len(bias) / SHORT_COUNT) * SHORT_COUNT
    width = math.ceil(len(hidden) / SUM_COUNT) * SUM_COUNT

    # The accumulator is furthest from 0 if just the inputs whose weights have one sign are set.
    reach = np.maximum(rows.clip(min=0).sum(0), -rows.clip(max=0).sum(0)) + np.abs(bias)
    rounding = (len(rows) + 1) / 2
    finest = int((_MOST_SHORT - rounding) / max(reach.max(), 1e-6))
    one = min(_FINEST_ONE, max(_COARSEST_ONE, finest))
    stretch = _STRETCHED_ONE // one
    highest_activation = (one * stretch) ** 2 / 2**16

    sizes = np.abs(hidden).astype(np.float64) + 1e-12
    scales = np.minimum(_MOST_SHORT / sizes.max(1), (_MOST_SUM / highest_activation - units) / sizes.sum(1))
    whole_hidden = _padded(np.rint(hidden * scales[:, None]), (width, units), np.int16)
    paired = whole_hidden.reshape(-1, SUM_COUNT, units // 2, 2).transpose(0, 2, 1, 3)
    return Weights(
        rows=_padded(np.rint(rows * one).clip(-_MOST_SHORT, _MOST_SHORT), (len(rows), units), np.int16),
        float_rows=_padded(rows * one, (len(rows), units), np.float32),
        bias=_padded(np.rint(bias * one).clip(-(2**29), 2**29), (units,), np.int32),
        hidden=_padded(paired, paired.shape, np.int16),
        hidden_units=_padded(1 / (scales * highest_activation), (width,), np.float32),
        hidden_bias=_padded(hidden_bias, (width,), np.float32),
        outputs=_padded(outputs.T, (width, len(outputs)), np.float32),
        output_bias=_padded(output_bias, output_bias.shape, np.float32),
        one=one,
        stretch=stretch,
        fits_shorts=finest >= _COARSEST_ONE,
    )


def _padded(values: np.ndarray, shape: tuple[int, ...], kind: type) -> np.ndarray:
    array = aligned(shape, kind)
    array.fill(0)
    array[tuple(map(slice, values.shape))] = values
    return array
