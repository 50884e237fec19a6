"""Python's and NumPy's own functions and classes, written in Python and compiled along with the rules.

An error here needs no message, since Python runs the rule again and raises the real one.
`NotImplementedError` hands over to Python where that has no error.
"""

from sparring.games._compiling.library import (
    array_functions,
    functions,
    iterators,
    mappings,
    objects,
    rearranging,
    reductions,
    sets,
    texts,
)

__all__ = [
    "array_functions",
    "functions",
    "iterators",
    "mappings",
    "objects",
    "rearranging",
    "reductions",
    "sets",
    "texts",
]
