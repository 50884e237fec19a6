"""How an object tells what it needs outside Python.

It gives a dict of arrays, plain values, `Pinned` tuples and the classes here, nested as it likes. JavaScript
gets the same dict, with typed arrays and functions in their places, and without the keys that begin with `_`.
"""

import os
from typing import Any, NamedTuple

import numpy as np

TARGET_VARIABLE = "SPARRING_COMPILES_FOR_WASM"
IS_FOR_WASM = TARGET_VARIABLE in os.environ  # such a process writes vector code that it cannot run

Part = dict[str, Any]
COUNT = object()  # an argument that stands for the number which JavaScript passes


class Rows(NamedTuple):
    """An argument that is the first `COUNT` rows of an array."""

    array: np.ndarray


class Call(NamedTuple):
    kernel: Any
    arguments: tuple


class Functions(NamedTuple):
    """An array of int64 that is to hold the addresses of these functions."""

    array: np.ndarray
    names: list[str]
    signature: str  # LLVM's, with {} for the name


class Source(NamedTuple):
    """LLVM's text. Each global in `arrays` is left undefined, and stands for that array."""

    text: str
    arrays: dict[str, np.ndarray]
