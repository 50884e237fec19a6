"""Two changes to Numba's own workings, which hold only while a user's rule is being compiled."""

import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

from numba.core.interpreter import Interpreter
from numba.np import arrayobj

from sparring.games._compiling.ordinary.tables import implements

UNFOLDED = "unfolded"  # a variable whose name begins so keeps the temporary that it was assigned from


def _raise_wrong_shape(given: Any, wanted: Any) -> None:
    raise ValueError("cannot assign an array of another shape")


implements(_raise_wrong_shape)(lambda given, wanted: _raise_wrong_shape)


@contextlib.contextmanager
def numba_adjusted() -> Iterator[None]:
    """Hold Numba's lock around it."""
    is_kept = Interpreter._var_used_in_binop

    def keeps_temporary(interpreter: Any, name: str, value: Any) -> bool:
        return name.startswith(UNFOLDED) or is_kept(interpreter, name, value)

    with (
        # Numba drops the temporary in `f(x := y)`, though the call still needs it.
        mock.patch.object(Interpreter, "_var_used_in_binop", keeps_temporary),
        # Its message for `planes[0] = board == 1` of the wrong shape takes seconds to compile.
        mock.patch.object(arrayobj, "raise_with_shape_context", _raise_wrong_shape, create=True),
    ):
        yield
