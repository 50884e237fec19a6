"""Where compiled code begins."""

from typing import Any

import numpy as np

from sparring.games._compiling.library.arrays import Array, State, row_strides
from sparring.games._compiling.library.primitives import each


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
