"""NumPy's functions. Those that only move numbers about ask NumPy once where each one goes."""

import functools
import itertools
import operator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparring.games._compiling.library.arrays import (
    LISTS,
    NUMBERS,
    Array,
    as_array,
    dtype_of,
    elementwise,
    empty,
    indices,
    mapped,
    operand,
    size_of,
)
from sparring.games._compiling.library.primitives import (
    ask_python,
    decline,
    each,
    fixed,
    is_fixed,
    is_static,
    outlined,
    stands_for,
    store,
    unrolled,
    word,
)
from sparring.games._compiling.library.sequences import WHOLE

_WORD = np.dtype(np.int64)


def _with_method(function: Any, *aliases: Any) -> Any:
    """It stands for a function of NumPy, and for the array's method of that name."""

    def register(own: Any) -> Any:
        setattr(Array, function.__name__, own)
        return stands_for(function, *aliases)(own)

    return register


def _shape(shape: Any) -> Any:
    return (word(shape),) if isinstance(shape, WHOLE) else each(word, fixed(shape))


def _filled(made: Any, value: Any) -> Any:
    made._assign(value)
    return made


stands_for(np.zeros, np.empty)(lambda shape, dtype=float: np.full(shape, 0, dtype))
stands_for(np.ones)(lambda shape, dtype=float: np.full(shape, 1, dtype))
stands_for(np.zeros_like, np.empty_like)(lambda a, dtype=None: np.full_like(a, 0, dtype))
stands_for(np.ones_like)(lambda a, dtype=None: np.full_like(a, 1, dtype))
stands_for(np.copy)(lambda a: np.array(a))
stands_for(np.ravel)(lambda a: as_array(a).ravel())
stands_for(np.reshape)(lambda a, shape: as_array(a).reshape(shape))
stands_for(np.ndindex)(lambda first, *others: indices(_shape((first, *others) if others else first)))
stands_for(np.ndenumerate)(lambda a: ((index, np.asarray(a)[index]) for index in indices(a.shape)))
stands_for(np.flatnonzero)(lambda a: np.nonzero(np.ravel(a))[0])
stands_for(np.isin)(
    lambda a, items: (
        mapped(lambda x: x in items, np.dtype(bool), as_array(a))
        if isinstance(items, (list, tuple))
        else decline()
    )
)
stands_for(np.outer)(lambda a, b: np.asarray(a).ravel()[:, None] * np.asarray(b).ravel())
stands_for(np.count_nonzero)(lambda a, axis=None: _count_type(axis)(np.sum(as_array(a) != 0, axis)))
_with_method(np.trace)(lambda a: np.diagonal(a).sum())
_with_method(np.clip)(lambda a, low, high: np.minimum(np.maximum(a, low), high))
_COUNT = type(np.count_nonzero(np.zeros(1)))


def _count_type(axis: Any) -> Any:
    return _COUNT if axis is None else np.asarray


@stands_for(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _filled(empty(_shape(shape), dtype_of(np.array, fill_value, dtype)), fill_value)


@stands_for(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    a = as_array(a)
    return _filled(empty(a.shape, dtype_of(np.zeros_like, a, dtype), a._flavour), fill_value)


@stands_for(np.asarray, np.ascontiguousarray)
def _asarray(a: Any, dtype: Any = None) -> Any:
    if isinstance(a, np.ndarray) and dtype_of(np.asarray, a, dtype) == a.dtype:
        return Array(a.dtype, np.ndarray, a.shape, a.strides, a._is_constant, a._address)
    return np.array(a, dtype)


@stands_for(np.array)
def _array(value: Any, dtype: Any = None) -> Any:
    if not isinstance(value, (*NUMBERS, *LISTS, np.ndarray)):
        decline()
    if isinstance(value, LISTS) and not value:
        return empty((0,), dtype_of(np.zeros, 0, dtype))
    made = empty(_nested_shape(value), dtype_of(np.array, value, dtype))
    _fill_nested(made, value, dtype is None)
    return made


def _nested_shape(value: Any) -> Any:
    if isinstance(value, LISTS):
        return (len(value), *_nested_shape(value[0]))
    return value.shape if isinstance(value, np.ndarray) else ()


def _fill_nested(target: Any, value: Any, is_inferred: bool) -> None:
    """Where the items are of several kinds, the type that was inferred holds only if the first has it."""
    if isinstance(value, LISTS):
        if len(value) != len(target):
            raise ValueError
        for index, item in enumerate(value):
            _fill_nested(target._select(index)[0], item, is_inferred and index == 0)
    elif _nested_shape(value) != target.shape or (is_inferred and dtype_of(np.array, value) != target.dtype):
        raise NotImplementedError
    else:
        target._copy_from(value)


@stands_for(np.arange)
def _arange(first: Any, stop: Any = None, step: Any = 1, dtype: Any = None) -> Any:
    if dtype_of(np.add, first + step, stop or 0) != _WORD:
        decline()
    return np.array(range(first, stop, step) if stop is not None else range(first), dtype or _WORD)


def _least(a: Any, b: Any) -> Any:
    return a if a <= b or a != a else b


def _most(a: Any, b: Any) -> Any:
    return a if a >= b or a != a else b


for _ufunc, _function in {
    **{np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul, np.equal: operator.eq},
    **{np.minimum: _least, np.maximum: _most, np.abs: lambda a: a if isinstance(a, np.bool_) else abs(a)},
    np.sign: lambda a: 1 if a > 0 else -1 if a < 0 else a + 0,
    np.logical_not: lambda a: not a,
    np.logical_and: lambda a, b: bool(a) and bool(b),
    np.logical_or: lambda a, b: bool(a) or bool(b),
}.items():
    stands_for(_ufunc)(elementwise(_ufunc, _function))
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
    def reduce(a: Any, axis: Any = None) -> Any:
        a = as_array(a)
        # The order of a sum matters unless it is exact.
        if not is_static(axis) or (original is np.sum and a.dtype.kind == "f" and not _are_round(a)):
            decline()
        return _reduced(a, axis, function, dtype_of(original, a))

    _with_method(original)(reduce)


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


@stands_for(np.argwhere)
def _argwhere(a: Any) -> Any:
    return _places(as_array(a))


@outlined
def _places(array: Any) -> Any:
    made, count = empty((array.size, array.ndim), _WORD), 0
    for index in indices(array.shape):
        if operand(array, index):
            for axis in unrolled(range(array.ndim)):
                store(made._address_of((count, axis)), _WORD, index[axis])
            count += 1
    return made._view((count, array.ndim), made.strides, 0)


@_with_method(np.nonzero)
def _nonzero(a: Any) -> Any:
    places = np.argwhere(a).T
    return each(places._at, tuple(range(len(places))))


@stands_for(np.array_equal)
def _array_equal(a: Any, b: Any) -> bool:
    a, b = as_array(a), as_array(b)
    return a.shape == b.shape and bool((a == b).all())


@stands_for(np.unravel_index)
def _unravel_index(index: Any, shape: Any) -> Any:
    if not isinstance(index, WHOLE) or not is_fixed(shape) or not 0 <= index < size_of(shape):
        decline()
    return each(
        lambda axis: np.int64(word(index) // size_of(shape[axis + 1 :]) % shape[axis]),
        tuple(range(len(shape))),
    )


@stands_for(np.ravel_multi_index)
def _ravel_multi_index(index: Any, dims: Any) -> Any:
    total = 0
    for place, length in zip(index, dims, strict=True):
        total = total * length + (
            word(place) if isinstance(place, WHOLE) and 0 <= place < length else decline()
        )
    return np.int64(total)


@stands_for(np.bincount)
def _bincount(x: Any, minlength: Any = 0) -> Any:
    if (x := as_array(x)).ndim != 1 or (x.size and x.min() < 0):
        decline()
    counts = np.zeros(max(minlength, word(x.max()) + 1 if x.size else 0), _WORD)
    for value in x:
        counts[value] += 1
    return counts


@_with_method(np.cumsum)
def _cumsum(a: Any) -> Any:
    return np.array(list(itertools.accumulate(_as_number(x) for x in np.ravel(a))), dtype_of(np.cumsum, a))


@stands_for(np.sort)
def _sort(a: Any) -> Any:
    made = as_array(a).copy()
    made[:] = sorted(made) if made.ndim == 1 else decline()
    return made


def _view_by(function: Any, shape: Any, strides: Any, *arguments: Any) -> Any:
    room = np.zeros(2 * (reach := sum(abs(a * b) for a, b in zip(shape, strides, strict=True))) + 1, np.uint8)
    view = function(np.ndarray(shape, np.uint8, room, reach, strides), *arguments)
    return view.shape, view.strides, view.ctypes.data - room.ctypes.data - reach


def _viewed(function: Any, array: Any, *arguments: Any) -> Any:
    array = as_array(array)
    return array._view(*ask_python(_view_by, function, array.shape, array.strides, *arguments))


stands_for(np.rot90)(lambda m, k=1, axes=(0, 1): _viewed(np.rot90, m, k, axes))
stands_for(np.flip)(lambda m, axis=None: _viewed(np.flip, m, axis))
stands_for(np.flipud)(lambda m: as_array(m)[::-1])
stands_for(np.fliplr)(lambda m: as_array(m)[:, ::-1])
stands_for(np.moveaxis)(lambda a, source, destination: _viewed(np.moveaxis, a, source, destination))
stands_for(np.diag)(lambda v, k=0: np.diagonal(v, k) if as_array(v).ndim == 2 else decline())
_with_method(np.transpose)(lambda a, *axes: _viewed(np.ndarray.transpose, a, *axes))
_with_method(np.swapaxes)(lambda a, first, second: _viewed(np.swapaxes, a, first, second))
_with_method(np.diagonal)(lambda a, offset=0: _viewed(np.diagonal, a, offset))


def _sources_by(function: Any, shape: Any, *arguments: Any) -> Any:
    """For each place in the result, the number of its source, counted from 1."""
    return function(np.arange(1, 1 + np.prod(shape)).reshape(shape), *arguments)


def _gathered(function: Any, array: Any, *arguments: Any) -> Any:
    if not all(each(lambda argument: not isinstance(argument, (list, np.ndarray)), arguments)):
        decline()
    array = as_array(array)
    numbers = np.zeros(1 + array.size, array.dtype)
    numbers[1:].reshape(array.shape)._copy_from(array)
    return numbers[ask_python(_sources_by, function, array.shape, *arguments)]


@stands_for(np.concatenate)
def _concatenate(given: Any, axis: Any = 0) -> Any:
    arrays = [as_array(array) for array in given] if is_static(axis) and axis is not None else decline()
    first, end = arrays[0], 0
    axis = range(first.ndim)[axis]
    made = empty(
        (*first.shape[:axis], sum(array.shape[axis] for array in arrays), *first.shape[axis:][1:]),
        dtype_of(_common, arrays),
    )
    for array in arrays:
        part = made._view(
            (*made.shape[:axis], array.shape[axis], *made.shape[axis:][1:]),
            made.strides,
            end * made.strides[axis],
        )
        if part.shape != array.shape:
            raise ValueError
        part._copy_from(array)
        end += array.shape[axis]
    return made


def _common(arrays: Any) -> Any:
    return np.zeros(0, np.result_type(*arrays))


@stands_for(np.stack)
def _stack(arrays: Any, axis: Any = 0) -> Any:
    made = np.concatenate([as_array(array)[None] for array in arrays])
    return made if axis == 0 else np.moveaxis(made, 0, axis).copy()


@stands_for(np.kron)
def _kron(a: Any, b: Any) -> Any:
    if (a := np.asarray(a)).ndim != 2 or (b := np.asarray(b)).ndim != 2:
        decline()
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), a.shape[1] * b.shape[1])


@stands_for(np.matmul, np.dot)
def _matmul(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    if (
        not 1 <= a.ndim <= 2
        or not 1 <= b.ndim <= 2
        or dtype_of(np.multiply, a, b) != _WORD
        or a.shape[-1] != len(b)
    ):
        decline()
    return (a * b).sum(-1) if b.ndim == 1 else (a[..., None] * b).sum(-2)


Array.__matmul__ = Array.dot = _matmul
stands_for(np.hstack)(lambda arrays: np.concatenate(arrays, 0 if as_array(arrays[0]).ndim == 1 else 1))
stands_for(np.vstack)(
    lambda rows: np.concatenate([row[None] if row.ndim == 1 else row for row in map(as_array, rows)])
)
stands_for(sliding_window_view)(
    lambda x, shape, axis=None: _viewed(sliding_window_view, np.asarray(x), shape, axis)
)
stands_for(np.roll)(lambda a, shift, axis=None: _gathered(np.roll, a, shift, axis))
stands_for(np.tile)(lambda a, reps: _gathered(np.tile, a, reps))
stands_for(np.pad)(lambda array, pad_width: _gathered(np.pad, array, pad_width))
_with_method(np.repeat)(lambda a, repeats, axis=None: _gathered(np.repeat, a, repeats, axis))
