"""The state, whose fields are numbers and arrays in the kernel's own memory."""

from typing import Any

import numpy as np

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.arrays import NUMBERS, WORD, Array, dtype_of
from sparring.games._compiling.library.primitives import decline, is_static, load
from sparring.games._state import FieldArray, PlainState


@primitives.while_compiling
def _layout(dtype: Any, name: str) -> Any:
    kind, offset = dtype.fields[name]
    flavour, example = FieldArray if kind.base.kind in "iu" else np.ndarray, np.empty(kind.shape, kind.base)
    return dtype_of(np.asarray, example), flavour, kind.shape, example.strides, offset


class State(primitives.Library):
    _parts, _variant, _original = ("dtype", "_address"), 1, PlainState

    @primitives.unchecked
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
        words = Array(WORD, np.ndarray, (self.dtype.itemsize // 8,), (8,), False, self._address)
        return State(self.dtype, words.copy()._address)


_PYTHONS = {"b": bool, "i": int, "u": int, "f": float}
