"""Finds the kind of a Python object, and the kind that covers two others.

Kinds only ever widen. The program is translated again until a pass widens none.
"""

import enum
import functools
import types
from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from sparring.games._compiling.library import conversions
from sparring.games._compiling.library.primitives import Buffer
from sparring.games._compiling.library.sequences import LongTuple
from sparring.games._compiling.model import kinds
from sparring.games._compiling.model.kinds import Handle, Heap, Kind, Number, Record, Static, Union, is_tuple
from sparring.games._compiling.model.lessons import Constants
from sparring.games._rules import Rules

MOST_WORDS = 8  # of a whole number
_MOST_TUPLE_WORDS = 12  # a longer constant tuple stays in memory
_MOST_DEPTH = 6  # of tuples within tuples
_ALWAYS_STATIC = (type, types.NoneType, types.EllipsisType, types.NotImplementedType, types.ModuleType)


class Inference:
    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.has_widened = False
        self._remembered: dict[Hashable, Kind] = {}
        self._lowered: dict[int, tuple[Any, Kind]] = {}

    def remembered(self, key: Hashable) -> Kind:
        return self._remembered.get(key, kinds.NEVER)

    def widen(self, key: Hashable, kind: Kind, table: Any = None, is_new: bool = False) -> Kind:
        """Join `kind` to the one that is remembered under a key. One that `is_new` is unused in this pass."""
        table = self._remembered if table is None else table
        old = table.get(key, kinds.NEVER)
        if (new := self.join(old, kind)) != old:
            table[key] = new = self.join(table.get(key, kinds.NEVER), new)
            self.has_widened |= not is_new
        return new

    def widen_field(self, node: Heap, name: str, kind: Kind) -> Kind:
        while self.join(old := node.root.fields.get(name, kinds.NEVER), kind) != old:
            self.widen(name, kind, node.root.fields)  # this may merge the node itself into another
        return node.root.fields.get(name, kinds.NEVER)

    def node(self, site: Hashable, cls: type) -> Heap:
        """The kind of the objects that are made at one place in the program."""
        return cast(Heap, self._remembered.setdefault((site, cls), Heap(cls)))

    def join(self, first: Kind, second: Kind) -> Kind:
        if first == second or second == kinds.NEVER:
            return first
        if first == kinds.NEVER:
            return second
        members = [self.lowered(member) for member in kinds.members_of(first)]
        for new in map(self.lowered, kinds.members_of(second)):
            families = [family(member) for member in members]
            if family(new) in families:
                index = families.index(family(new))
                members[index] = self._join_relatives(members[index], new)
            else:
                members.append(new)
        return members[0] if len(members) == 1 else Union(tuple(members))

    def _join_relatives(self, first: Any, second: Any) -> Kind:
        if first == second:
            return first
        if isinstance(first, Number):
            return max(first, second, key=lambda number: number.size)
        if isinstance(first, Heap):
            return self._merge(first.root, second.root)
        if first.cls is second.cls and len(first.parts) == len(second.parts):
            joined = Record(first.cls, tuple(map(self.join, first.parts, second.parts)))
            if first.cls is not tuple or _depth(joined) <= _MOST_DEPTH:
                return joined
        long: Any = next((each for each in (first, second) if each.cls is LongTuple), None)
        long = long or Record(LongTuple, (self.node((first, second), Buffer), kinds.INT))
        for part in (part for each in (first, second) if each.cls is tuple for part in each.parts):
            self.widen_field(long.parts[0], "item", self.loosened(part))
        return Record(LongTuple, (long.parts[0], kinds.INT))

    def _merge(self, kept: Heap, other: Heap) -> Heap:
        other.merged_into = kept
        kept.has_constants |= other.has_constants
        self.has_widened = True
        for name, kind in list(other.fields.items()):
            self.widen_field(kept, name, kind)
        return kept

    def lowered(self, kind: Kind) -> Kind:
        """What a static value is at run time. Functions, classes and the like stay static."""
        return self.kind_of(kind.value) if isinstance(kind, Static) else kind

    def loosened(self, kind: Kind) -> Kind:
        """Without the knowledge of which number or text it is, as a variable in a loop needs."""
        if isinstance(kind, Record) and is_tuple(kind):
            return Record(kind.cls, tuple(map(self.loosened, kind.parts)))
        is_plain = kind.cls is str or issubclass(kind.cls, int | float | np.generic | tuple | enum.Enum)
        return self.lowered(kind) if is_plain else kind

    def kind_of(self, value: Any, is_constant: bool = True) -> Kind:
        """A sample of what Python answers is no constant: the next answer may differ."""
        cls = type(value)
        if cls is int:
            words = 1 << (max(value, ~value).bit_length() // 64).bit_length()
            return Number(int, words) if words <= MOST_WORDS else kinds.OBJECT
        if cls in kinds.NUMBER_TYPES or (isinstance(value, enum.Enum) and isinstance(value, int)):
            return Number(cls)
        if cls in (str, bytes, complex) or isinstance(value, enum.Enum):
            return Handle(cls)
        if id(value) not in self._lowered:
            self._lowered[id(value)] = value, self._kind_of_object(value, is_constant)
        return self._lowered[id(value)][1]

    def _kind_of_object(self, value: Any, is_constant: bool) -> Kind:
        kind_of = functools.partial(self.kind_of, is_constant=is_constant)
        if isinstance(value, tuple):
            record = Record(type(value), tuple(map(kind_of, value)))
            if record.cls is not tuple or max(record.size, len(value)) <= _MOST_TUPLE_WORDS:
                return record
            return Record(LongTuple, (self._buffer(Static(value), record.parts), kinds.INT))
        if isinstance(value, (*_ALWAYS_STATIC, np.dtype, Rules)) or (callable(value) and is_constant):
            return Static(value)
        apart = conversions.take_apart(value, is_constant)
        if apart is None or (is_constant and not self.constants.freeze(value)):
            return kinds.OBJECT
        cls, parts = apart
        if hasattr(cls, "_parts"):
            # An address differs from one process to the next, so it must stay out of the cached code.
            known = [name for name in parts if is_constant and name != "_address"]
            return Record(cls, tuple((Static if name in known else kind_of)(parts[name]) for name in parts))
        node = Heap(cls, has_constants=True)
        self._lowered[id(value)] = value, node  # it may reach itself
        for name, part in parts.items():
            if isinstance(part, conversions.Items):
                items = [kind_of(item) for item in part.items if item is not conversions.GAP]
                self.widen_field(node, name, self._buffer((id(value), name), items))
            else:
                self.widen_field(node, name, kind_of(part))
        return node

    def _buffer(self, site: Hashable, items: Any) -> Heap:
        node = self.node(site, Buffer)
        for kind in items:
            self.widen_field(node, "item", kind)
        return node


def family(kind: Any) -> Hashable:
    """A union has one member of each. Arrays of two types, say, are two members, and two tuples are one."""
    if isinstance(kind, Static):
        return kind
    if kind.cls in (tuple, LongTuple):
        return tuple
    if isinstance(kind, Record) and hasattr(kind.cls, "_variant"):
        variant = kind.parts[: kind.cls._variant]
        return kind.cls, *(len(kinds.parts_of(part)) if is_tuple(part) else part for part in variant)
    return kind.cls


def _depth(kind: Kind) -> int:
    if isinstance(kind, Union):
        return max(map(_depth, kind.members), default=0)
    return 1 + max(map(_depth, kind.parts), default=0) if isinstance(kind, Record) and is_tuple(kind) else 0
