"""The last layer: the functions that the library is built from, and those of Python that depend on kinds."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from sparring.games._compiling.library.primitives import Buffer, Super
from sparring.games._compiling.model import kinds
from sparring.games._compiling.model.kinds import INT, OBJECT, Heap, Number, Union, is_tuple
from sparring.games._compiling.translating.expressions import OPERATORS
from sparring.games._compiling.translating.flow import NONE, Value, record, static
from sparring.games._compiling.translating.statements import Statements

_OPERATORS = [*OPERATORS.values(), *(f"i{name.rstrip('_')}" for name in OPERATORS.values())]
_OPERATOR_NAMES = {getattr(operator, name): name for name in _OPERATORS if hasattr(operator, name)}
_BUILT_INS: dict[Any, str] = {len: "length", bool: "_bool", iter: "_iter", operator.getitem: "item"}
_BUILT_INS |= {type: "_type", isinstance: "_isinstance", super: "_super", object.__new__: "_new"}
_BUILT_INS |= {getattr: "_getattr", setattr: "_setattr", dataclasses.replace: "_replace"}


class Primitives(Statements):
    def primitive(self, function: Any) -> Callable[..., Value] | None:
        if not getattr(type(function), "__hash__", None):
            return None
        if function in _OPERATOR_NAMES:
            return functools.partial(self.operate, _OPERATOR_NAMES[function])
        if function in kinds.NUMBER_TYPES and function is not bool:
            return functools.partial(self._number, function)
        name = _BUILT_INS.get(function) or getattr(function, "translation", None)
        return getattr(self, name) if isinstance(name, str) else None

    def _number(self, cls: type, *arguments: Value, **keywords: Value) -> Value:
        def convert(*values: Value) -> Value:
            if len(values) == 1 and not keywords and not values[0].is_static and self.is_number(values[0]):
                return self.convert(values[0], cls)
            return self.ask(cls, values, keywords)

        return self.split_all(arguments, convert)

    def _bool(self, value: Value = NONE) -> Value:
        return self.truth(value)

    def _iter(self, *arguments: Value) -> Value:
        return self.iterate(*arguments) if len(arguments) == 1 else self.ask(iter, arguments)

    def _isinstance(self, *arguments: Value) -> Value:
        def test(value: Value, classes: Value) -> Value:
            if value.kind == OBJECT or not classes.is_static:
                return self.ask(isinstance, [value, classes])
            return static(issubclass(self.type_of(value), classes.kind.value))

        return self.split_all(arguments, test)

    def _type(self, value: Value) -> Value:
        if isinstance(value.kind, Union):
            return self.split(value, self._type)
        return self.ask(type, [value]) if value.kind == OBJECT else static(self.type_of(value))

    def _getattr(self, owner: Value, name: Value, *default: Value) -> Value:
        if default or not name.is_static:
            return self.ask(getattr, [owner, name, *default])
        return self.attribute(owner, name.kind.value)

    def _setattr(self, owner: Value, name: Value, value: Value) -> Value:
        if not name.is_static:
            return self.ask(setattr, [owner, name, value])
        self.set_attribute(owner, name.kind.value, value)
        return NONE

    def _super(self, *arguments: Value) -> Value:
        owner, receiver = arguments or map(self.variable, ["__class__", self.frame.definition.parameters[0]])
        if isinstance(receiver.kind.value if receiver.is_static else None, type):
            self.refuse("`super` in a class method is not compiled", "name the class")
        return record(Super, [owner, receiver])

    def _replace(self, old: Value, /, **changes: Value) -> Value:
        def replace(value: Value) -> Value:
            names = getattr(value.cls, "_fields", None) or getattr(value.cls, "__match_args__", ())
            if len(names) != len(getattr(value.cls, "__dataclass_fields__", names)) or value.kind == OBJECT:
                return self.ask(dataclasses.replace, [value], changes)
            fields = {name: self.attribute(value, name) for name in names}
            return self.call(static(value.cls), [], fields | changes)

        return self.split(old, replace)

    def _new(self, cls: Value) -> Value:
        if not self.frame.is_library:
            return self.ask(object.__new__, [cls])
        return self.new_object(self.node(cls.kind.value))

    _primitive_advance = Statements.advance
    _primitive_decline = Statements.decline
    _primitive_kept = Statements.keep

    def _primitive_address(self, value: Value) -> Value:
        value = self.lower(value)
        return Value(INT, value.words) if isinstance(value.kind, Heap) else self.decline()

    def _primitive_rebuilt(self, value: Value, function: Value) -> Value:
        """An object of a user's class, with the function applied to each of its attributes."""
        if not isinstance((value := self.lower(value)).kind, Heap):
            self.decline()
        made = self.new_object(value.kind)

        def copy(name: str) -> None:
            self.write_field(made, name, self.call(function, [self.read_field(value, name)]))

        for name in list(value.kind.root.fields):
            self.choose(self.has_field(value, name), functools.partial(copy, name), lambda: None)
        return made

    def _primitive_allocate(self, size: Value) -> Value:
        """The address of that many bytes."""
        return Value(INT, (self.allocate(self.word(size)),))

    def _primitive_ask_python(self, function: Value, *arguments: Value) -> Value:
        """The result of a pure function, which must not be changed."""
        return self.ask(function.kind.value, arguments, reads=True)

    def _primitive_buffer(self, count: Value, like: Any = None, copied: Any = None) -> Value:
        """Room for items of the kind that another buffer has, with a copy of its first ones."""
        made = self.new_buffer(like.kind if like else self.node(Buffer), self.word(count))
        if copied:
            size = self.code.emit("mul i64 {0}, {1}", self.word(copied), 8 * made.kind.item.size)
            template = "call void @llvm.memcpy.p0.p0.i64(ptr {0}, ptr {1}, i64 {2}, i1 false)"
            self.code.do(template, self.pointer(made.words[0]), self.pointer(like.words[0]), size)
        return made

    def _primitive_each(self, function: Value, *tuples: Value) -> Value:
        """`tuple(map(...))`, with a copy of the function for each item."""
        rows = zip(*(x.parts if is_tuple(x.kind) else self.spread(x, -1) for x in tuples), strict=False)
        return record(tuple, [self.call(function, row) for row in rows])

    def _primitive_instruction(self, name: Value, value: Value) -> Value:
        return self.instruction(name.kind.value, value)

    def _primitive_is_fixed(self, value: Value) -> Value:
        """Whether it is a tuple of a known length."""
        return static(is_tuple(value.kind))

    def _primitive_is_static(self, value: Value) -> Value:
        return static(value.is_static)

    def _primitive_load(self, address: Value, dtype: Value, cls: Value) -> Value:
        """A number in an array, as one of the class `cls`."""
        stored, kind = dtype.kind.value, _llvm_type(dtype.kind.value)
        widen = {"f": "$d = fpext float $v to double; bitcast double $d to i64", "i": "sext {1} $v to i64"}
        template = "$p = inttoptr i64 {0} to ptr; $v = load {1}, ptr $p, align 1, !tbaa !4; "
        template += "add i64 $v, 0" if stored.itemsize == 8 else widen.get(stored.kind, "zext {1} $v to i64")
        number = Value(Number(stored.type), (self.code.emit(template, self.word(address), kind),))
        return self.convert(number, cls.kind.value)

    def _primitive_store(self, address: Value, dtype: Value, value: Value) -> Value:
        def store(number: Value) -> None:
            if not self.is_number(number):
                self.decline()
            stored, kind = dtype.kind.value, _llvm_type(dtype.kind.value)
            single = "$d = bitcast i64 {2} to double; $v = fptrunc double $d to float"
            template = {"i64": "$v = add i64 {2}, 0", "float": single}.get(kind, "$v = trunc i64 {2} to {1}")
            template += "; $p = inttoptr i64 {0} to ptr; store {1} $v, ptr $p, align 1, !tbaa !4"
            (word,) = self.convert(self.lower(number), stored.type).words
            self.code.do(template, self.word(address), kind, word)

        return self.split(value, store)

    def _primitive_pick(self, items: Value, index: Value) -> Value:
        """An item of a tuple of a known length. Nothing checks the index."""
        if index.is_static:
            return items.parts[index.kind.value]
        return self.switch(index.words[0], [lambda part=part: part for part in items.parts] or [self.stop])

    def _primitive_refuse(self, cause: Value, mend: Value) -> Value:
        self.refuse(cause.kind.value, mend.kind.value)

    def _primitive_require_own(self, owner: Value) -> Value:
        """Stop if it stands for a constant. An array gives a bool that says so."""
        if isinstance(owner.kind, Heap):
            self.require_own(owner)
            return NONE
        return self.choose(owner, lambda: self.set_attribute(NONE, "", NONE), lambda: NONE)

    def _primitive_word(self, value: Value) -> Value:
        """As `operator.index`, in 64 bits."""

        def convert(number: Value) -> Value:
            if not self.is_number(number) or number.cls in (*kinds.REAL_TYPES, np.bool_):
                number = self.ask(operator.index, [number])
            is_small = number.is_static and abs(number.kind.value) < 2**63
            return static(int(number.kind.value)) if is_small else self.convert(self.lower(number), int, 1)

        return self.split(value, convert)


def _llvm_type(dtype: np.dtype) -> str:
    return "float" if dtype == np.float32 else f"i{8 * dtype.itemsize}"
