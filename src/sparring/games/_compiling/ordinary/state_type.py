"""The Numba type of a state. Numba's own has no room for an array of truth values."""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.datamodel.models import NestedArrayModel
from numba.extending import register_model


class _NestedBools(types.NestedArray):
    """Numba asks the items for their width, which only its numbers know."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        types.Array.__init__(self, types.boolean, len(shape), "C", name=f"nestedarray(bool, {shape})")

    @property
    def size(self) -> int:
        return 1

    def copy(self, *arguments: Any, **changes: Any) -> types.Array:
        return types.Array(types.boolean, self.ndim, "C").copy(*arguments, **changes)


register_model(_NestedBools)(NestedArrayModel)


def state_type(dtype: np.dtype) -> types.Record:
    fields = []
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        is_bools = kind.shape and kind.base == np.bool_
        fields.append(
            (
                name,
                {"type": _NestedBools(kind.shape) if is_bools else numba.from_dtype(kind), "offset": offset},
            )
        )
    return types.Record(fields, dtype.itemsize, aligned=True)
