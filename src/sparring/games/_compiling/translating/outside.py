"""The layer that asks Python: while compiling where all is known, and else at run time.

A pure function's answers to numbers and texts are remembered, so that it is as fast as compiled code.
"""

import contextlib
import enum
import types
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sparring.games._compiling.library import conversions, objects
from sparring.games._compiling.library.primitives import COMPILED_ONLY
from sparring.games._compiling.library.texts import Joined
from sparring.games._compiling.model.kinds import NEVER, OBJECT, Heap, Kind, Static, is_key, kinds_within
from sparring.games._compiling.model.lessons import MISSING, Place, Site
from sparring.games._compiling.translating.flow import Keywords, Value, Values, static
from sparring.games._compiling.translating.numbers import Numbers

NO_KEYWORDS: Keywords = {}

_PURE_MODULES = {"builtins", "math", "_operator", "numpy", "itertools", "collections", "copy", "_bisect"}
_FILES = {"open", "load", "loadtxt", "fromfile", "save", "savez", "savetxt", "tofile", "dump"}
_NAMESPACES = {"eval", "exec", "globals", "locals", "vars", "dir"}
_IMPURE = {"print", "input", "exit", "breakpoint", "id", "object", "seterr", *_FILES, *_NAMESPACES}
_SCALARS = (int, float, complex, str, bytes, np.generic, enum.Enum, types.NoneType)
_INDEXES = (range, slice, types.EllipsisType, *map(type, (np.ogrid, np.mgrid, np.r_, np.s_)))
_IMMUTABLE = (*_SCALARS, *_INDEXES, type, types.UnionType, np.dtype)
_KNOWN_RESULTS: dict[str, int] = {"isinstance": False, "bool": False, "contains": False, "is_": False}
_KNOWN_RESULTS |= {"len": 0, "hash": 0, "index": 0}
_ONLY_PYTHONS = "this uses an object that only Python can hold", "use numbers, lists, sets, dicts and arrays"


def call_method(name: str, receiver: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return getattr(receiver, name)(*arguments, **keywords)


def call_with(function: Any, values: Sequence[Any], names: Sequence[str]) -> Any:
    """The names are those of the last values."""
    count = len(values) - len(names)
    return function(*values[:count], **dict(zip(names, values[count:], strict=True)))


def is_immutable(value: Any) -> bool:
    is_container = isinstance(value, tuple | frozenset)
    return all(map(is_immutable, value)) if is_container else isinstance(value, _IMMUTABLE)


def _is_pure(function: Any, arguments: Values) -> bool:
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
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                values = [conversions.example(kind, number) for kind in kinds]
                with np.errstate(over="raise"):
                    self.answers[key] = call_with(function, values, names)
        return self.answers[key]

    def fold(self, function: Any, arguments: Values, keywords: Keywords, reads: bool = False) -> Value | None:
        """The result, if it is known now. A function that only `reads` may be given any constant."""
        values = [*arguments, *keywords.values()]
        if function is hash or not all(value.is_static for value in values):  # a hash differs by process
            return None
        if not (reads or (_is_pure(function, arguments) and all(is_immutable(x.kind.value) for x in values))):
            return None
        result = self.answer(function, [value.kind for value in values], list(keywords))
        if result is MISSING:
            self.stop()
        return self.constant(result) if reads or is_immutable(result) else None

    def ask(
        self,
        function: Any,
        arguments: Values,
        keywords: Keywords = NO_KEYWORDS,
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
        lacking = f"`{name}` is not compiled for these arguments", "write it with loops, or make a table"
        if any(kind.cls in COMPILED_ONLY for kind in within):
            self.give_up(*(why[2:4] if why else lacking))
        cause, mend = why[2:4] if why else _ONLY_PYTHONS if OBJECT in within else lacking
        if OBJECT in within and any(isinstance(kind, Heap) for kind in within):
            self.refuse(cause, mend)  # the object might keep its copy
        constants = tuple(kind.value for kind in within if isinstance(kind, Static))
        is_pure = reads or (_is_pure(function, arguments) and is_immutable(constants))
        key = self.site, name, len(kinds)
        result = self._result_kind(function, kinds, list(keywords), key, is_pure and guesses)
        is_remembered = is_pure and all(map(is_key, kinds)) and (reads or OBJECT not in kinds_within(result))
        place = why._replace(lesson=self.escalation()) if why else None
        place = place or self.places[self.place(cause, mend, self.escalation())]
        self.sites.append(Site(function, kinds, tuple(keywords), result, is_remembered, key, place))

        words = [len(self.sites) - 1, *(word for value in values for word in value.words)]
        self.code.write(question := self.code.scratch(len(words)), words)
        template = "call i64 @{0}(ptr %context, ptr {1}, i64 {2})"
        address = self.code.emit(template, "recall" if is_remembered else "ask", question, len(words))
        self.stop_if("icmp eq i64 {0}, 0", address)
        if result == NEVER:
            self.stop()
        value = Value(result, self.code.read(self.pointer(address), result.size))
        is_shared = is_remembered and not reads and not is_key(result)
        return self.call(static(objects.unshared), [value]) if is_shared else value

    def _result_kind(self, function: Any, kinds: Any, names: list[str], key: Any, guesses: bool) -> Kind:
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
                kind = OBJECT if is_shared and not is_immutable(result) else kind
                self.inference.widen(key_now, kind, is_new=True)
        return self.inference.remembered(key_now)
