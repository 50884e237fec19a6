"""The layer of attributes, which follows Python's order of search."""

import collections
import dataclasses
import enum
import functools
import inspect
import types
from typing import Any

import numpy as np

from sparring.games._compiling.library import objects
from sparring.games._compiling.library.primitives import METHODS, Library, Method, Super
from sparring.games._compiling.model.kinds import OBJECT, Heap, Record, Static, is_tuple
from sparring.games._compiling.model.lessons import MISSING
from sparring.games._compiling.translating.calls import Calls
from sparring.games._compiling.translating.flow import Value, is_library, record, static
from sparring.games._compiling.translating.memory import CHANGES_CONSTANT
from sparring.games._compiling.translating.outside import is_immutable
from sparring.games._compiling.translating.source import definition_of
from sparring.games._state import FieldArray

_COLLECTIONS = (collections.deque, collections.Counter, collections.defaultdict)
_HELD = (list, dict, set, frozenset, *_COLLECTIONS, np.ndarray, FieldArray, range, slice)
_PYTHONS_METHODS = (types.WrapperDescriptorType, types.MethodDescriptorType)
_BUILT_IN = (*_PYTHONS_METHODS, types.BuiltinFunctionType, types.ClassMethodDescriptorType, str)


@functools.cache
def member_of(cls: type, name: str, after: type | None = None) -> Any:
    """What a class has under a name. The library's versions come before Python's."""
    for base in cls.__mro__[cls.__mro__.index(after) + 1 if after else 0 :]:
        own = inspect.getattr_static(METHODS.get(base, object), name, None)
        if own and not isinstance(own, _BUILT_IN):
            return own
        if (found := vars(base).get(name, MISSING)) is not MISSING:
            may_be_generated = dataclasses.is_dataclass(base) and inspect.isfunction(found)
            is_generated = may_be_generated and not definition_of(found)
            return vars(objects.Dataclass).get(name, found) if is_generated else found
    return MISSING


class Attributes(Calls):
    def as_library(self, value: Value) -> Value:
        """A constant list, array or the like, as the library's class that stands for it."""
        if value.is_static and value.cls is tuple:
            return value if is_tuple(self.inference.lowered(value.kind)) else self.lower(value)
        return self.lower(value) if value.is_static and value.cls in _HELD else value

    def method(self, owner: Value, name: str) -> Any:
        """The function of a method that is compiled, or None."""
        found = member_of(owner.cls, name)
        return found if self.is_own(found) else None

    def attribute(self, owner: Value, name: str) -> Value:
        return self.split(owner, lambda member: self._attribute(member, name))

    def _attribute(self, owner: Value, name: str) -> Value:
        if owner.cls is Super:
            cls, receiver = owner.parts
            return self._bound(member_of(receiver.cls, name, cls.kind.value), name, receiver, is_super=True)
        if name == "index" and owner.is_static and owner.cls in (list, tuple):
            return record(Method, [static(name), static(objects.index_in), owner])
        if name == "_replace" and is_tuple(owner.kind):
            return record(Method, [static(name), static(dataclasses.replace), owner])
        owner = self.as_library(owner)
        if owner.is_static and (known := self._constant_attribute(owner.kind.value, name)):
            return known
        cls, found = owner.cls, member_of(owner.cls, name)
        names = getattr(cls, "_parts", getattr(cls, "_fields", ()))
        if name in names and (is_tuple(owner.kind) or isinstance(owner.kind, Record)):
            return owner.parts[names.index(name)]
        fields = owner.kind.root.fields if isinstance(owner.kind, Heap) else ()
        if name in fields and not isinstance(found, property):
            inherited = functools.partial(self._bound, found, name, owner)
            return self.choose(self.has_field(owner, name), lambda: self.read_field(owner, name), inherited)
        return self._bound(found, name, owner)

    def _constant_attribute(self, owner: Any, name: str) -> Value | None:
        found, member = inspect.getattr_static(owner, name, MISSING), member_of(static(owner).cls, name)
        is_namespace = isinstance(owner, objects.NAMESPACES)
        if not is_namespace and not is_immutable(owner) and self.inference.lowered(Static(owner)) == OBJECT:
            return self.attribute(self.lower(static(owner)), name)
        if isinstance(member, property) and self.is_own(member.fget):
            return None
        is_pythons = isinstance(member, _PYTHONS_METHODS) or (self.is_own(member) and is_library(member))
        if is_pythons and not is_namespace and name not in getattr(owner, "__dict__", ()):
            return None
        if isinstance(found, functools.cached_property):
            self.fold(getattr, [static(owner), static(name)], {}, reads=True)
        if is_namespace and not self.frame.is_library and not self.inference.constants.freeze(owner, name):
            return self.ask(getattr, [Value(OBJECT, (self.handles.number(owner),)), static(name)])
        return self.fold(getattr, [static(owner), static(name)], {}, reads=True)

    def _bound(self, found: Any, name: str, owner: Value, is_super: bool = False) -> Value:
        cls = owner.cls
        if isinstance(found, property | enum.property) and self.is_own(found.fget):
            return self.call_member(name, found.fget, [owner])
        if isinstance(found, staticmethod | classmethod):
            return static(found.__get__(None, cls))
        if self.is_own(found) or (callable(found) and hasattr(found, "cache_info")):
            return record(Method, [static(name), static(found), owner])
        if is_super:
            if found is not object.__init__:
                self.refuse("`super` reaches one of Python's classes", "do without it")
            return static(objects.do_nothing)
        if issubclass(cls, Library):
            if found is MISSING and (missing := self.method(owner, "__getattr__")):
                return self.call_member("__getattr__", missing, [owner, static(name)])
            if found is not MISSING and not isinstance(found, _BUILT_IN):
                return static(found)
            found = member_of(cls._original, name)
        if isinstance(found, _PYTHONS_METHODS) or inspect.isfunction(found):
            return record(Method, [static(name), static(None), owner])
        if isinstance(owner.kind, Heap) and not issubclass(cls, Library):
            if found is MISSING or isinstance(found, types.MemberDescriptorType):
                self.stop()
            if not hasattr(found, "__get__"):
                return self.attribute(static(cls), name)
        return self.ask(getattr, [owner, static(name)], reads=True)

    def set_attribute(self, owner: Value, name: str, value: Value) -> None:
        self.split(owner, lambda member: self._set_attribute(member, name, value))

    def _set_attribute(self, owner: Value, name: str, value: Value) -> None:
        if owner.is_static:
            self.refuse(*CHANGES_CONSTANT)
        found = member_of(owner.cls, name)
        is_plain = isinstance(found, types.MemberDescriptorType) or not hasattr(found, "__set__")
        is_plain &= member_of(owner.cls, "__setattr__") is object.__setattr__
        if setter := self.method(owner, "__setattr__"):
            self.call_member("__setattr__", setter, [owner, static(name), value])
        elif isinstance(found, property) and self.is_own(found.fset):
            self.call(static(found.fset), [owner, value])
        elif isinstance(owner.kind, Heap) and is_plain:
            self.write_field(owner, name, value)
        else:
            self.ask(setattr, [owner, static(name), value])
