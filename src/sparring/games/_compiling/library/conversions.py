"""Between Python's objects and the parts of the library's classes. Python runs this module."""

import collections
import ctypes
import enum
import inspect
from typing import Any, NamedTuple

import numpy as np

from sparring.games._compiling.library import mappings, sets
from sparring.games._compiling.library.arrays import Array, Flat
from sparring.games._compiling.library.objects import inherits
from sparring.games._compiling.library.primitives import STAND_INS, Library
from sparring.games._compiling.library.sequences import List, LongTuple, Range, Slice
from sparring.games._compiling.library.state import State
from sparring.games._compiling.library.texts import Joined
from sparring.games._compiling.model.kinds import Number, Static, Union, is_tuple, members_of, parts_of
from sparring.games._state import FieldArray, PlainState

GAP = object()  # an unused place in a buffer
_HOOKS = ("__getattr__", "__getattribute__", "__new__", "__del__")
_UNUSED = (sets.EMPTY, mappings.REMOVED)  # in the place of a set's hashes
_VIEWS = {mappings.Keys: dict.keys, mappings.Values: dict.values, mappings.Pairs: dict.items}


class Items(NamedTuple):
    items: list[Any]


def is_plain_class(cls: type) -> bool:
    """Whether its objects are only their attributes."""
    roots = [base for base in cls.__mro__ if base.__base__ is object]
    is_written_in_python = all("__dict__" in vars(base) or "__slots__" in vars(base) for base in roots)
    return is_written_in_python and inherits(cls, *_HOOKS) and type(cls).__call__ is type.__call__


def take_apart(value: Any, is_constant: bool = True) -> tuple[type, dict[str, Any]] | None:
    cls = type(value)
    if cls in (range, slice):
        return (Range if cls is range else Slice), {name: getattr(value, name) for name in Range._parts}
    if cls in (np.ndarray, FieldArray) and value.dtype.char in "?bBhHiIlLqQfd" and value.dtype.isnative:
        parts = value.dtype, cls, value.shape, value.strides, is_constant, value.ctypes.data
        return Array, dict(zip(Array._parts, parts, strict=True))
    if isinstance(value, PlainState):
        return State, {"dtype": value.dtype, "_address": ctypes.addressof(value)}
    if cls is list or (cls is collections.deque and value.maxlen is None):
        return STAND_INS[cls], {"_items": Items(list(value)), "_length": len(value), "_room": len(value)}
    if cls in (set, frozenset):
        return STAND_INS[cls], _parts_of_set(value)
    if cls in (dict, collections.Counter):
        return STAND_INS[cls], _parts_of_dict(value)
    if cls is collections.defaultdict:
        more = {"default_factory": value.default_factory, "_is_constant": is_constant}
        return STAND_INS[cls], _parts_of_dict(value) | more
    if not is_plain_class(cls):
        return None
    members = [member for base in cls.__mro__ for member in vars(base).items()]
    slots = [name for name, slot in members if inspect.ismemberdescriptor(slot) and hasattr(value, name)]
    return cls, {name: getattr(value, name) for name in slots} | getattr(value, "__dict__", {})


def _parts_of_set(value: Any) -> dict[str, Any]:
    """From CPython's own table, which follows the object's header."""
    start = id(value) + object.__basicsize__
    filled, length, mask, table, _, finger = (ctypes.c_int64 * 6).from_address(start)
    entries, items = (ctypes.c_int64 * (2 * mask + 2)).from_address(table), iter(value)
    hashes = [code if key else sets.EMPTY for key, code in zip(entries[::2], entries[1::2], strict=True)]
    keys = [GAP if code in _UNUSED else next(items) for code in hashes]
    numbers = {"_mask": mask, "_filled": filled, "_length": length, "_finger": finger}
    return {"_hashes": Items(hashes), "_keys": Items(keys)} | numbers


def _parts_of_dict(value: Any) -> dict[str, Any]:
    hashes, mask = list(map(mappings.code_of, value)), (16 << (len(value) // 4).bit_length()) - 1
    table = [-1] * (mask + 1)
    for entry, code in enumerate(hashes):
        slot = code * mappings.GOLDEN >> 32 & mask
        while table[slot] >= 0:
            slot = slot + 1 & mask
        table[slot] = entry
    entries = {"_hashes": hashes, "_keys": list(value), "_values": list(value.values())}
    return entries | {"_table": Items(table), "_mask": mask, "_length": len(value)}


def put_together(cls: Any, parts: dict[str, Any]) -> Any:
    """A buffer is given as a function that reads one item. Arrays and states are not made here."""
    if not issubclass(cls, Library):
        made = object.__new__(cls)
        for name, part in parts.items():
            object.__setattr__(made, name, part)
        return made
    if issubclass(cls, List | LongTuple):
        return cls._original(map(parts["_items"], range(parts["_length"])))
    if issubclass(cls, sets.FrozenSet):
        slots = range(parts["_mask"] + 1)
        keys = [parts["_keys"](slot) for slot in slots if parts["_hashes"](slot) not in _UNUSED]
        for made in (cls._original(keys), cls._original(dict.fromkeys(keys))):
            if list(made) == keys:
                return made
        raise LookupError("Python would hold these items in another order")
    if issubclass(cls, mappings.Dict):
        entries = zip(parts["_hashes"], parts["_keys"], parts["_values"], strict=True)
        items = {key: value for code, key, value in entries if code != mappings.REMOVED}
        return cls._original(*([parts["default_factory"]] if "default_factory" in parts else []), items)
    if cls is Joined:
        return "".join(map(chr, parts["_letters"]))
    if cls is Flat:
        return parts["base"].flat
    return _VIEWS[cls](parts["_dict"]) if cls in _VIEWS else cls._original(*parts.values())


def example(kind: Any, number: int) -> Any:
    """One of a few values of a kind. Raises `LookupError` where there is none."""
    if isinstance(kind, Static):
        return kind.value
    if isinstance(kind, Union):
        return example(kind.members[number % len(kind.members)], number // len(kind.members))
    if issubclass(kind.cls, enum.Enum):
        return [*kind.cls][number % len(kind.cls)]
    if isinstance(kind, Number) or kind.cls in (str, complex):
        return kind.cls((1, 0, 2)[number % 3])
    if is_tuple(kind):
        return tuple.__new__(kind.cls, [example(part, number) for part in kind.parts])
    if kind.cls is Array:
        return np.ones((1,) * len(parts_of(kind.parts[2])), kind.parts[0].value).view(kind.parts[1].value)
    if kind.cls in (List, LongTuple):
        items = (kind.root.fields["_items"] if kind.cls is List else kind.parts[0]).item
        return kind.cls._original(example(member, number) for member in members_of(items))
    if kind.cls is Range:
        return range(1)
    raise LookupError
