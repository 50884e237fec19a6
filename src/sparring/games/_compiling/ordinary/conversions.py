"""Calls that the rewriting puts around values. Each does what suits its argument's type, or nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.cpython.listobj import ListInstance
from numba.extending import intrinsic

from sparring.games._compiling.ordinary.empty_containers import Unfilled
from sparring.games._compiling.ordinary.faults import REPORTED
from sparring.games._compiling.ordinary.table_encoding import HEADER_WORDS
from sparring.games._compiling.ordinary.table_types import WORD, ConstantDict, ConstantList
from sparring.games._compiling.ordinary.tables import array_at, implements


def _cast(given: types.Type, wanted: types.Type) -> Callable[..., Any]:
    """Code that gives the first argument as another type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = (
            values[0]
            if isinstance(given, types.NestedArray)
            else context.cast(builder, values[0], given, wanted)
        )
        context.nrt.incref(builder, wanted, result)
        return result

    return generate


@intrinsic
def widened(typing_context: Any, value: Any) -> Any:
    """Python has one kind of whole number. With Numba's many, a tuple or a helper would have many types."""
    kind = _wide(value)
    return kind(value), _cast(value, kind)


def _wide(kind: types.Type) -> types.Type:
    kind = types.unliteral(kind)
    if isinstance(kind, types.Integer) and kind.signed:
        return types.int64
    if isinstance(kind, types.NestedArray):
        return types.Array(kind.dtype, kind.ndim, "C")
    if isinstance(kind, types.Tuple | types.UniTuple):
        return types.Tuple([item if isinstance(item, types.Array) else _wide(item) for item in kind])
    return kind


@intrinsic
def as_index(typing_context: Any, index: Any, container: Any) -> Any:
    """`container` is None where it is not at hand."""
    kind = index.type if isinstance(index, types.Optional) else index
    if isinstance(container, types.DictType | ConstantDict):
        return index(index, container), _cast(index, index)
    if isinstance(kind, types.Boolean) and not isinstance(container, types.Array):
        kind = types.int64
    if isinstance(index, types.Array) and index.dtype == types.boolean and index.ndim > 1:
        places = types.UniTuple(types.Array(types.intp, 1, "C"), index.ndim)

        def find_places(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return context.compile_internal(builder, lambda mask: np.nonzero(mask), places(index), values[:1])

        return places(index, container), find_places
    if not isinstance(index, types.List | ConstantList):
        return kind(index, container), _cast(index, kind)
    if getattr(container, "ndim", 1) > 1 and isinstance(index, types.List):  # it may stand for a tuple
        raise TypingError("a list, or a tuple of unknown length, cannot index several axes")
    if not isinstance(index.dtype, types.Integer | types.Boolean) or index == ConstantList(
        types.boolean, False
    ):
        raise TypingError("a list that is an index must hold whole numbers")
    view = types.Array(index.dtype, 1, "C", readonly=True)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(index, ConstantList):
            data, length = builder.gep(values[0], [WORD(HEADER_WORDS)]), builder.load(values[0])
        else:
            items = ListInstance(context, builder, index, values[0])
            context.nrt.incref(builder, index, values[0])  # the view must not outlive it
            data, length = items.data, items.size
        return array_at(context, builder, view, data, [length])

    return view(index, container), generate


@intrinsic
def comparable(typing_context: Any, value: Any) -> Any:
    """For `==`, which in Numba fails on None. None becomes a number, or a tuple of them, that no game has."""
    kind = _wide(value.type) if isinstance(value, types.Optional) else None
    if types.int64 not in (kind, getattr(kind, "dtype", None)) or not isinstance(
        kind, types.Integer | types.UniTuple
    ):
        return value(value), _cast(value, value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        optional, unused = context.make_helper(builder, value, values[0]), WORD(-(2**63))
        if isinstance(kind, types.UniTuple):
            unused = context.make_tuple(builder, kind, [unused] * len(kind))
        return builder.select(optional.valid, context.cast(builder, optional.data, value.type, kind), unused)

    return kind(value), generate


@intrinsic
def value_of(typing_context: Any, owner: Any) -> Any:
    """`owner.value`. An enum's member is its value already."""
    if "value" not in getattr(owner, "fields", ()):
        return owner(owner), _cast(owner, owner)
    kind = typing_context.resolve_getattr(owner, "value")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_getattr(owner, "value")(context, builder, owner, values[0], "value")

    return kind(owner), generate


@intrinsic
def refused(typing_context: Any) -> Any:
    """Stands where a fault has been noted, so that the rest of the function is still looked at."""
    raise TypingError(REPORTED)


@intrinsic
def _copy_of_state(typing_context: Any, state: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = context.nrt.meminfo_data(builder, context.nrt.meminfo_alloc(builder, WORD(state.size)))
        cgutils.raw_memcpy(builder, memory, values[0], WORD(state.size), 1)
        return builder.bitcast(memory, values[0].type)

    return state(state), generate


def copied(value: Any) -> Any:
    """`value.copy()`."""


@implements(copied)
def _copied(value: Any) -> Any:
    if isinstance(value, types.Record):
        return lambda value: _copy_of_state(value)
    if isinstance(value, ConstantList):
        return (lambda value: set(value)) if value.is_set else (lambda value: list(value))
    return lambda value: value.copy()


def deeply_copied(value: Any) -> Any:
    """`copy.deepcopy(value)`."""


@implements(deeply_copied)
def _deeply_copied(value: Any) -> Any:
    if isinstance(value, types.List | ConstantList) and not getattr(value, "is_set", False):
        return lambda value: [deeply_copied(item) for item in value]
    if isinstance(value, types.Number | types.Boolean | types.BaseTuple):
        return lambda value: value
    return lambda value: copied(value)


def as_nested_lists(value: Any) -> Any:
    """`value.tolist()`."""


@implements(as_nested_lists)
def _as_nested_lists(value: Any) -> Any:
    if isinstance(value, types.Array):
        return lambda value: [as_nested_lists(value[index]) for index in range(len(value))]
    return (lambda value: np.int64(value)) if isinstance(value, types.Integer) else (lambda value: value)


def as_tuple(value: Any) -> Any:
    """`tuple(value)`. A compiled tuple has a fixed length, so a list stands in for one that has none."""


@implements(as_tuple)
def _as_tuple(value: Any) -> Any:
    if isinstance(value, types.BaseTuple):
        return lambda value: value
    return lambda value: [widened(item) for item in value]


def as_pair(value: Any) -> Any:
    """`tuple(value)` where a list has failed to stand in. In a game, such a tuple is nearly always a cell."""


@implements(as_pair)
def _as_pair(value: Any) -> Any:
    def pair(value: Any) -> Any:
        if len(value) != 2:
            raise ValueError("compiled code takes this tuple for a pair; write its items out")
        return widened(value[0]), widened(value[1])

    return (lambda value: value) if isinstance(value, types.BaseTuple) else pair


def joined(first: Any, second: Any) -> Any:
    """`[*first, *second]`."""


@implements(joined)
def _joined(first: Any, second: Any) -> Any:
    for one, other in ((first, second), (second, first)):
        if isinstance(one, Unfilled):
            one.learn_from(other)
    return lambda first, second: [widened(item) for item in first] + [widened(item) for item in second]


def as_array(value: Any) -> Any:
    """An argument of a NumPy function."""


@implements(as_array)
def _as_array(value: Any) -> Any:
    def of_rows(value: Any) -> np.ndarray:
        rows = [as_array(row) for row in value]
        array = np.empty((len(rows), *rows[0].shape), rows[0].dtype)
        for index in range(len(rows)):
            array[index] = rows[index]
        return array

    def of_tuples(value: Any) -> np.ndarray:
        return np.array(list(value))

    if not isinstance(value, types.List | ConstantList):
        return lambda value: value
    return of_rows if isinstance(value.dtype, types.List | ConstantList | types.Array) else of_tuples
