"""The layer that decides what a call is: to the library, to a user's function or class, or to Python."""

import dataclasses
import functools
import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

from sparring.games._compiling.library import conversions
from sparring.games._compiling.library.primitives import STAND_INS, Closure, Library, Method
from sparring.games._compiling.model.kinds import is_key
from sparring.games._compiling.model.lessons import MISSING, Place
from sparring.games._compiling.translating.flow import Keywords, Value, Values, record, static
from sparring.games._compiling.translating.functions import Functions
from sparring.games._compiling.translating.outside import NO_KEYWORDS, call_method
from sparring.games._compiling.translating.source import definition_of
from sparring.games._sources import is_users_file

_CACHED = type(functools.cache(len))
_NO_SOURCE = "its source cannot be read", "define it in a file"


class Calls(Functions):
    packages: set[str]  # those that are compiled though they are installed
    primitive: Callable[[Any], Callable[..., Value] | None]

    def is_own(self, function: Any) -> bool:
        """Whether it is a function of the game or of the library, and not one that is just installed."""
        if not isinstance(function, types.FunctionType):
            return False
        package = function.__globals__.get("__name__", "").partition(".")[0]
        return package in self.packages or is_users_file(function.__code__.co_filename)

    def call(self, callee: Value, arguments: Values = (), keywords: Keywords = NO_KEYWORDS) -> Value:
        return self.split(callee, lambda member: self._call(member, arguments, keywords))

    def _call(self, callee: Value, arguments: Values, keywords: Keywords) -> Value:
        if callee.cls is Closure:
            definition, function, defaults, *captured = callee.parts
            signature = definition.kind.value.signature
            values = self.bind(signature, arguments, keywords, defaults.parts.__getitem__)
            return self.enter(definition.kind.value, function.kind.value, [*values, *captured])
        if callee.cls is Method:
            name, function, receiver = callee.parts
            return self.call_member(name.kind.value, function.kind.value, [receiver, *arguments], keywords)
        if self.is_own(inspect.getattr_static(callee.cls, "__call__", None)):
            return self.call(self.attribute(callee, "__call__"), arguments, keywords)
        if not callee.is_static:
            return self.ask(operator.call, [callee, *arguments], keywords)
        return self._call_known(callee.kind.value, arguments, keywords)

    def call_member(self, name: str, function: Any, given: Values, keywords: Keywords = NO_KEYWORDS) -> Value:
        """The receiver is given first. With no function, it is one of Python's own methods."""
        in_python = functools.partial(self.ask, call_method, [static(name), *given], keywords)
        if function is None:
            return in_python()
        is_public = not name.startswith("_") or name.endswith("__")
        return self._call_known(function, given, keywords, in_python if is_public else None)

    def _call_known(
        self, function: Any, arguments: Values, keywords: Keywords, fallback: Any = None
    ) -> Value:
        inner = function.__func__ if isinstance(function, types.MethodType) else None
        if inner and (self.is_own(inner) or isinstance(inner, _CACHED)):
            return self._call_known(inner, [static(function.__self__), *arguments], keywords)
        if isinstance(function, types.BuiltinMethodType) and type(owner := function.__self__) in STAND_INS:
            return self.call(self.attribute(self.constant(owner), function.__name__), arguments, keywords)
        if isinstance(function, functools.partial):
            given = {name: self.constant(value) for name, value in function.keywords.items()}
            arguments = [*map(self.constant, function.args), *arguments]
            return self._call_known(function.func, arguments, {**given, **keywords})
        if primitive := self.primitive(function):
            return primitive(*arguments, **keywords)
        if hasattr(function, "runs_while_compiling"):
            return self.split_all(arguments, functools.partial(self._run_on_examples, function))
        if folded := self.fold(function, arguments, keywords):
            return folded
        if isinstance(function, _CACHED):
            values = [*arguments, *keywords.values()]
            if all(is_key(value.kind) for value in values) and not self.lessons.facts["unbounded", self.site]:
                return self.ask(function, arguments, keywords, reads=True, guesses=False)
            return self._call_known(function.__wrapped__, arguments, keywords)
        in_python = functools.partial(self.ask, function, arguments, keywords)
        if getattr(type(function), "__hash__", None) and function in STAND_INS:
            function, fallback = STAND_INS[function], in_python
        if isinstance(function, type):
            return self._construct(function, arguments, keywords, fallback) or in_python()
        function = getattr(function, "py_func", function)  # its author compiled it with Numba
        if not self.is_own(function) or hasattr(function, "runs_in_python"):
            return in_python()
        code = function.__code__
        definition, reason = definition_of(function), self.lessons.reasons.get(("function", code))
        if reason or not definition:
            return in_python(why=reason or Place(code.co_filename, code.co_firstlineno, *_NO_SOURCE))
        try:
            definition.signature.bind(*arguments, **keywords)
        except TypeError:  # the library leaves rare arguments to Python
            return fallback() if fallback else self.stop()
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        values = self.bind(definition.signature, arguments, keywords, lambda n: self.constant(defaults[n]))
        return self.enter(definition, function, values, fallback)

    def _run_on_examples(self, function: Any, *arguments: Value) -> Value:
        answer = self.answer(function, [value.kind for value in arguments])
        return self.decline() if answer is MISSING else self.constant(answer)

    def decline(self) -> Any:
        """Let Python make the call for which this library function stands."""
        for frame in self.frame.chain():
            if not frame.is_library or frame.code is not self.code:
                break
            if frame.fallback:
                self.escape(frame.returns, frame.fallback(), {})
        self.give_up("this use of a library is not compiled", "write it with loops")

    def _construct(self, cls: Any, arguments: Values, keywords: Keywords, fallback: Any) -> Value | None:
        if issubclass(cls, Library) and hasattr(cls, "_parts"):
            return record(cls, arguments)
        if issubclass(cls, Library):
            return self._call_known(cls._create, [static(cls), *arguments], keywords, fallback)
        if issubclass(cls, tuple) and hasattr(cls, "_fields") and not definition_of(cls.__new__):
            values = self.bind(inspect.signature(cls), arguments, keywords, self.constant)
            return record(cls, [*map(self.keep, values)])
        initialise: Any = inspect.getattr_static(cls, "__init__")
        if not conversions.is_plain_class(cls):
            return None
        if dataclasses.is_dataclass(cls) and inspect.isfunction(initialise) and not definition_of(initialise):
            return self._construct_dataclass(cls, arguments, keywords)
        if not self.is_own(initialise) and (initialise is not object.__init__ or arguments or keywords):
            return None
        made = self.new_object(self.node(cls))
        if self.is_own(initialise):
            self._call_known(initialise, [made, *arguments], keywords)
        return made

    def _construct_dataclass(self, cls: Any, arguments: Values, keywords: Keywords) -> Value | None:
        signature, fields = inspect.signature(cls), dataclasses.fields(cls)
        if signature.parameters.keys() != {field.name for field in fields if field.init}:
            return None
        values = self.bind(signature, arguments, keywords, lambda _: static(MISSING))
        given = dict(zip(signature.parameters, values, strict=True))
        made = self.new_object(self.node(cls))
        for field in fields:
            if given.get(field.name, static(MISSING)) != static(MISSING):
                self.write_field(made, field.name, given[field.name])
            elif field.default_factory is not dataclasses.MISSING:
                self.write_field(made, field.name, self.call(static(field.default_factory)))
            elif field.default is not dataclasses.MISSING:
                self.write_field(made, field.name, self.constant(field.default))
        if hasattr(cls, "__post_init__"):
            self.call(self.attribute(made, "__post_init__"))
        return made
