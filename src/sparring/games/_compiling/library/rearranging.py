"""NumPy's functions that move numbers about. Many ask NumPy once where each one goes."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view as windows

from sparring.games._compiling.library import arrays
from sparring.games._compiling.library.array_functions import with_method
from sparring.games._compiling.library.arrays import LISTS, WORD, as_array, dtype_of, empty
from sparring.games._compiling.library.primitives import ask_python, decline, each, is_static, stands_for


def _view_by(function: Any, shape: Any, strides: Any, *arguments: Any) -> Any:
    view = function(model := arrays.model_of(shape, strides), *arguments)
    return view.shape, view.strides, view.ctypes.data - model.ctypes.data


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
    parts = [as_array(array) for array in given] if is_static(axis) else decline()
    axis, end = range(parts[0].ndim)[axis], 0
    before, after = parts[0].shape[:axis], parts[0].shape[axis:][1:]
    made = empty((*before, sum(part.shape[axis] for part in parts), *after), dtype_of(_common, parts))
    for part in parts:
        target = made._view((*before, part.shape[axis], *after), made.strides, end * made.strides[axis])
        if target.shape != part.shape:
            raise ValueError
        target._copy_from(part)
        end += part.shape[axis]
    return made


def _common(parts: Any) -> Any:
    return np.zeros(0, np.result_type(*parts))


@stands_for(np.stack)
def _stack(given: Any, axis: Any = 0) -> Any:
    made = np.concatenate([as_array(array)[None] for array in given])
    return made if axis == 0 else np.moveaxis(made, 0, axis).copy()


@stands_for(np.kron)
def _kron(a: Any, b: Any) -> Any:
    if (a := np.asarray(a)).ndim != 2 or (b := np.asarray(b)).ndim != 2:
        decline()
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), a.shape[1] * b.shape[1])


@stands_for(np.matmul, np.dot)
def _matmul(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    are_flat = 1 <= a.ndim <= 2 and 1 <= b.ndim <= 2
    if not are_flat or dtype_of(np.multiply, a, b) != WORD or a.shape[-1] != len(b):
        decline()
    return (a * b).sum(-1) if b.ndim == 1 else (a[..., None] * b).sum(-2)


def _as_rows(array: Any) -> Any:
    return array[None] if array.ndim == 1 else array


arrays.Array.__matmul__ = arrays.Array.dot = _matmul
stands_for(np.hstack)(lambda given: np.concatenate(given, 0 if as_array(given[0]).ndim == 1 else 1))
stands_for(np.vstack)(lambda rows: np.concatenate([_as_rows(as_array(row)) for row in rows]))
stands_for(np.column_stack)(lambda columns: np.hstack([_as_rows(as_array(a).T).T for a in columns]))
stands_for(windows)(lambda x, shape, axis=None: _viewed(windows, np.asarray(x), shape, axis))
stands_for(np.roll)(lambda a, shift, axis=None: _gathered(np.roll, a, shift, axis))
stands_for(np.tile)(lambda a, reps: _gathered(np.tile, a, reps))
stands_for(np.tril)(lambda m, k=0: _gathered(np.tril, m, k))
stands_for(np.triu)(lambda m, k=0: _gathered(np.triu, m, k))
stands_for(np.delete)(lambda arr, obj, axis=None: _gathered(np.delete, arr, obj, axis))
stands_for(np.append)(lambda arr, values, axis=None: np.concatenate((arr, values), axis))
with_method(np.take)(lambda a, places: np.ravel(a)[as_array(places) if isinstance(places, LISTS) else places])
with_method(np.repeat)(lambda a, repeats, axis=None: _gathered(np.repeat, a, repeats, axis))


@stands_for(np.convolve)
def _convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    if mode == "same" or len(v) > len(a):
        decline()
    return windows(np.pad(a, len(v) - 1 if mode == "full" else 0), len(v)) @ as_array(v)[::-1]


@stands_for(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = 0) -> Any:
    if mode not in ("constant", "edge", "wrap") or not isinstance(constant_values, arrays.NUMBERS):
        decline()
    return _gathered(np.pad, array, pad_width, mode, blank=constant_values)
