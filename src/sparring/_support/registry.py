"""Named things that users and installed packages can add to."""

import importlib
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from sparring._support.errors import InputError, quote, unknown

T = TypeVar("T")
REGISTRIES: dict[str, "Registry"] = {}  # those whose packages have been imported


class Registry(Generic[T]):
    """Built-in entries ("module:name", imported on first use), registered ones, then entry points."""

    def __init__(self, what: str, group: str, built_in: Mapping[str, str], section: str = "") -> None:
        """`section` is that of the settings which an entry declares for itself."""
        REGISTRIES[what], self.section = self, section
        self._what = what
        self._group = group
        self.built_in = built_in
        self.registered: dict[str, T] = {}

    def register(self, name: str, entry: T) -> None:
        if name.lower() in self.built_in:
            raise InputError(f"the {self._what} {quote(name)} is built in; choose another name")
        self.registered[name.lower()] = entry

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *self.registered, *self._installed()]))

    def users_entries(self) -> list[T]:
        return [self[name] for name in self.names() if name not in self.built_in]

    def family(self, name: str) -> str:
        """The built-in entry that this one is, or most closely derives from; else an empty text."""
        if name in self.built_in:
            return name
        ours = {source: name for name, source in self.built_in.items()}
        parents = (f"{parent.__module__}:{parent.__name__}" for parent in getattr(self[name], "__mro__", ()))
        return next((ours[parent] for parent in parents if parent in ours), "")

    def _installed(self) -> list[str]:
        return sorted(name.lower() for name in entry_points(group=self._group).names)

    def __getitem__(self, name: str) -> T:
        key = name.lower()
        if key in self.built_in:
            module, attribute = self.built_in[key].split(":")
            return getattr(importlib.import_module(module), attribute)
        if key in self.registered:
            return self.registered[key]
        for point in entry_points(group=self._group):
            if point.name.lower() == key:
                try:
                    return point.load()
                except Exception as error:
                    raise InputError(f"the installed {self._what} {key} fails to load: {error}") from error
        raise InputError(f"{unknown(self._what, name, self.names())} (one of your own needs its --plugin)")
