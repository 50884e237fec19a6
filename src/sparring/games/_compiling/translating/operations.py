"""The layer of operators, which follows Python's protocols for a user's classes and the library's alike."""

import enum
import functools
import operator
from typing import Any

import numpy as np

from sparring.games._compiling.library import objects, sequences
from sparring.games._compiling.library.primitives import Buffer, Library, Pending, Resumable
from sparring.games._compiling.model.kinds import BOOL, OBJECT, Handle, Heap, Static, is_tuple, parts_of
from sparring.games._compiling.model.lessons import MISSING
from sparring.games._compiling.translating.attributes import Attributes, member_of
from sparring.games._compiling.translating.flow import FALSE, NONE, TRUE, Value, record, static
from sparring.games._compiling.translating.outside import is_immutable

_REFLECTED = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_DECLINED = static(NotImplemented)
_PLAIN = (int, bool, float, str)


class Operations(Attributes):
    def operate(self, name: str, *operands: Value) -> Value:
        """`name` is that of a function of `operator`, such as `add`, `iadd` or `lt`."""
        return self.split_all(operands, functools.partial(self._operate, name))

    def _operate(self, name: str, *operands: Value) -> Value:
        bare = name.rstrip("_")
        plain = bare[1:] if bare[0] == "i" and bare != "invert" else bare
        function = f"{plain}_" if plain in ("and", "or") else plain
        if folded := self.fold(getattr(operator, function), operands, {}):
            is_wrapped = folded.cls is int and hasattr(self.frame.function, "is_unchecked")
            return static((folded.kind.value + 2**63) % 2**64 - 2**63) if is_wrapped else folded
        if all(map(self.is_number, operands)) and not any(self.method(x, f"__{plain}__") for x in operands):
            return self.arithmetic(function, *operands) or self.ask(getattr(operator, function), operands)
        operands = tuple(map(self.as_library, operands))
        is_in_place = bare != plain and hasattr(self.type_of(operands[0]), f"__{bare}__")
        if is_in_place and not self.method(operands[0], f"__{bare}__"):  # a new object would not do
            return self.ask(getattr(operator, name), operands)
        tries = [(f"__{each}__", operands) for each in dict.fromkeys([bare, plain])]
        if len(operands) == 2:
            tries.append((f"__{_REFLECTED.get(plain, f'r{plain}')}__", operands[::-1]))
            if operands[0].cls is not operands[1].cls and issubclass(operands[1].cls, operands[0].cls):
                tries[-2:] = tries[-2:][::-1]
        return self._try(name, operands, [each for each in tries if self.method(each[1][0], each[0])])

    def _try(self, name: str, operands: tuple[Value, ...], tries: list[Any]) -> Value:
        if tries:
            (method, ordered), *rest = tries
            result = self.call_member(method, self.method(ordered[0], method), ordered)
            if _DECLINED.kind not in getattr(result.kind, "members", [result.kind]):
                return result
            return self.split(result, lambda x: self._try(name, operands, rest) if x == _DECLINED else x)
        if name in ("eq", "ne"):
            foreign = [*filter(self._compares_in_python, operands)]
            if name == "ne" and not foreign:
                return self.negated(self.truth(self._operate("eq", *operands)))
            are_texts = all(x.cls is str for x in operands)
            # A number or a text equals nothing of another sort, which need not hold for other classes.
            are_plain = all(x.cls in _PLAIN or (NONE in operands and self.is_number(x)) for x in foreign)
            if are_texts or (len(foreign) < 2 and are_plain):
                same = self._same_words(*operands) if are_texts else self.identical(*operands)
                return same if name == "eq" else self.negated(same)
        return self.ask(getattr(operator, name), operands)

    def _compares_in_python(self, value: Value) -> bool:
        found = member_of(value.cls, "__eq__")
        is_foreign = value.cls is not type(None) and found is not object.__eq__ and not self.is_own(found)
        return is_foreign or value.kind == OBJECT

    def _same_words(self, *pair: Value) -> Value:
        return self.boolean("$c = icmp eq i64 {0}, {1}", *(self.lower(value).words[0] for value in pair))

    def identical(self, left: Value, right: Value) -> Value:
        return self.split_all([left, right], self._identical)

    def _identical(self, left: Value, right: Value) -> Value:
        if left.is_static and right.is_static:
            return static(left.kind.value is right.kind.value)
        kinds: Any = [self.inference.lowered(value.kind) for value in (left, right)]
        if OBJECT in kinds and not any(isinstance(kind, Heap) for kind in kinds):
            return self.ask(operator.is_, [left, right])
        if any(isinstance(kind, Static) for kind in kinds) or self.type_of(left) is not self.type_of(right):
            return FALSE
        if not isinstance(kinds[0], Heap) and not issubclass(left.cls, bool | np.bool_ | enum.Enum):
            self.refuse("`is` compares two values that have no fixed identity", "write `==`")
        return self._same_words(left, right)

    def type_of(self, value: Value) -> type:
        return getattr(value.cls, "_original", value.cls) if issubclass(value.cls, Library) else value.cls

    def truth(self, value: Value) -> Value:
        return value if value.kind == BOOL else self.split(value, self._truth)

    def _truth(self, value: Value) -> Value:
        for name in ("__bool__", "__len__"):
            found = self.method(value, name)
            if found and (not value.is_static or self.is_own(getattr(value.cls, name, None))):
                return self.truth(self.call_member(name, found, [value]))
        if value.is_static:
            return self.ask(bool, [value], reads=True)
        if self.is_number(value):
            return self.convert(value, bool)
        return self.ask(bool, [value]) if isinstance(value.kind, Handle) else TRUE

    def length(self, value: Value) -> Value:
        return self.split(value, self._length)

    def _length(self, value: Value) -> Value:
        if is_tuple(value.kind) and not self.is_own(value.cls.__len__):
            return static(len(parts_of(value.kind)))
        return self._protocol(len, "__len__", value)

    def _protocol(self, function: Any, name: str, owner: Value, *arguments: Value) -> Value:
        """One that only reads."""
        is_constant = owner.is_static and (is_immutable(owner.kind.value) or self.as_library(owner) != owner)
        is_constant = is_constant and not self.is_own(getattr(owner.cls, name, None))
        if is_constant and all(x.is_static and is_immutable(x.kind.value) for x in arguments):
            return self.ask(function, [owner, *arguments], reads=True)
        owner = self.as_library(owner)
        if found := self.method(owner, name):
            return self.call_member(name, found, [owner, *arguments])
        return self.ask(function, [owner, *arguments])

    def item(self, owner: Value, key: Value) -> Value:
        return self.split(owner, lambda member: self._item(member, key))

    def _item(self, owner: Value, key: Value) -> Value:
        if owner == static(np.s_):
            return key
        if owner.cls is Buffer:
            return self.read_item(owner, self.word(key))
        if is_tuple(owner.kind) and key.is_static and not self.is_own(owner.cls.__getitem__):
            picked = self.answer(operator.getitem, [Static(range(len(owner.parts))), key.kind])
            if picked is MISSING:
                self.stop()
            parts = owner.parts
            return record(tuple, [parts[n] for n in picked]) if key.cls is slice else parts[picked]
        if owner.cls is list and key.cls is slice:  # the result is a new list
            owner = self.as_library(owner)
        return self._protocol(operator.getitem, "__getitem__", owner, key)

    def change_item(self, name: str, owner: Value, key: Value, *value: Value) -> None:
        """`name` is `setitem` or `delitem`."""

        def change(member: Value) -> None:
            member = self.as_library(member)
            if member.cls is Buffer:
                self.write_item(member, self.word(key), *value)
            elif found := self.method(member, f"__{name}__"):
                self.call_member(f"__{name}__", found, [member, key, *value])
            else:
                self.ask(getattr(operator, name), [member, key, *value])

        self.split(owner, change)

    def contains(self, owner: Value, item: Value) -> Value:
        return self.truth(self.split(owner, lambda member: self._contains(member, item)))

    def _contains(self, owner: Value, item: Value) -> Value:
        if owner.is_static and owner.cls in (list, tuple) and len(owner.kind.value) > 12:
            return self.operate("ge", self.call(static(objects.place_in), [owner, item]), static(0))
        only_iterates = self.method(owner, "__iter__") and not self.method(owner, "__contains__")
        if only_iterates or owner.cls in (Pending, Resumable):
            return self.call(static(sequences.occurs_in), [owner, item])
        return self._protocol(operator.contains, "__contains__", owner, item)

    def iterate(self, value: Value) -> Value:
        """An iterator that is a generator, or a union of some."""
        return self.split(value, self._iterate)

    def _iterate(self, value: Value) -> Value:
        if value.cls in (Pending, Resumable):
            return value
        if value.is_static and isinstance(value.kind.value, enum.EnumType | str):
            value = static(tuple(value.kind.value))
        value = self.as_library(value)
        if found := self.method(value, "__iter__"):
            result = self.call_member("__iter__", found, [value])
            if self.method(result, "__next__"):
                self.refuse("this class has its own `__next__`", "write a generator")
            return self.iterate(result)
        if value == NONE or (self.is_number(value) and not issubclass(value.cls, enum.Flag)):
            self.stop()
        return self.call(static(objects.letters if value.cls is str else objects.items_from_python), [value])
