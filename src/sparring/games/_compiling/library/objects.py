"""Hashes, copies, whole numbers' methods, and what any object can do."""

import collections
import contextlib
import copy
import dataclasses
import enum
import types
from typing import Any

import numpy as np

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.primitives import decline, each, stands_for, while_compiling, word
from sparring.games._compiling.library.sequences import WHOLE, comparisons
from sparring.games._rules import Rules
from sparring.games._state import PlainState

NAMESPACES = (type, types.ModuleType, types.FunctionType, np.ufunc, Rules)  # their attributes are constants
_PRIME_1, _PRIME_2, _PRIME_5 = 11400714785074694791 - 2**64, 14029467366897019727 - 2**64, 2870177450012600261
_COPIED = (list, set, dict, collections.deque, np.ndarray, PlainState)
_COPY_HOOKS = ("__copy__", "__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__")


def do_nothing() -> None:
    pass


def letters(text: str) -> Any:
    return (text[index] for index in range(len(text)))


def items_from_python(items: Any) -> Any:
    source = _iterator(items)
    while found := _next_item(source):
        yield found[0]


@primitives.in_python
def _iterator(items: Any) -> Any:
    return iter(items)


@primitives.in_python
def _next_item(source: Any) -> Any:
    return next(((item,) for item in source), None)


def tuple_of_length(length: int) -> tuple[None, ...]:
    return (None,) * length


@while_compiling
def _first_places(table: Any) -> Any:
    """None unless its items can be hashed."""
    with contextlib.suppress(TypeError):
        return {item: place for place, item in reversed(list(enumerate(table)))} if len(table) > 12 else None
    return None


def place_in(table: Any, item: Any) -> int:
    """In a constant list or tuple, or -1."""
    places = _first_places(table)
    if places is not None and not isinstance(item, _COPIED):
        return places.get(item, -1)
    return next((place for place, other in enumerate(table) if other == item), -1)


def index_in(table: Any, item: Any) -> int:
    if (place := place_in(table, item)) < 0:
        raise ValueError
    return place


@stands_for(hash)
@primitives.unchecked
def _hash(value: Any) -> Any:
    """Python's own, since the order of a set depends on it."""
    if isinstance(value, WHOLE):
        number = word(value)
        if not -(2**61) + 1 < number < 2**61 - 1:
            number = number % (2**61 - 1) if number > 0 else -(-number % (2**61 - 1))
        return -2 if number == -1 else number
    if isinstance(value, tuple):
        total = _PRIME_5
        for item in primitives.unrolled(value):
            total += hash(item) * _PRIME_2
            total = (total << 31 | total >> 33 & 0x7FFFFFFF) * _PRIME_1
        total += len(value) ^ _PRIME_5 ^ 3527539
        return 1546275796 if total == -1 else total
    if primitives.is_static(value) or isinstance(value, (str, bytes, float, complex, np.generic, enum.Enum)):
        return primitives.ask_python(hash, value)
    if not _has_own_hash(type(value)):
        primitives.refuse("this hashes an object by its address", "use a tuple or a frozen dataclass")
    return -2 if (number := word(value.__hash__())) == -1 else number


@while_compiling
def _has_own_hash(cls: type) -> bool:
    return cls is frozenset or isinstance(cls.__hash__, types.FunctionType)


@while_compiling
def _field_names(cls: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(cls) if field.compare)


def _compared(value: Any) -> Any:
    return each(lambda name: getattr(value, name), _field_names(type(value)))


def _by_fields(relation: Any) -> Any:
    def compare(self: Any, other: Any) -> Any:
        return relation(_compared(self), _compared(other)) if type(other) is type(self) else NotImplemented

    return compare


class Dataclass:
    """The methods that `dataclass` writes."""

    __eq__, __lt__, __le__, __gt__, __ge__ = comparisons(_by_fields)

    def __hash__(self) -> int:
        return hash(_compared(self))


class Whole:
    def bit_count(self: Any) -> int:
        return primitives.instruction("ctpop", abs(int(self)))

    def bit_length(self: Any) -> int:
        return primitives.instruction("ctlz", abs(int(self)))


class Scalar:
    def item(self: Any) -> Any:
        return (bool if isinstance(self, np.bool_) else int if isinstance(self, WHOLE) else float)(self)


primitives.METHODS.update({int: Whole, np.generic: Scalar})


@while_compiling
def _is_its_attributes(cls: Any) -> bool:
    return inherits(cls, "__new__", *_COPY_HOOKS)


def inherits(cls: type, *names: str) -> bool:
    """Whether a class below `object` leaves these methods as they are there."""
    return cls is not object and all(getattr(cls, x, None) is getattr(object, x, None) for x in names)


def _rebuilt(value: Any, function: Any) -> Any:
    return primitives.rebuilt(value, function) if _is_its_attributes(type(value)) else decline()


@stands_for(copy.copy)
def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, _COPIED) else _rebuilt(value, lambda part: part)


@stands_for(copy.deepcopy)
def _deepcopy(value: Any) -> Any:
    return value.copy() if isinstance(value, (np.ndarray, PlainState)) else _deep_copy(value, [])


@primitives.outlined
def _deep_copy(value: Any, seen: Any) -> Any:
    if value is None or isinstance(value, (int, float, str, np.generic, enum.Enum, range, frozenset)):
        return value
    if primitives.is_fixed(value):
        parts = each(lambda part: _deep_copy(part, seen), value)
        return parts if type(value) is tuple else type(value)(*parts)
    if isinstance(value, tuple):
        return tuple(_deep_copy(item, seen) for item in value)
    if isinstance(value, (np.ndarray, PlainState)):
        return value.copy()
    if (place := primitives.address(value)) in seen:
        raise NotImplementedError  # the copy must share what the original shares
    seen.append(place)
    if isinstance(value, dict):
        made = value.copy()
        for key, item in value.items():
            made[key] = _deep_copy(item, seen)
        return made
    if isinstance(value, (list, set, collections.deque)):
        return type(value)(_deep_copy(item, seen) for item in value)
    return _rebuilt(value, lambda part: _deep_copy(part, seen))


def unshared(value: Any) -> Any:
    """A remembered answer, as the new object that Python would have made."""
    if primitives.is_fixed(value) and type(value) is tuple:
        return each(unshared, value)
    if isinstance(value, (list, tuple)):
        return type(value)(unshared(item) for item in value)
    return value.copy() if isinstance(value, _COPIED) else value
