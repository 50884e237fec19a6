"""Handing a kernel a large tuple of arrays as one address.

Numba unpacks every array of every argument on each call. For a search that costs as much as the work.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from sparring._support.compiling import kernel

_WORDS = 512  # room for about fifty arrays


class Pinned:
    """`address` is good for as long as this object lives."""

    def __init__(self, value: tuple, example: tuple) -> None:
        if numba.typeof(value) != numba.typeof(example):
            raise TypeError(f"a kernel would misread this {type(value).__name__}: {numba.typeof(value)}")
        self.value, self.words = value, np.zeros(_WORDS, np.uint64)
        self.address: int = self.words.ctypes.data
        _write(self.address, value)


def reader_of(example: tuple) -> Any:
    """A function for use in kernels, from an address to the pinned tuple, which is typed as `example`."""
    kind = numba.typeof(example)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()))

    @intrinsic
    def read(typing_context: Any, address: Any) -> Any:
        return kind(types.int64), generate

    return read


@intrinsic
def _store(typing_context: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[1].type) <= 8 * _WORDS
        builder.store(values[1], builder.inttoptr(values[0], values[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, value), generate


@kernel
def _write(address: int, value: tuple) -> None:
    _store(address, value)
