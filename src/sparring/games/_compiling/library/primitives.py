"""What the library is built from. The translator knows these names, and Python cannot run most of them."""

import types
from collections.abc import Callable
from typing import Any, TypeVar

Defined = TypeVar("Defined", bound=Callable[..., Any])

ABSENT = type("Absent", (), {})  # the default of an argument that may be None
STAND_INS: dict[Any, Any] = {}  # for a class or a function of Python or NumPy, the library's own
METHODS: dict[type, type] = {}  # for a class that has no stand-in, the library's class with its methods


def stands_for(*originals: Any) -> Callable[[Defined], Defined]:
    def register(own: Any) -> Any:
        STAND_INS.update(dict.fromkeys(originals, own))
        if isinstance(own, type):
            own._original = originals[0]
        return own

    return register


def _marker(name: str) -> Callable[[Defined], Defined]:
    def mark(function: Any) -> Any:
        setattr(function, name, True)
        return function

    return mark


outlined = _marker("is_outlined")  # it is compiled once and called, where others are copied into each use
unchecked = _marker("is_unchecked")  # its whole numbers wrap round at 64 bits
in_python = _marker("runs_in_python")
while_compiling = _marker("runs_while_compiling")  # Python runs it, on examples of its arguments


class Library:
    """The base of the library's classes. One that lists its `_parts` goes by value, and cannot change.

    Values that differ in the first `_variant` parts are of different kinds.
    """

    _original: Any


class Buffer(Library):
    """Room for items of one kind. Nothing checks an index."""


class Closure(Library):
    """An inner function. Its defaults and the variables that it captures follow."""

    _parts, _variant, _original = ("_definition", "_function"), 2, types.FunctionType


class Pending(Library):
    """A generator that has not begun. Its variables follow. A loop over it becomes a copy of its code."""

    _parts, _variant = ("_definition", "_function"), 2
    _original = types.GeneratorType


class Resumable(Library):
    """A generator that is kept, with its variables in memory."""

    _parts, _variant, _original = ("_instance", "_frame"), 1, types.GeneratorType

    def __iter__(self) -> Any:
        while True:
            is_running, item = advance(self)
            if not is_running:
                return
            yield item


class Method(Library):
    _parts, _variant, _original = ("_name", "_function", "_receiver"), 2, types.MethodType


class Super(Library):
    _parts, _variant, _original = ("_owner", "_receiver"), 1, super


class Spread(Library):
    """A tuple of unknown length, on its way to a function's `*arguments`."""

    _parts, _variant, _original = ("_items",), 0, tuple


class Cell:
    """A variable that an inner function shares."""


COMPILED_ONLY = (Spread, Closure, Pending, Resumable, Method, Super, Cell)  # Python cannot be given these


def _primitive(name: str) -> Any:
    def primitive(*arguments: Any) -> Any:
        raise NotImplementedError(f"only compiled code can call {name}")

    primitive.translation = f"_primitive_{name}"
    return primitive


# `translating/primitives.py` says what each one does.
advance, allocate, ask_python, buffer = map(_primitive, ("advance", "allocate", "ask_python", "buffer"))
decline, each, instruction, is_fixed = map(_primitive, ("decline", "each", "instruction", "is_fixed"))
is_static, kept, load, pick = map(_primitive, ("is_static", "kept", "load", "pick"))
address, rebuilt, refuse = map(_primitive, ("address", "rebuilt", "refuse"))
require_own, store, word = map(_primitive, ("require_own", "store", "word"))


def unrolled(items: Any) -> Any:
    """A `for` over this has a copy of its body for each item, if their count is known."""
    return items
