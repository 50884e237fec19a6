"""The state, whose fields are numbers and arrays in the kernel's own memory."""

from typing import Any

import numpy as np

from sparring.games._compiling.library.arrays import NUMBERS, Array, dtype_of
from sparring.games._compiling.library.primitives import (
    Library,
    decline,
    is_static,
    load,
    unchecked,
    while_compiling,
)
from sparring.games._state import FieldArray, PlainState

_WORD = np.dtype(np.int64)


@while_compiling
def _layout(dtype: Any, name: str) -> Any:
    kind, offset = dtype.fields[name]
    flavour = FieldArray if kind.base.kind in "iu" else np.ndarray
    return (
        dtype_of(np.zeros, 1, kind.base),
        flavour,
        kind.shape,
        np.empty(kind.shape, kind.base).strides,
        offset,
    )


class State(Library):
    _parts, _variant, _original = ("dtype", "_address"), 1, PlainState

    @unchecked
    def _field(self: Any, name: str) -> Any:
        dtype, flavour, shape, strides, offset = _layout(self.dtype, name)
        return Array(dtype, flavour, shape, strides, False, self._address + offset)

    def __getattr__(self, name: str) -> Any:
        field = self._field(name)
        return field if field.shape else load(field._address, field.dtype, _PYTHONS[field.dtype.kind])

    def __setattr__(self, name: str, value: Any) -> None:
        field = self._field(name)
        if not field.shape and (not isinstance(value, NUMBERS) or (field.dtype.kind == "b" and value < 0)):
            decline()
        field._assign(value)

    def __getitem__(self, name: str) -> Any:
        return self.__getattr__(name) if is_static(name) else decline()

    def __setitem__(self, name: str, value: Any) -> None:
        self.__setattr__(name, value) if is_static(name) else decline()

    def copy(self: Any) -> Any:
        words = Array(_WORD, np.ndarray, (self.dtype.itemsize // 8,), (8,), False, self._address)
        return State(self.dtype, words.copy()._address)


_PYTHONS = {"b": bool, "i": int, "u": int, "f": float}
