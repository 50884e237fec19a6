"""NumPy's functions that make arrays, and that find places in them."""

from typing import Any

import numpy as np

from sparring.games._compiling.library import arrays, primitives
from sparring.games._compiling.library.arrays import LISTS, WORD, as_array, dtype_of, empty, indices
from sparring.games._compiling.library.primitives import decline, each, stands_for, word
from sparring.games._compiling.library.sequences import WHOLE


def with_method(function: Any, *aliases: Any) -> Any:
    """It stands for a function of NumPy, and for the array's method of that name."""

    def register(own: Any) -> Any:
        setattr(arrays.Array, function.__name__, own)
        return stands_for(function, *aliases)(own)

    return register


def _shape(shape: Any) -> Any:
    return (word(shape),) if isinstance(shape, WHOLE) else each(word, shape)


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
stands_for(np.isin)(lambda a, items: (as_array(a)[..., None] == np.ravel(items)).any(-1))
stands_for(np.fromiter)(lambda items, dtype: np.array(list(items), dtype))
stands_for(np.outer)(lambda a, b: np.asarray(a).ravel()[:, None] * np.asarray(b).ravel())


@with_method(np.argsort)
def _argsort(a: Any, *, kind: Any = None) -> Any:
    """Unless it is to be stable, NumPy has its own order for equal numbers."""
    if (a := as_array(a)).ndim != 1 or (kind != "stable" and len(np.unique(a)) < len(a)):
        decline()
    return np.array(sorted(range(len(a)), key=a._at), np.int64)


stands_for(np.setdiff1d)(lambda a, b: np.unique(a)[~np.isin(np.unique(a), b)])
arrays.Array.sort = lambda self: self._assign(np.sort(self))
with_method(np.clip)(lambda a, low, high: np.minimum(np.maximum(a, low), high))
_COUNT = type(np.count_nonzero(np.zeros(1)))


@stands_for(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None) -> Any:
    return (_COUNT if axis is None else np.asarray)(np.sum(as_array(a) != 0, axis))


@stands_for(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    (made := empty(_shape(shape), dtype_of(np.array, fill_value, dtype)))._assign(fill_value)
    return made


@stands_for(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    a = as_array(a)
    (made := empty(a.shape, dtype_of(np.zeros_like, a, dtype), a._flavour))._assign(fill_value)
    return made


@stands_for(np.asarray, np.ascontiguousarray)
def _asarray(a: Any, dtype: Any = None) -> Any:
    if isinstance(a, np.ndarray) and dtype_of(np.asarray, a, dtype) == a.dtype:
        return arrays.Array(a.dtype, np.ndarray, a.shape, a.strides, a._is_constant, a._address)
    return np.array(a, dtype)


@stands_for(np.array)
def _array(value: Any, dtype: Any = None) -> Any:
    if not isinstance(value, (*arrays.NUMBERS, *LISTS, np.ndarray)):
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
    if dtype_of(np.add, first + step, stop or 0) != WORD:
        decline()
    return np.array(range(first, stop, step) if stop is not None else range(first), dtype or WORD)


@primitives.outlined
def _places(array: Any) -> Any:
    made, count = empty((array.size, array.ndim), WORD), 0
    for index in indices(array.shape):
        if arrays.operand(array, index):
            for axis in primitives.unrolled(range(array.ndim)):
                primitives.store(made._address_of((count, axis)), WORD, index[axis])
            count += 1
    return made._view((count, array.ndim), made.strides, 0)


stands_for(np.argwhere)(lambda a: _places(as_array(a)))


@with_method(np.nonzero)
def _nonzero(a: Any) -> Any:
    places = np.argwhere(a).T
    return each(places._at, tuple(range(len(places))))


@stands_for(np.array_equal)
def _array_equal(a: Any, b: Any) -> bool:
    a, b = as_array(a), as_array(b)
    return a.shape == b.shape and bool((a == b).all())


@stands_for(np.unravel_index)
def _unravel_index(index: Any, shape: Any) -> Any:
    if not isinstance(index, WHOLE):
        decline()
    if not 0 <= index < arrays.size_of(shape):
        raise ValueError
    axes = tuple(range(len(shape)))
    return each(lambda axis: np.int64(word(index) // arrays.size_of(shape[axis + 1 :]) % shape[axis]), axes)


@stands_for(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: Any = 0) -> Any:
    if (x := as_array(x)).ndim != 1 or (x.size and x.min() < 0):
        decline()
    counts = np.zeros(max(minlength, word(x.max()) + 1 if x.size else 0), WORD if weights is None else float)
    for value, weight in zip(x, np.ones(len(x), WORD) if weights is None else weights, strict=True):
        counts[value] += weight
    return counts


@stands_for(np.sort)
def _sort(a: Any, axis: Any = -1) -> Any:
    made = as_array(a).copy()
    rows = np.moveaxis(made, axis, -1)
    for index in indices(rows.shape[:-1]):
        rows._select(index)[0][:] = sorted(rows._select(index)[0])
    return made


@stands_for(np.unique)
def _unique(a: Any, *, return_counts: Any = False) -> Any:
    ordered = np.sort(np.ravel(a))
    starts = np.array([n for n in range(len(ordered)) if not n or ordered[n] != ordered[n - 1]], WORD)
    return (ordered[starts], np.diff(np.append(starts, len(ordered)))) if return_counts else ordered[starts]
