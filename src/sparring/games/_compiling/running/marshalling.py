"""Between Python's objects and the words of compiled code."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparring.games._compiling.library import conversions
from sparring.games._compiling.library.arrays import Array
from sparring.games._compiling.library.primitives import Buffer, Library
from sparring.games._compiling.library.sequences import LongTuple
from sparring.games._compiling.library.state import State
from sparring.games._compiling.model import kinds
from sparring.games._compiling.model.kinds import Handle, Heap, Number, Static, Union, is_tuple
from sparring.games._compiling.model.lessons import Constants, content_of, has_changed
from sparring.games._compiling.model.words import Handles, number_from, number_words
from sparring.games._state import state_class


class MisfitError(Exception):
    """A value is not of the kind that compiled code expects."""


def words_at(address: int, count: int) -> Any:
    return (ctypes.c_int64 * count).from_address(address)


class Marshaller:
    """The lasting one lays out constants. Each question to Python has another, which works on copies."""

    def __init__(
        self, handles: Handles, constants: Constants, lasting: "Marshaller | None" = None, kept: Any = None
    ) -> None:
        self._handles, self._constants, self._lasting = handles, constants, lasting
        self._number = handles.number
        self._kept: list[Any] = [] if kept is None else kept  # a negative handle counts from its start
        self._addresses: dict[tuple[int, Heap], int] = {}
        self._copies: dict[int, tuple[Any, Heap, Any]] = {}  # by address, with their first content
        self._arrays: list[tuple[np.ndarray, int, bytes]] = []

    def store(self, words: Sequence[int]) -> int:
        self._kept.append(block := (ctypes.c_int64 * max(1, len(words)))(*words))
        return ctypes.addressof(block)

    def blocks(self) -> list[np.ndarray]:
        """All the memory that its words point to."""
        own: Any = (
            each for each in self._kept if isinstance(each, np.ndarray | ctypes.Array | ctypes.Structure)
        )
        return [each if isinstance(each, np.ndarray) else np.frombuffer(each, np.int64) for each in own]

    def words(self, value: Any, kind: Any) -> list[int]:
        if kind == kinds.OBJECT:
            self._kept.append(value)
            return [-len(self._kept) if self._lasting else self._number(value)]
        if isinstance(kind, Union):
            for tag, member in sorted(enumerate(kind.members), key=lambda pair: pair[1] == kinds.OBJECT):
                try:
                    return [tag, *self.words(value, member), *[0] * (kind.size - 1 - member.size)]
                except (MisfitError, OverflowError):
                    continue
        elif isinstance(kind, Static):
            if kinds.are_alike(value, kind.value):
                return []
        elif isinstance(kind, Number | Handle):
            if type(value) is kind.cls:
                return [*number_words(value, kind)] if isinstance(kind, Number) else [self._number(value)]
        elif kind.cls is Buffer:
            gap = [0] * kind.item.size
            rows = (gap if each is conversions.GAP else self.words(each, kind.item) for each in value.items)
            return [self.store([word for row in rows for word in row])]
        elif type(value) is tuple and kind.cls is LongTuple:
            return [*self.words(conversions.Items(list(value)), kind.parts[0]), len(value)]
        elif is_tuple(kind):
            if type(value) is kind.cls and len(value) == len(kind.parts):
                return self._row(value, kind.parts)
        else:
            return self._object_words(value, kind)
        raise MisfitError

    def _row(self, values: Any, parts: Any) -> list[int]:
        return [word for pair in zip(values, parts, strict=True) for word in self.words(*pair)]

    def _object_words(self, value: Any, kind: Any) -> list[int]:
        if self._lasting and self._constants.includes(value):
            return self._lasting.words(value, kind)
        if (id(value), kind) in self._addresses:
            return [self._addresses[id(value), kind]]
        cls, parts = conversions.take_apart(value, not self._lasting) or (None, {})
        if cls is not kind.cls:
            raise MisfitError
        self._kept.append(value)
        if not isinstance(kind, Heap):
            for copy, address, _ in self._arrays if "_address" in parts else ():
                if 0 <= (offset := parts["_address"] - copy.ctypes.data) < copy.size:
                    parts["_address"] = address + offset
                    break
            return self._row(parts.values(), kind.parts)
        address = self.store([0 if self._lasting else self._number(value), *[0] * (kind.offset(None) - 1)])
        self._addresses[id(value), kind] = address
        try:
            self._fill(address, kind, parts)
        except (MisfitError, OverflowError):
            del self._addresses[id(value), kind]
            raise
        return [address]

    def _fill(self, address: int, node: Heap, parts: dict[str, Any]) -> None:
        if not parts.keys() <= node.root.fields.keys():
            raise MisfitError
        rows = [
            [1, *self.words(parts[name], kind)] if name in parts else [0] * (1 + kind.size)
            for name, kind in node.root.fields.items()
        ]
        words_at(address + 8, node.offset(None) - 1)[:] = [word for row in rows for word in row]

    def value(self, words: Sequence[int], kind: Any) -> Any:
        if isinstance(kind, Static):
            return kind.value
        if isinstance(kind, Number):
            return number_from(words[: kind.size], kind)
        if isinstance(kind, Handle):
            return self._handles.objects[words[0]] if words[0] > 0 else self._kept[~words[0]]
        if isinstance(kind, Union):
            return self.value(words[1:], kind.members[words[0]])
        if kind.cls is Buffer:
            item = kind.item
            return lambda index: self.value(words_at(words[0] + 8 * index * item.size, item.size)[:], item)
        if isinstance(kind, Heap):
            return self._object(words[0], kind)
        parts = self.values(words, kind.parts)
        if kind.cls is Array:
            return self._array(parts)
        if kind.cls is State:
            return state_class(parts[0]).from_buffer(self._copy(parts[1], parts[0].itemsize).data)
        if is_tuple(kind):
            return tuple.__new__(kind.cls, parts)
        return conversions.put_together(kind.cls, dict(zip(kind.cls._parts, parts, strict=True)))

    def values(self, words: Sequence[int], parts: Any) -> list[Any]:
        values, start = [], 0
        for kind in parts:
            values.append(self.value(words[start : start + kind.size], kind))
            start += kind.size
        return values

    def _object(self, address: int, node: Heap) -> Any:
        words = words_at(address, node.offset(None))[:]
        if words[0]:
            return self._handles.objects[words[0]]
        if address not in self._copies:
            fields, are_all_set = node.root.fields, issubclass(node.cls, Library)
            names = [name for name in fields if are_all_set or words[node.offset(name) - 1]]
            parts = {name: self.value(words[node.offset(name) :], fields[name]) for name in names}
            made = conversions.put_together(node.cls, parts)
            self._copies[address], self._addresses[id(made), node] = (made, node, content_of(made)), address
        return self._copies[address][0]

    def _array(self, parts: list[Any]) -> np.ndarray:
        dtype, flavour, shape, strides, is_constant, address = parts
        reaches = [(length - 1) * stride for length, stride in zip(shape, strides, strict=True) if all(shape)]
        below = -sum(min(reach, 0) for reach in reaches)
        size = sum(map(abs, reaches)) + dtype.itemsize * all(shape)
        array = flavour(shape, dtype, self._copy(address - below, size), below, strides)
        array.flags.writeable = not is_constant
        return array

    def _copy(self, address: int, size: int) -> np.ndarray:
        """Python may keep what it is given, and the memory of compiled code does not last."""
        content = ctypes.string_at(address, size)
        self._arrays.append((np.frombuffer(bytearray(content), np.uint8), address, content))
        return self._arrays[-1][0]

    def write_back(self) -> None:
        """What Python has changed in its copies."""
        for copy, address, content in self._arrays:
            if copy.tobytes() != content:
                spans = [(start, start + other.size) for other, start, _ in self._arrays]
                if sum(start < address + copy.size and address < end for start, end in spans) > 1:
                    raise LookupError("two arguments overlap")
                ctypes.memmove(address, copy.ctypes.data, copy.size)
        for address, (made, node, content) in list(self._copies.items()):
            if has_changed(made, content):
                self._fill(address, node, (conversions.take_apart(made, False) or (None, {}))[1])
