"""The kinds of value in compiled code. A value is a row of 64-bit words, and its kind says what they mean."""

import types
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

INTEGER_TYPES = frozenset(np.dtype(code).type for code in np.typecodes["AllInteger"])
REAL_TYPES = frozenset({float, np.float32, np.float64})
NUMBER_TYPES = frozenset({bool, int, np.bool_}) | INTEGER_TYPES | REAL_TYPES


class Static:
    """A value that is known while compiling. It takes no words."""

    size = 0

    def __init__(self, value: Any) -> None:
        self.value, self.cls = value, type(value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Static) and are_alike(self.value, other.value)

    def __hash__(self) -> int:
        value = self.value
        if isinstance(value, int | str | type | types.FunctionType):
            return hash(value)
        return hash(tuple(map(Static, value[:8]))) if isinstance(value, tuple) else hash(type(value))


def are_alike(first: Any, second: Any) -> bool:
    """Whether no program can tell them apart. `1 == True` and `[] == []` are too weak for that."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(are_alike, first, second))
    if isinstance(first, float | complex | np.generic | range | slice):
        return repr(first) == repr(second)
    return isinstance(first, int | str | bytes | np.dtype | types.MethodType) and first == second


@dataclass(frozen=True)
class Number:
    """One of `NUMBER_TYPES` or an `IntEnum`. Python's whole numbers may take several words."""

    cls: type
    size: int = 1


@dataclass(frozen=True)
class Handle:
    """The number of a Python object in a table. Equal texts or members of an enum have the same number."""

    cls: type
    size = 1


@dataclass(frozen=True)
class Record:
    """The words of its parts, side by side: a tuple, or one of the library's classes that go by value."""

    cls: type
    parts: tuple["Kind", ...]
    size: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", sum(part.size for part in self.parts))


@dataclass(frozen=True)
class Union:
    """The number of one of its members, and then that one's words, filled up with zeros."""

    members: tuple["Kind", ...]
    cls = object

    @property
    def size(self) -> int:
        return 1 + max(member.size for member in self.members) if self.members else 0


class Heap:
    """The address of an object that can change. Objects that may meet in a variable share one layout.

    Word 0 is the handle of the constant that it stands for, or 0. Each field follows a word that says
    whether it is set. A `Buffer` is only its items.
    """

    size = 1

    def __init__(self, cls: type, has_constants: bool = False) -> None:
        self.cls = cls
        self.fields: dict[str, Kind] = {}
        self.has_constants = has_constants
        self.merged_into: Heap | None = None

    @property
    def root(self) -> "Heap":
        node = self
        while node.merged_into is not None:
            node = node.merged_into
        return node

    @property
    def item(self) -> "Kind":
        """The kind of a buffer's items."""
        return self.root.fields.get("item", NEVER)

    def offset(self, name: str | None) -> int:
        """Of a field's words, or with None, of the object's end."""
        offset = 1
        for other, kind in self.root.fields.items():
            if other == name:
                return offset + 1
            offset += 1 + kind.size
        return offset

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Heap) and self.root is other.root

    def __hash__(self) -> int:
        return hash(self.cls)


# The `cls` of each is Python's class, or the library's stand-in for it.
Kind: TypeAlias = Static | Number | Handle | Record | Union | Heap

NEVER = Union(())  # of a value that no run has produced
OBJECT = Handle(object)
INT, BOOL, FLOAT = Number(int), Number(bool), Number(float)


def members_of(kind: Kind) -> tuple[Kind, ...]:
    return kind.members if isinstance(kind, Union) else (kind,)


def is_tuple(kind: Kind) -> bool:
    """Of a known length."""
    return isinstance(kind, Record | Static) and issubclass(kind.cls, tuple)


def parts_of(kind: Any) -> tuple[Kind, ...]:
    """Of a record, or of a static tuple."""
    return tuple(map(Static, kind.value)) if isinstance(kind, Static) else kind.parts


def kinds_within(kind: Kind) -> list[Kind]:
    """Itself, and those of all that it can reach."""
    found = [kind]
    for each in found:  # it grows
        inner = each.root.fields.values() if isinstance(each, Heap) else ()
        inner = getattr(each, "parts", getattr(each, "members", inner))
        found += [part for part in inner if not (isinstance(part, Heap) and part in found)]
    return found


def is_key(kind: Kind) -> bool:
    """Whether its words say all that there is to know of a value."""
    parts = [each for each in kinds_within(kind) if not is_tuple(each)]
    return OBJECT not in parts and not any(isinstance(each, Record | Heap) for each in parts)
