"""A constant list, set or dict as a Numba type and an array of 64-bit words.

A number takes one word, and a slice three, and a tuple its items' words. A value that may be None has a flag
before it. All else takes one word, the distance from there to its block:

    list or set   length, number of slots, the items, the slots of a hash table of their places
    dict          its keys and its values, each as a list
    array         its shape, then its bytes
    text          its length, then its characters in UTF-32
"""

import collections
import dataclasses
import enum
import functools
from collections.abc import Collection, Mapping, Sequence, Set
from typing import Any

import numba
import numpy as np
from numba import types

from sparring.games._compiling.ordinary.table_types import ConstantDict, ConstantList

HEADER_WORDS = 2
HASH_SHIFT = 40
LONGEST_TUPLE = 8  # a longer one is read as a list, which compiles faster
MAX_WORDS = 20_000_000
_MAX_DEPTH = 20
_FEWEST_HASHED = 7  # fewer are compared one by one


class NoTableError(Exception):
    """Says what keeps a value from being a constant of compiled code."""


def plain(value: Any) -> Any:
    """An enum's member as its value, and a dataclass's instance as a named tuple."""
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if isinstance(value, enum.EnumMeta):
        return list(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        kind = tuple_class(type(value))
        return kind(*(getattr(value, name) for name in kind._fields))
    return value


@functools.cache
def tuple_class(kind: type) -> Any:
    """The named tuple that stands for a dataclass."""
    fields = dataclasses.fields(kind)
    if any(field.name.startswith("_") for field in fields):
        raise NoTableError(f"a {kind.__name__}, which has a private field")
    defaults = [plain(field.default) for field in fields if field.default is not dataclasses.MISSING]
    return collections.namedtuple(kind.__name__, [field.name for field in fields], defaults=defaults)


def common_type(values: Sequence[Any], depth: int = 0) -> types.Type:
    """The one type that holds each of these, which lie side by side in some table."""
    if depth > _MAX_DEPTH:
        raise NoTableError(f"tables that are nested more than {_MAX_DEPTH} deep")
    values = [plain(value) for value in values]
    present = [value for value in values if value is not None]
    if len(present) < len(values):
        return types.Optional(common_type(present, depth))

    def all_are(kind: Any) -> bool:
        return all(isinstance(value, kind) for value in values)

    if all_are(int | float | np.number | np.bool_):
        return _number_type(values)
    if all_are(slice):
        return (
            types.slice3_type if any(value.step not in (None, 1) for value in values) else types.slice2_type
        )
    if all_are(str):
        return types.unicode_type
    if all_are(np.ndarray) and len({value.ndim for value in values}) == 1:
        dtype = np.result_type(*{value.dtype for value in values if value.size} or {np.int64})
        if dtype.kind in "biuf":
            return types.Array(numba.from_dtype(dtype), values[0].ndim, "C", readonly=True)
    if all_are(Mapping):
        keys = common_type([key for value in values for key in value], depth + 1)
        items = common_type([item for value in values for item in _values_and_default(value)], depth + 1)
        return ConstantDict(
            ConstantList(keys, False), ConstantList(items, False), all(map(_has_default, values))
        )
    if all_are(tuple) and _are_records(values):
        columns = [common_type(column, depth + 1) for column in zip(*values, strict=True)]
        return types.BaseTuple.from_types(columns, type(values[0]))
    if all_are(Collection) and not any(isinstance(value, str | Mapping) for value in values):
        item = common_type([item for value in values for item in value], depth + 1)
        return ConstantList(item, all_are(Set))
    kinds = sorted({type(value).__name__ for value in values})
    raise NoTableError(
        f"a mixture of {' and '.join(kinds)}" if len(kinds) > 1 else f"objects of the class {kinds[0]}"
    )


def _number_type(values: Sequence[Any]) -> types.Type:
    if values and all(isinstance(value, bool | np.bool_) for value in values):
        return types.boolean
    if any(isinstance(value, float | np.floating) for value in values):
        return types.float64
    lowest, highest = int(min(values, default=0)), int(max(values, default=0))
    is_unsigned = highest >= 2**63 or any(isinstance(value, np.uint64) for value in values)
    if highest >= 2**64 or lowest < (0 if is_unsigned else -(2**63)):
        raise NoTableError("whole numbers beyond 64 bits")
    return types.uint64 if is_unsigned else types.int64


def _are_records(tuples: Sequence[tuple]) -> bool:
    """Like (row, column), and unlike the neighbours of each cell."""
    if len({(type(value), len(value)) for value in tuples}) > 1:
        return False
    return hasattr(tuples[0], "_fields") or 0 < len(tuples[0]) <= LONGEST_TUPLE


def _has_default(mapping: Mapping) -> bool:
    return getattr(mapping, "default_factory", None) is not None or isinstance(mapping, collections.Counter)


def _values_and_default(mapping: Any) -> list[Any]:
    if not _has_default(mapping):
        return list(mapping.values())
    return [*mapping.values(), getattr(mapping, "default_factory", int)()]


def width(kind: types.Type) -> int:
    """In words."""
    if isinstance(kind, types.Optional):
        return 1 + width(kind.type)
    if isinstance(kind, types.SliceType):
        return 3
    return sum(map(width, kind)) if isinstance(kind, types.BaseTuple) else 1


def is_hashed(kind: types.Type) -> bool:
    if isinstance(kind, types.Optional):
        return is_hashed(kind.type)
    if isinstance(kind, types.BaseTuple):
        return all(map(is_hashed, kind))
    return isinstance(kind, types.Integer | types.Boolean)


def encode(value: Any, kind: types.Type) -> np.ndarray:
    """uint64 (words,); the value itself begins at word 0."""
    words = [0] * width(kind)
    _write(words, 0, value, kind)
    return np.array(words, np.uint64)


def _write(words: list[int], place: int, value: Any, kind: types.Type) -> None:
    value = plain(value)
    if len(words) > MAX_WORDS:
        raise NoTableError(f"more than {MAX_WORDS:,} numbers")
    if isinstance(kind, types.Optional):
        if value is not None:
            words[place] = 1
            _write(words, place + 1, value, kind.type)
    elif isinstance(kind, types.BaseTuple):
        for item, its_kind in zip(value, kind, strict=True):
            _write(words, place, item, its_kind)
            place += width(its_kind)
    elif isinstance(kind, types.SliceType):
        ends = (-1, -(2**63)) if (value.step or 1) < 0 else (0, 2**63 - 1)
        parts = zip((value.start, value.stop, value.step), (*ends, 1), strict=True)
        words[place : place + 3] = [int(default if part is None else part) % 2**64 for part, default in parts]
    elif kind == types.float64:
        words[place] = int(np.float64(value).view(np.uint64))
    elif isinstance(kind, types.Integer | types.Boolean):
        words[place] = int(value) % 2**64
    else:
        words[place] = len(words) - place
        _append_block(words, value, kind)


def _append_block(words: list[int], value: Any, kind: types.Type) -> None:
    start = len(words)
    if isinstance(kind, ConstantDict):
        words += [0, 0]
        _write(words, start, list(value), kind.keys)
        words[start + 1] = len(words) - (start + 1)
        _append_list(words, _values_and_default(value), kind.values.dtype, len(value))
    elif isinstance(kind, ConstantList):
        _append_list(words, list(value), kind.dtype, len(value))
    elif isinstance(kind, types.Array):
        words += [*value.shape, *_as_words(value.astype(str(kind.dtype)).tobytes())]
    else:
        words += [len(value), *_as_words(value.encode("utf-32-le"))]


def _append_list(words: list[int], items: list[Any], kind: types.Type, length: int) -> None:
    """A dict's default lies beyond the `length` of its values."""
    is_long = length == len(items) >= _FEWEST_HASHED
    fewest_slots = 8 * length if length < 1000 else 2 * length
    slot_count = 1 << fewest_slots.bit_length() if is_long and is_hashed(kind) else 0
    first, size = len(words) + HEADER_WORDS, width(kind)
    words += [length, slot_count, *[0] * (size * len(items))]
    slots = [0] * slot_count  # a place plus 1; 0 where free
    slots_start = len(words)
    words += slots
    seen = set()
    for number, item in enumerate(items):
        _write(words, first + number * size, item, kind)
        key = tuple(words[first + number * size : first + (number + 1) * size])
        if slot_count and key not in seen:
            seen.add(key)
            slot = _hash(key) % slot_count
            while slots[slot]:
                slot = (slot + 1) % slot_count
            slots[slot] = number + 1
    words[slots_start : slots_start + slot_count] = slots


def _hash(key: tuple[int, ...]) -> int:
    """`tables.py` has the same in machine code."""
    return sum(word * hash_factor(place) for place, word in enumerate(key)) % 2**64 >> HASH_SHIFT


def hash_factor(place: int) -> int:
    """For a key's word. Its highest bit is set."""
    return pow(0x9E3779B97F4A7C15, place + 1, 2**64) | 2**63


def _as_words(data: bytes) -> list[int]:
    return np.frombuffer(data + bytes(-len(data) % 8), np.uint64).tolist()
