"""NumPy's functions of each number, and those that reduce an axis."""

import functools
import math
import operator
from typing import Any

import numpy as np

from sparring.games._compiling.library import arrays, primitives
from sparring.games._compiling.library.array_functions import with_method
from sparring.games._compiling.library.arrays import as_array, dtype_of, empty, indices
from sparring.games._compiling.library.primitives import decline, each, stands_for, word
from sparring.games._compiling.library.sequences import WHOLE


def _least(a: Any, b: Any) -> Any:
    return a if a <= b or a != a else b


def _most(a: Any, b: Any) -> Any:
    return a if a >= b or a != a else b


_OPERATORS: dict[Any, str] = {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.divide: "truediv"}
_OPERATORS |= {np.floor_divide: "floordiv", np.mod: "mod", np.power: "pow", np.negative: "neg"}
_OPERATORS |= {np.equal: "eq", np.not_equal: "ne", np.less: "lt", np.greater: "gt"}
_OPERATORS |= {np.bitwise_and: "and_", np.bitwise_or: "or_", np.bitwise_xor: "xor", np.invert: "invert"}
_OPERATORS |= {np.left_shift: "lshift", np.right_shift: "rshift"}
_UFUNCS: dict[Any, Any] = {ufunc: getattr(operator, name) for ufunc, name in _OPERATORS.items()} | {
    np.square: lambda a: a * a,
    np.sqrt: lambda a: math.sqrt(a),
    np.floor: lambda a: math.floor(a),
    np.minimum: _least,
    np.maximum: _most,
    np.abs: lambda a: a if isinstance(a, np.bool_) else abs(a),
    np.sign: lambda a: 1 if a > 0 else -1 if a < 0 else a + 0,
    np.logical_not: lambda a: not a,
    np.logical_and: lambda a, b: bool(a) and bool(b),
    np.logical_or: lambda a, b: bool(a) or bool(b),
    np.logical_xor: lambda a, b: bool(a) != bool(b),
}


def _register(ufunc: Any, function: Any) -> None:
    def accumulate(array: Any, axis: Any = 0) -> Any:
        made = np.array(array, dtype_of(ufunc.accumulate, as_array(array)))
        rows = np.swapaxes(made, 0, axis)
        for index in indices(rows.shape):
            if index[0]:
                rows[index] = function(rows[(index[0] - 1, *index[1:])], rows[index])
        return made

    def reduce(array: Any, axis: Any = 0) -> Any:
        if not as_array(array).size or not isinstance(axis, WHOLE) or as_array(array).dtype.kind == "f":
            decline()
        return np.moveaxis(accumulate(array, axis), axis, 0)[-1]

    stands_for(ufunc)(arrays.elementwise(ufunc, function))
    stands_for(ufunc.accumulate)(accumulate)
    stands_for(ufunc.reduce)(reduce)


for _pair in _UFUNCS.items():
    _register(*_pair)
with_method(np.cumsum)(lambda a, axis=None: np.add.accumulate(np.ravel(a) if axis is None else a, axis or 0))
with_method(np.trace)(lambda a, offset=0, axis1=0, axis2=1: np.diagonal(a, offset, axis1, axis2).sum(-1))
stands_for(np.size)(lambda a: as_array(a).size)


@with_method(np.mean)
def _mean(a: Any, axis: Any = None) -> Any:
    total = np.sum(a, axis) if dtype_of(np.mean, a) == np.float64 else decline()
    return total / (np.size(a) // np.size(total))


@stands_for(np.diff)
def _diff(a: Any, *, axis: Any = -1) -> Any:
    rows = np.swapaxes(a, 0, axis)
    return np.swapaxes(rows[1:] != rows[:-1] if rows.dtype.kind == "b" else rows[1:] - rows[:-1], 0, axis)


_choose = arrays.elementwise(np.where, lambda condition, x, y: x if condition else y)
stands_for(np.where)(lambda mask, *sides: as_array(_choose(mask, *sides)) if sides else np.nonzero(mask))


@primitives.outlined
def _reduced(array: Any, axis: Any, function: Any, dtype: Any) -> Any:
    """`function` takes an iterator over the numbers that give one result."""
    if axis is None:
        return dtype.type(function(arrays.operand(array, index) for index in indices(array.shape)))
    axes = each(lambda n: range(array.ndim)[n], axis if isinstance(axis, tuple) else (axis,))
    kept, summed = primitives.ask_python(_parted, array.ndim, axes)
    outer, inner = _along(array, kept), _along(array, summed)
    made = empty(outer.shape, dtype)
    for index in indices(outer.shape):
        part = inner._view(inner.shape, inner.strides, outer._address_of(index) - array._address)
        primitives.store(made._address_of(index), dtype, _reduced(part, None, function, dtype))
    return made if kept else made[()]


def _along(array: Any, axes: Any) -> Any:
    return array._view(each(array.shape.__getitem__, axes), each(array.strides.__getitem__, axes), 0)


def _parted(count: int, axes: Any) -> Any:
    return tuple(axis for axis in range(count) if axis not in axes), axes


def _reduction(original: Any, function: Any) -> None:
    def reduce(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
        a = as_array(a)
        # The order of a sum matters unless it is exact.
        is_inexact = original is np.sum and a.dtype.kind == "f" and not _are_round(a)
        if not primitives.is_static(axis) or is_inexact:
            decline()
        result = _reduced(a, axis, function, dtype_of(original, a))
        return np.expand_dims(result, tuple(range(a.ndim)) if axis is None else axis) if keepdims else result

    with_method(original, *{np.min: [np.amin], np.max: [np.amax]}.get(original, []))(reduce)


def _are_round(array: Any) -> bool:
    return all(abs(x) * array.size < 2**16 and int(256 * x) == 256 * x for x in array.flat)


def _as_number(value: Any) -> Any:
    return int(value) if isinstance(value, (np.bool_, np.integer)) else value


_reduction(np.sum, lambda items: sum(_as_number(item) for item in items))
_reduction(np.prod, lambda items: math.prod(word(_as_number(item)) for item in items))
_reduction(np.any, lambda items: any(items))
_reduction(np.all, lambda items: all(items))
_reduction(np.min, lambda items: functools.reduce(_least, items))
_reduction(np.max, lambda items: functools.reduce(_most, items))
_reduction(np.argmin, lambda items: min(enumerate(items), key=lambda pair: pair[1])[0])
_reduction(np.argmax, lambda items: max(enumerate(items), key=lambda pair: pair[1])[0])
