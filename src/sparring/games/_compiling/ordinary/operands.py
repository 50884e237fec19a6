"""Operations that Python allows and Numba does not: a range as a sequence, and arrays beside lists."""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import overload_method

from sparring.games._compiling.ordinary.conversions import as_array
from sparring.games._compiling.ordinary.table_types import ConstantList
from sparring.games._compiling.ordinary.tables import implements

_ELEMENTWISE = ("add", "sub", "mul", "truediv", "floordiv", "mod", "and_", "or_", "xor")
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")


def _range_item(numbers: Any, index: Any) -> Any:
    def item(numbers: Any, index: Any) -> Any:
        place = index + len(numbers) if index < 0 else index
        if not 0 <= place < len(numbers):
            raise IndexError("range object index out of range")
        return numbers.start + place * numbers.step

    def part(numbers: Any, index: Any) -> Any:
        start, stop, step = index.indices(len(numbers))
        first, stride = numbers.start, numbers.step
        return range(first + start * stride, first + stop * stride, step * stride)

    if not isinstance(numbers, types.RangeType):
        return None
    if isinstance(index, types.SliceType):
        return part
    return item if isinstance(index, types.Integer) else None


def _range_index(numbers: Any, number: Any) -> Any:
    def index(numbers: Any, number: Any) -> Any:
        if number not in numbers:
            raise ValueError("the number is not in the range")
        return (number - numbers.start) // numbers.step

    return index


def _is_list(kind: types.Type) -> bool:
    return isinstance(kind, types.List) or (isinstance(kind, ConstantList) and not kind.is_set)


def _with_lists_as_arrays(operation: Callable[[Any, Any], Any]) -> None:
    @implements(operation)
    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, types.Array) and _is_list(right):
            return lambda left, right: operation(left, as_array(right))
        return None


def register_operands() -> None:
    implements(operator.getitem)(_range_item)
    overload_method(types.RangeType, "index", strict=False)(_range_index)
    in_place = [f"i{name.rstrip('_')}" for name in _ELEMENTWISE]
    for name in (*_ELEMENTWISE, *in_place, *_COMPARISONS):
        _with_lists_as_arrays(getattr(operator, name))
