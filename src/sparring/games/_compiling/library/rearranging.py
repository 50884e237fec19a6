"""NumPy's functions that move numbers about. Many ask NumPy once where each one goes."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparring.games._compiling.library.array_functions import with_method
from sparring.games._compiling.library.arrays import (
    LISTS,
    NUMBERS,
    Array,
    as_array,
    dtype_of,
    empty,
    stretched,
)
from sparring.games._compiling.library.primitives import (
    ask_python,
    decline,
    each,
    is_static,
    stands_for,
    unrolled,
)

_WORD = np.dtype(np.int64)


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
with_method(np.transpose)(lambda a, *axes: _viewed(np.ndarray.transpose, a, *axes))
with_method(np.swapaxes)(lambda a, first, second: _viewed(np.swapaxes, a, first, second))
with_method(np.diagonal)(lambda a, offset=0, axis1=0, axis2=1: _viewed(np.diagonal, a, offset, axis1, axis2))
with_method(np.squeeze)(lambda a, axis=None: _viewed(np.squeeze, a, axis))
stands_for(np.expand_dims)(lambda a, axis: _viewed(np.expand_dims, a, axis))
stands_for(np.broadcast_to)(
    lambda array, shape: stretched(as_array(array), shape if isinstance(shape, tuple) else (shape,))
)


def _sources_by(function: Any, shape: Any, *arguments: Any) -> Any:
    """For each place in the result, the number of its source, counted from 1."""
    return function(np.arange(1, 1 + np.prod(shape)).reshape(shape), *arguments)


def _gathered(function: Any, array: Any, *arguments: Any, blank: Any = 0) -> Any:
    if not all(each(lambda argument: not isinstance(argument, (list, np.ndarray)), arguments)):
        decline()
    array = as_array(array)
    numbers = np.full(1 + array.size, blank, array.dtype)
    numbers[1:].reshape(array.shape)._copy_from(array)
    return numbers[ask_python(_sources_by, function, array.shape, *arguments)]


@stands_for(np.concatenate)
def _concatenate(given: Any, axis: Any = 0) -> Any:
    if axis is None:
        return np.concatenate([np.ravel(array) for array in given])
    arrays = [as_array(array) for array in given] if is_static(axis) else decline()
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
stands_for(np.tril)(lambda m, k=0: _gathered(np.tril, m, k))
stands_for(np.triu)(lambda m, k=0: _gathered(np.triu, m, k))
stands_for(np.delete)(lambda arr, obj, axis=None: _gathered(np.delete, arr, obj, axis))
stands_for(np.append)(lambda arr, values, axis=None: np.concatenate((arr, values), axis))
stands_for(np.column_stack)(
    lambda columns: np.hstack([a[:, None] if a.ndim == 1 else a for a in map(as_array, columns)])
)
with_method(np.take)(
    lambda a, places: np.ravel(a)[as_array(places)] if isinstance(places, LISTS) else np.ravel(a)[places]
)
stands_for(np.ix_)(lambda rows, columns: (_places(rows)[:, None], _places(columns)[None]))


stands_for(np.tensordot)(
    lambda a, b: (
        np.array(np.ravel(a) @ np.ravel(b))
        if as_array(a).ndim == 2 and as_array(a).shape == as_array(b).shape
        else decline()
    )
)
stands_for(np.meshgrid)(lambda x, y, *, indexing="xy": _grids(np.ravel(x), np.ravel(y), indexing))


def _grids(x: Any, y: Any, indexing: str) -> Any:
    if indexing == "xy":
        return _grids(y, x, "ij")[::-1]
    return stretched(x[:, None], (len(x), len(y))).copy(), stretched(y, (len(x), len(y))).copy()


@stands_for(np.convolve)
def _convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    if mode == "same" or len(v) > len(a):
        decline()
    return sliding_window_view(np.pad(a, len(v) - 1 if mode == "full" else 0), len(v)) @ as_array(v)[::-1]


def _places(given: Any) -> Any:
    return np.flatnonzero(given) if as_array(given).dtype.kind == "b" else as_array(given)


@stands_for(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = 0) -> Any:
    if mode not in ("constant", "edge", "wrap") or not isinstance(constant_values, NUMBERS):
        decline()
    return _gathered(np.pad, array, pad_width, mode, blank=constant_values)


with_method(np.repeat)(lambda a, repeats, axis=None: _gathered(np.repeat, a, repeats, axis))


def _terms_of(subscripts: str, shapes: Any) -> Any:
    """For each operand, the places of its factors: by place in the result, and then by term of the sum."""
    inputs, _, output = subscripts.replace(" ", "").partition("->")
    words = inputs.split(",")
    lengths = {
        letter: length
        for pair in zip(words, shapes, strict=True)
        for letter, length in zip(*pair, strict=True)
    }
    letters = [*output, *(letter for letter in lengths if letter not in output)]
    grid = dict(zip(letters, np.indices([lengths[letter] for letter in letters]), strict=True))
    shape = (*(lengths[letter] for letter in output), -1)
    return tuple(
        np.ravel_multi_index([grid[x] for x in word], own).reshape(shape)
        for word, own in zip(words, shapes, strict=True)
    )


@stands_for(np.einsum)
def _einsum(subscripts: Any, *given: Any) -> Any:
    arrays = each(as_array, given)
    dtype = dtype_of(np.einsum, subscripts, *arrays)
    if "->" not in subscripts or "." in subscripts or dtype.kind not in "iu":
        decline()
    products = np.int64(1)
    for factors in unrolled(
        each(
            lambda a, places: np.ravel(a)[places],
            arrays,
            ask_python(_terms_of, subscripts, each(lambda a: a.shape, arrays)),
        )
    ):
        products = products * factors
    return np.asarray(products.sum(-1), dtype)[()]
