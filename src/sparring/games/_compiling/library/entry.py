"""Where compiled code begins."""

from typing import Any

import numpy as np

from sparring.games import _contract as contract
from sparring.games._compiling.library.arrays import WORD, Array, row_strides
from sparring.games._compiling.library.primitives import each, load, stands_for, unchecked
from sparring.games._compiling.library.state import State

_BITS, _MOST_BITS = np.dtype(np.uint32), int(np.float32(contract.MOST_INPUT).view(np.uint32))


def enter(
    function: Any, constants: Any, dtype: Any, parameters: Any, state: int, first: int, second: int
) -> Any:
    """Each of the `parameters` is None for a whole number, or the type and shape of an array."""
    return function(*constants, State(dtype, state), *each(_argument, parameters, (first, second)))


def _argument(parameter: Any, word: int) -> Any:
    if parameter is None:
        return word
    dtype, shape = parameter
    return Array(dtype, np.ndarray, shape, row_strides(shape, dtype.itemsize), False, word)


@stands_for(contract.are_tame)
@unchecked
def _are_tame(values: Any) -> bool:
    """By their bits, which the machine can test many at a time."""
    wild = 0
    for index in range(values.size):
        wild |= _MOST_BITS - 1 - (load(values._address + 4 * index, _BITS, int) & 0x7FFFFFFF)
    return wild >= 0


@stands_for(contract.has_a_move)
@unchecked
def _has_a_move(mask: Any) -> bool:
    """Eight at a time."""
    for start in range(0, len(mask) - 7, 8):
        if load(mask._address + start, WORD, int):
            return True
    return any(mask._at(index) for index in range(len(mask) // 8 * 8, len(mask)))
