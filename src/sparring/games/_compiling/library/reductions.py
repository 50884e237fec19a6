"""NumPy's functions of each number, and those that reduce an axis."""

import functools
import math
import operator
from typing import Any

import numpy as np

from sparring.games._compiling.library.array_functions import with_method
from sparring.games._compiling.library.arrays import as_array, dtype_of, elementwise, empty, indices, operand
from sparring.games._compiling.library.primitives import (
    ask_python,
    decline,
    each,
    is_static,
    outlined,
    stands_for,
    store,
    word,
)
from sparring.games._compiling.library.sequences import WHOLE

_WORD = np.dtype(np.int64)


def _least(a: Any, b: Any) -> Any:
    return a if a <= b or a != a else b


def _most(a: Any, b: Any) -> Any:
    return a if a >= b or a != a else b


_OPERATORS = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "truediv",
    np.mod: "mod",
    np.negative: "neg",
}
_OPERATORS |= {
    np.floor_divide: "floordiv",
    np.equal: "eq",
    np.not_equal: "ne",
    np.less: "lt",
    np.greater: "gt",
    np.invert: "invert",
}
_OPERATORS |= {
    np.bitwise_and: "and_",
    np.bitwise_or: "or_",
    np.bitwise_xor: "xor",
    np.left_shift: "lshift",
    np.right_shift: "rshift",
}
_UFUNCS: dict[Any, Any] = {ufunc: getattr(operator, name) for ufunc, name in _OPERATORS.items()} | {
    np.power: operator.pow,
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
        made = np.array(array, dtype_of(_accumulated, ufunc, as_array(array)))
        rows = np.swapaxes(made, 0, axis)
        for index in indices(rows.shape):
            if index[0]:
                rows[index] = function(rows[(index[0] - 1, *index[1:])], rows[index])
        return made

    def reduce(array: Any, axis: Any = 0) -> Any:
        if not as_array(array).size or not isinstance(axis, WHOLE) or as_array(array).dtype.kind == "f":
            decline()
        return np.moveaxis(accumulate(array, axis), axis, 0)[-1]

    def at(array: Any, places: Any, values: Any) -> None:
        lists = each(as_array, places if isinstance(places, tuple) else (places,))
        for row in zip(*lists, np.broadcast_to(values, lists[0].shape), strict=True):
            array[row[:-1]] = function(array[row[:-1]], row[-1])

    stands_for(ufunc)(elementwise(ufunc, function))
    for method in (accumulate, reduce, at):
        stands_for(getattr(ufunc, method.__name__))(method)


def _accumulated(ufunc: Any, array: Any) -> Any:
    return ufunc.accumulate(array)


for _pair in _UFUNCS.items():
    _register(*_pair)
with_method(np.cumsum)(lambda a, axis=None: np.add.accumulate(np.ravel(a) if axis is None else a, axis or 0))
with_method(np.cumprod)(
    lambda a, axis=None: np.multiply.accumulate(np.ravel(a) if axis is None else a, axis or 0)
)
with_method(np.trace)(lambda a, offset=0, axis1=0, axis2=1: np.diagonal(a, offset, axis1, axis2).sum(-1))
with_method(np.mean)(
    lambda a, axis=None: (
        np.sum(a, axis) / (as_array(a).size // np.size(np.sum(a, axis)))
        if dtype_of(np.mean, a) == np.float64
        else decline()
    )
)
stands_for(np.ptp)(lambda a, axis=None: np.max(a, axis) - np.min(a, axis))
stands_for(np.divmod)(lambda a, b: (np.floor_divide(a, b), np.mod(a, b)))
stands_for(np.size)(lambda a: as_array(a).size)


@stands_for(np.diff)
def _diff(a: Any, *, axis: Any = -1) -> Any:
    rows = np.swapaxes(a, 0, axis)
    return np.swapaxes(rows[1:] != rows[:-1] if rows.dtype.kind == "b" else rows[1:] - rows[:-1], 0, axis)


_choose = elementwise(np.where, lambda condition, x, y: x if condition else y)
stands_for(np.where)(
    lambda condition, *sides: as_array(_choose(condition, *sides)) if sides else np.nonzero(condition)
)


@outlined
def _reduced(array: Any, axis: Any, function: Any, dtype: Any) -> Any:
    """`function` takes an iterator over the numbers that give one result."""
    if axis is None:
        return dtype.type(function(operand(array, index) for index in indices(array.shape)))
    axes = each(lambda n: range(array.ndim)[n], axis if isinstance(axis, tuple) else (axis,))
    kept, summed = ask_python(_parted, array.ndim, axes)
    outer = array._view(each(array.shape.__getitem__, kept), each(array.strides.__getitem__, kept), 0)
    made = empty(outer.shape, dtype)
    for index in indices(outer.shape):
        offset = outer._address_of(index) - array._address
        part = array._view(
            each(array.shape.__getitem__, summed), each(array.strides.__getitem__, summed), offset
        )
        store(made._address_of(index), dtype, _reduced(part, None, function, dtype))
    return made if kept else made[()]


def _parted(count: int, axes: Any) -> Any:
    return tuple(axis for axis in range(count) if axis not in axes), axes


def _reduction(original: Any, function: Any) -> None:
    def reduce(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
        a = as_array(a)
        # The order of a sum matters unless it is exact.
        if not is_static(axis) or (original is np.sum and a.dtype.kind == "f" and not _are_round(a)):
            decline()
        result = _reduced(a, axis, function, dtype_of(original, a))
        return np.expand_dims(result, tuple(range(a.ndim)) if axis is None else axis) if keepdims else result

    with_method(original, *{np.min: [np.amin], np.max: [np.amax]}.get(original, []))(reduce)


def _are_round(array: Any) -> bool:
    return all(abs(x) * array.size < 2**16 and int(256 * x) == 256 * x for x in array.flat)


def _as_number(value: Any) -> Any:
    return int(value) if isinstance(value, (np.bool_, np.integer)) else value


_reduction(np.sum, lambda items: sum(_as_number(item) for item in items))
_reduction(
    np.prod, lambda items: functools.reduce(operator.mul, (word(_as_number(item)) for item in items), 1)
)
_reduction(np.any, lambda items: any(items))
_reduction(np.all, lambda items: all(items))
_reduction(np.min, lambda items: functools.reduce(_least, items))
_reduction(np.max, lambda items: functools.reduce(_most, items))
_reduction(np.argmin, lambda items: min(enumerate(items), key=lambda pair: pair[1])[0])
_reduction(np.argmax, lambda items: max(enumerate(items), key=lambda pair: pair[1])[0])
