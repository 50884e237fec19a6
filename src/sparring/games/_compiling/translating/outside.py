"""The layer that asks Python: while compiling where all is known, and else at run time.

A pure function's answers to numbers and texts are remembered, so that it is as fast as compiled code.
"""

import contextlib
import enum
import operator
import types
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from sparring.games._compiling.library import conversions, objects
from sparring.games._compiling.library.primitives import (
    Cell,
    Closure,
    Method,
    Pending,
    Resumable,
    Spread,
    Super,
)
from sparring.games._compiling.library.texts import Joined
from sparring.games._compiling.model.kinds import (
    NEVER,
    OBJECT,
    Handle,
    Heap,
    Kind,
    Number,
    Static,
    Union,
    is_tuple,
    kinds_within,
)
from sparring.games._compiling.model.lessons import MISSING, Place, Site
from sparring.games._compiling.translating.flow import Value, static
from sparring.games._compiling.translating.numbers import Numbers

Keywords = Mapping[str, Value]
NO_KEYWORDS: Keywords = {}

_PURE_MODULES = {"builtins", "math", "_operator", "numpy", "itertools", "collections", "copy", "_bisect"}
_IMPURE = {
    "print",
    "input",
    "open",
    "id",
    "eval",
    "exec",
    "exit",
    "breakpoint",
    "globals",
    "locals",
    "vars",
    "dir",
}
_IMPURE |= {"object", "load", "loadtxt", "fromfile", "save", "savez", "savetxt", "tofile", "dump", "seterr"}
_IMMUTABLE = (
    int,
    float,
    complex,
    types.UnionType,
    *map(type, (np.ogrid, np.mgrid, np.r_, np.s_)),
    str,
    bytes,
    range,
    slice,
    np.generic,
    np.dtype,
    enum.Enum,
    type,
    types.NoneType,
    types.EllipsisType,
)
_KNOWN_RESULTS = dict.fromkeys(["isinstance", "bool", "contains", "is_"], False) | dict.fromkeys(
    ["len", "hash", "index"], 0
)
_COMPILED_ONLY = (Spread, Closure, Pending, Resumable, Method, Super, Cell)


def call_method(name: str, receiver: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return getattr(receiver, name)(*arguments, **keywords)


def is_immutable(value: Any) -> bool:
    return (
        all(map(is_immutable, value))
        if isinstance(value, tuple | frozenset)
        else isinstance(value, _IMMUTABLE)
    )


def is_key(kind: Kind) -> bool:
    """Whether its words say all that there is to know of a value."""
    return all(
        isinstance(each, Static | Number | Handle | Union) or is_tuple(each) for each in kinds_within(kind)
    ) and (OBJECT not in kinds_within(kind))


def _is_pure(function: Any, arguments: Sequence[Value]) -> bool:
    name, module = getattr(function, "__name__", ""), getattr(function, "__module__", "")
    if function is call_method:
        name, module = arguments[0].kind.value, "builtins"
    is_listed = module in _PURE_MODULES or isinstance(function, np.ufunc | enum.EnumType)
    return is_listed and name not in _IMPURE


class Outside(Numbers):
    sites: list[Site]
    answers: dict[Hashable, Any]  # they are kept, so that each pass sees the same objects

    def answer(self, function: Any, kinds: Sequence[Kind], names: Sequence[str] = (), number: int = 0) -> Any:
        """Python's result for an example of these kinds, or MISSING for an error."""
        key = Static(function), tuple(kinds), tuple(names), number
        if key not in self.answers or not all(map(is_key, kinds)):
            self.answers[key] = MISSING
            with (
                contextlib.suppress(Exception),
                warnings.catch_warnings(action="ignore"),
                np.errstate(over="raise"),
            ):
                values = [conversions.example(kind, number) for kind in kinds]
                count = len(values) - len(names)
                self.answers[key] = function(*values[:count], **dict(zip(names, values[count:], strict=True)))
        return self.answers[key]

    def fold(
        self, function: Any, arguments: Sequence[Value], keywords: Keywords = NO_KEYWORDS, reads: bool = False
    ) -> Value | None:
        """The result, if it is known now. A function that only `reads` may be given any constant."""
        values = [*arguments, *keywords.values()]
        if function is hash or not all(value.is_static for value in values):  # a hash differs by process
            return None
        if not reads and not (
            _is_pure(function, arguments) and all(is_immutable(x.kind.value) for x in values)
        ):
            return None
        result = self.answer(function, [value.kind for value in values], list(keywords))
        if result is MISSING:
            self.stop()
        return self.constant(result) if reads or is_immutable(result) else None

    def ask(
        self,
        function: Any,
        arguments: Sequence[Value],
        keywords: Keywords = NO_KEYWORDS,
        *,
        reads: bool = False,
        guesses: bool = True,
        why: Place | None = None,
    ) -> Value:
        if folded := self.fold(function, arguments, keywords, reads):
            return folded
        arguments = [self.call(self.attribute(x, "_numbered")) if x.cls is Joined else x for x in arguments]
        values = [*arguments, *keywords.values()]
        kinds = tuple(value.kind for value in values)
        within = [each for kind in kinds for each in kinds_within(kind)]
        name = arguments[0].kind.value if function is call_method else getattr(function, "__name__", "a call")
        cause, mend = (
            why[2:4]
            if why
            else (f"`{name}` is not compiled for these arguments", "write it with loops, or make a table")
        )
        if any(getattr(kind, "cls", None) in _COMPILED_ONLY for kind in within):
            self.give_up(cause, mend)
        if OBJECT in within:
            cause, mend = (
                why[2:4]
                if why
                else (
                    "this uses an object that only Python can hold",
                    "use numbers, lists, sets, dicts and arrays",
                )
            )
            if any(isinstance(kind, Heap) for kind in within):  # the object might keep its copy
                self.give_up(cause, mend, whole_function=True)
        has_mutable_constants = any(
            isinstance(kind, Static) and not is_immutable(kind.value) for kind in within
        )
        is_pure = reads or (_is_pure(function, arguments) and not has_mutable_constants)
        key = self.site, name, len(kinds)
        result = self._result_kind(function, kinds, list(keywords), key, is_pure and guesses)
        is_remembered = is_pure and all(map(is_key, kinds)) and (reads or OBJECT not in kinds_within(result))
        place = self.place(cause, mend, self.escalation())
        self.sites.append(
            Site(
                function,
                kinds,
                tuple(keywords),
                result,
                is_remembered,
                key,
                why._replace(lesson=self.escalation()) if why else self.places[place],
            )
        )

        words = [len(self.sites) - 1, *(word for value in values for word in value.words)]
        self.code.write(question := self.code.scratch(len(words)), words)
        runtime = "recall" if is_remembered else "ask"
        address = self.code.emit(
            "call i64 @{0}(ptr %context, ptr {1}, i64 {2})", runtime, question, len(words)
        )
        self.stop_if("icmp eq i64 {0}, 0", address)
        if result == NEVER:
            self.stop()
        value = Value(result, self.code.read(self.pointer(address), result.size))
        return (
            self.call(static(objects.unshared), [value])
            if is_remembered and not reads and not is_key(result)
            else value
        )

    def _result_kind(
        self, function: Any, kinds: Sequence[Kind], names: Sequence[str], key: tuple[Any, ...], guesses: bool
    ) -> Kind:
        """From examples, and from the answers that did not fit an earlier build."""
        key_now = self.frame.scope, key, tuple(kinds)
        results = []
        if guesses and self.inference.remembered(key_now) == NEVER:
            results = [self.answer(function, kinds, names, number) for number in range(12)]
        for result, arguments in self.lessons.samples.get(key, ()):
            results.append(result)
            for kind, after in zip(kinds, arguments, strict=True):
                if not is_key(kind):  # the call may have put new kinds of item into it
                    self.inference.join(kind, self.inference.kind_of(after, is_constant=False))
        results.append(_KNOWN_RESULTS.get(key[1], MISSING))
        is_shared = any(OBJECT in kinds_within(kind) for kind in kinds)  # so a copy would not do
        for result in results:
            if result is not MISSING:
                kind = self.inference.kind_of(result, is_constant=False)
                self.inference.widen(
                    key_now, OBJECT if is_shared and not is_immutable(result) else kind, is_new=True
                )
        return self.inference.remembered(key_now)

    def ask_operator(self, name: str, *operands: Value) -> Value:
        function: Callable[..., Any] = getattr(operator, name)
        return self.ask(function, operands)
