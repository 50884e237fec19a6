"""The layer that lays values out: it changes a value's kind to a wider one, and reads and writes objects."""

import collections
from typing import Any

import numpy as np

from sparring.games._compiling.library.primitives import Library
from sparring.games._compiling.model import kinds
from sparring.games._compiling.model.inference import family
from sparring.games._compiling.model.kinds import Handle, Heap, Kind, Number, Static, Union, is_tuple
from sparring.games._compiling.model.words import Handles, number_words
from sparring.games._compiling.translating.code import Operand
from sparring.games._compiling.translating.flow import Flow, Value, static

CHANGES_CONSTANT = (
    "this changes an object that outlives the call",
    "keep it in the state, or in a local variable",
)
_CONTAINERS = (list, dict, set, collections.deque, np.ndarray)


class Memory(Flow):
    handles: Handles
    roots: dict[tuple[Static, Kind], int]  # where the words of each constant are in the table `@roots`
    root_count: int

    def constant(self, value: Any) -> Value:
        if not isinstance(value, _CONTAINERS) or self.inference.constants.freeze(value):
            return static(value)
        return Value(kinds.OBJECT, (self.handles.number(value),))

    def lower(self, value: Value) -> Value:
        return self.coerce(value, self.inference.lowered(value.kind))

    def loosen(self, value: Value) -> Value:
        return self.coerce(value, self.inference.loosened(value.kind))

    def coerce(self, value: Value, kind: Any) -> Value:
        """`kind` must cover the value's own."""
        source, words = value
        if source == kind:
            return value
        if isinstance(source, Union):
            if isinstance(kind, Union) and kind.members[: len(source.members)] == source.members:
                return Value(kind, (*words, *[0] * (kind.size - len(words))))
            return self.split(value, lambda member: self.coerce(member, kind))
        if isinstance(kind, Union):
            tag = [family(member) for member in kind.members].index(family(self.inference.lowered(source)))
            words = (tag, *self.coerce(value, kind.members[tag]).words)
            return Value(kind, (*words, *[0] * (kind.size - len(words))))
        if isinstance(source, Static) and not (is_tuple(source) and is_tuple(kind)):
            return Value(kind, self._words_of_constant(source, kind))
        if isinstance(kind, Number):
            sign = self.code.emit("ashr i64 {0}, 63", words[-1])
            return Value(kind, (*words, *[sign] * (kind.size - len(words))))
        if is_tuple(source) and not is_tuple(kind):
            items = self.new_buffer(kind.parts[0], len(source.parts))
            for index, part in enumerate(value.parts):
                self.write_item(items, index, part)
            return Value(kind, (*items.words, len(source.parts)))
        parts = [self.coerce(*pair) for pair in zip(value.parts, kind.parts, strict=True)]
        return Value(kind, tuple(word for part in parts for word in part.words))

    def _words_of_constant(self, source: Static, kind: Kind) -> tuple[Operand, ...]:
        if isinstance(kind, Number):
            return tuple(number_words(source.value, kind))
        if isinstance(kind, Handle):
            return (self.handles.number(source.value),)
        if (source, kind) not in self.roots:
            self.roots[source, kind] = self.root_count
            self.root_count += kind.size
        template = "$p = getelementptr i64, ptr @roots, i64 {0}; load i64, ptr $p, !invariant.load !6"
        return tuple(self.code.emit(template, self.roots[source, kind] + index) for index in range(kind.size))

    def allocate(self, size: Operand) -> Operand:
        """Bytes that last until the rule returns."""
        address = self.code.emit("call i64 @allocate(ptr %context, i64 {0})", size)
        self.stop_if("icmp eq i64 {0}, 0", address, place=("this takes too much memory", "build less"))
        return address

    def pointer(self, address: Operand) -> Operand:
        return self.code.emit("inttoptr i64 {0} to ptr", address)

    def node(self, cls: type) -> Heap:
        return self.inference.node((self.frame.scope, self.frame.node), cls)

    def new_object(self, node: Heap) -> Value:
        address = self.allocate(8 * node.offset(None))
        for offset in [1, *(() if issubclass(node.cls, Library) else map(node.offset, node.root.fields))]:
            self.code.write(self.pointer(address), [0], offset - 1)
        return Value(node, (address,))

    def has_field(self, owner: Value, name: str) -> Value:
        if name not in owner.kind.root.fields or issubclass(owner.kind.cls, Library):
            return static(name in owner.kind.root.fields)
        (flag,) = self.code.read(self.pointer(owner.words[0]), 1, owner.kind.offset(name) - 1)
        return self.boolean("$c = icmp ne i64 {0}, 0", flag)

    def read_field(self, owner: Value, name: str) -> Value:
        kind = owner.kind.root.fields[name]
        return Value(kind, self.code.read(self.pointer(owner.words[0]), kind.size, owner.kind.offset(name)))

    def write_field(self, owner: Value, name: str, value: Value) -> None:
        value = self._stored(owner.kind, name, value)
        is_flagged = not issubclass(owner.kind.cls, Library)
        if is_flagged:
            self.require_own(owner)
        words = [*[1] * is_flagged, *value.words]
        self.code.write(self.pointer(owner.words[0]), words, owner.kind.offset(name) - is_flagged)

    def _stored(self, node: Heap, name: str, value: Value) -> Value:
        value = self.keep(value)
        kind = self.inference.lowered(self.inference.loosened(value.kind))
        return self.coerce(value, self.inference.widen_field(node, name, kind))

    def require_own(self, owner: Value) -> None:
        if owner.kind.root.has_constants:
            (handle,) = self.code.read(self.pointer(owner.words[0]), 1)
            self.stop_if("icmp ne i64 {0}, 0", handle, place=(*CHANGES_CONSTANT, self.escalation(True)))

    def new_buffer(self, node: Heap, count: Operand) -> Value:
        return Value(node, (self.allocate(self.code.emit("mul i64 {0}, {1}", count, 8 * node.item.size)),))

    def _item_pointer(self, items: Value, index: Operand, kind: Kind) -> Operand:
        template = "$p = inttoptr i64 {0} to ptr; getelementptr [{1} x i64], ptr $p, i64 {2}"
        return self.code.emit(template, items.words[0], kind.size, index)

    def read_item(self, items: Value, index: Operand) -> Value:
        if (kind := items.kind.item) == kinds.NEVER:
            self.stop()
        return Value(kind, self.code.read(self._item_pointer(items, index, kind), kind.size))

    def write_item(self, items: Value, index: Operand, value: Value) -> None:
        value = self._stored(items.kind, "item", value)
        self.code.write(self._item_pointer(items, index, value.kind), value.words)

    def word(self, value: Value) -> Operand:
        """Of a whole number that is known to fit one."""
        return self.coerce(value, kinds.INT).words[0] if value.is_static else value.words[0]
