"""A state as a user's rules see it in Python: its whole numbers are Python's own, and cannot wrap round."""

import ctypes
import functools
import struct
from collections.abc import Iterator
from typing import Any, ClassVar

import numba
import numpy as np
from numba.extending import typeof_impl

_GROWING = (np.add, np.subtract, np.multiply, np.left_shift, np.power)
_PRODUCTS = (np.dot, np.vdot, np.inner, np.tensordot, np.convolve, np.correlate, np.einsum)
_WRITERS = {np.copyto: 1, np.fill_diagonal: 1, np.putmask: 2, np.place: 2, np.put_along_axis: 2}  # the values
_LIMITS = {np.dtype(code): (np.iinfo(code).min, np.iinfo(code).max) for code in np.typecodes["AllInteger"]}


class FieldOverflowError(OverflowError):
    pass


class FieldArray(np.ndarray):
    """A field of whole numbers, or a view or copy of one. It counts in 64 bits, and checks what it stores."""

    field_name = ""

    def __array_finalize__(self, original: Any) -> None:
        self.field_name = getattr(original, "field_name", "")

    def __getitem__(self, key: Any) -> Any:
        found = np.ndarray.__getitem__(self, key)
        return int(found) if isinstance(found, np.integer) else found

    def __setitem__(self, key: Any, value: Any) -> None:
        _require_fit(self.field_name, self.dtype, value)
        np.ndarray.__setitem__(self, key, value)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, out: Any = None, **more: Any) -> Any:
        wide = [_widened(each) for each in inputs]
        if method == "at":
            ufunc.at(changed := wide[0].copy(), *wide[1:])
            inputs[0][...] = changed
            return None
        if out is not None:
            more["out"] = tuple(_widened(each) for each in out)
        is_at_risk = any(isinstance(each, FieldArray) and each.dtype == np.int64 for each in inputs)
        if is_at_risk and ufunc in _GROWING and method == "__call__":
            _require_fit(self.field_name, np.dtype(np.int64), ufunc(*(np.asarray(x, object) for x in wide)))
        result = getattr(ufunc, method)(*wide, **more)
        if out is None:
            return result
        for target, computed in zip(out, more["out"], strict=True):
            target[...] = computed
        return out[0] if len(out) == 1 else out

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function in _PRODUCTS:
            return function(*map(_widened, arguments), **keywords)
        if isinstance(arguments[0], FieldArray) and len(arguments) > _WRITERS.get(function, len(arguments)):
            _require_fit(arguments[0].field_name, arguments[0].dtype, arguments[_WRITERS[function]])
        return super().__array_function__(function, types, arguments, keywords)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)

    def fill(self, value: Any) -> None:
        self[...] = value

    def put(self, indices: Any, values: Any, mode: Any = "raise") -> None:
        _require_fit(self.field_name, self.dtype, values)
        super().put(indices, values, mode)

    @property
    def flat(self) -> Any:
        return _Flat(self)

    @flat.setter
    def flat(self, values: Any) -> None:
        _Flat(self)[:] = values

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __str__(self) -> str:
        return str(np.asarray(self))


class _Flat:
    def __init__(self, array: FieldArray) -> None:
        self.base = array

    def __len__(self) -> int:
        return self.base.size

    def __getitem__(self, key: Any) -> Any:
        found = np.ndarray.flat.__get__(self.base)[key]
        return int(found) if isinstance(found, np.integer) else found

    def __setitem__(self, key: Any, value: Any) -> None:
        _require_fit(self.base.field_name, self.base.dtype, value)
        np.asarray(self.base).flat[key] = value

    def __iter__(self) -> Iterator[Any]:
        return (each.item() for each in np.asarray(self.base).flat)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self.base, dtype).flatten()


def _widened(value: Any) -> Any:
    if not isinstance(value, FieldArray):
        return value
    is_narrow = value.dtype.kind in "iu" and value.itemsize < 8
    return np.asarray(value, np.int64 if is_narrow else None)


def _require_fit(field: str, dtype: np.dtype, value: Any) -> None:
    if dtype not in _LIMITS:
        return
    lowest, highest = _LIMITS[dtype]
    if type(value) is int and lowest <= value <= highest:
        return
    values = np.asarray(value, object if isinstance(value, list | tuple) else None)
    for extreme in map(int, (values.min(), values.max()) if values.size else ()):
        if not lowest <= extreme <= highest:
            advice = "give it a wider type" if dtype.itemsize < 8 else "no field is wider"
            raise FieldOverflowError(f"the field {field} is {dtype} and cannot hold {extreme}; {advice}")


class PlainState(ctypes.Structure):
    """The bytes of one state. `state_class` adds a property for each field."""

    dtype: ClassVar[np.dtype]

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(f"the state has no field {name}")
        ctypes.Structure.__setattr__(self, name, value)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    __setitem__ = __setattr__

    def copy(self, memo: Any = None) -> "PlainState":
        return type(self).from_buffer_copy(self)

    __copy__ = __deepcopy__ = copy

    def first_difference(self, other: "PlainState") -> str | None:
        """The name of a field."""
        mine, others = bytes(self), bytes(other)
        for name, (kind, offset, *_) in (self.dtype.fields or {}).items() if mine != others else ():
            if mine[offset : offset + kind.itemsize] != others[offset : offset + kind.itemsize]:
                return name
        return None

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={self[name]!r}' for name in self.dtype.names or ())})"


@typeof_impl.register(PlainState)
def _numba_type(state: PlainState, context: Any) -> Any:
    """A helper that its author compiled with Numba takes the state as a record."""
    return numba.from_dtype(state.dtype)


@functools.cache
def state_class(dtype: np.dtype) -> type[PlainState]:
    members: dict[str, Any] = {
        "dtype": dtype,
        "_fields_": [("_words", ctypes.c_int64 * (dtype.itemsize // 8))],
    }
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        members[name] = (_number_field if kind.kind in "biu" else _array_field)(name, kind, offset)
    return type("State", (PlainState,), members)


def _number_field(name: str, dtype: np.dtype, offset: int) -> property:
    layout = struct.Struct(dtype.char)

    def write(state: Any, value: Any) -> None:
        if dtype.kind != "b":
            _require_fit(name, dtype, value := int(value))
        elif type(value) is int and value < 0:  # `~True` is -2, which would be stored as true
            raise FieldOverflowError(f"the field {name} is bool and cannot hold {value}; write `not` for `~`")
        layout.pack_into(state, offset, value)

    return property(lambda state: layout.unpack_from(state, offset)[0], write)


def _array_field(name: str, dtype: np.dtype, offset: int) -> property:
    flavour = FieldArray if dtype.base.kind in "iu" else np.ndarray

    def view(state: Any) -> Any:
        array: Any = flavour(dtype.shape, dtype.base, state, offset)
        if flavour is FieldArray:
            array.field_name = name
        return array

    def write(state: Any, value: Any) -> None:
        view(state)[...] = value

    return property(view if dtype.shape else lambda state: view(state).item(), write)
