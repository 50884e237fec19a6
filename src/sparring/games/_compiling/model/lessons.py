"""What runs of compiled rules have taught. The next build starts from it."""

import collections
import inspect
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sparring.games._compiling.model.kinds import Kind

MISSING = object()


class Place(NamedTuple):
    """Where and why compiled code hands over to Python. The lesson, if any, lets the next build do better."""

    file: str
    line: int
    cause: str
    mend: str = ""
    lesson: Hashable = None


class Site(NamedTuple):
    """A call that compiled code asks Python to make."""

    function: Callable[..., Any]
    kinds: tuple[Kind, ...]
    keywords: tuple[str, ...]  # of the last arguments
    result: Kind
    is_remembered: bool
    key: tuple[Hashable, ...]  # of its samples; the first part is its place in the source
    place: Place


@dataclass
class Lessons:
    facts: collections.Counter[Hashable] = field(default_factory=collections.Counter)
    samples: dict[Hashable, list[Any]] = field(default_factory=dict)  # of what Python answered, by site
    reasons: dict[Hashable, Place] = field(default_factory=dict)  # for the facts
    changing: list[Any] = field(default_factory=list)  # kept, so that their ids stay theirs

    @property
    def count(self) -> int:
        return self.facts.total() + sum(map(len, self.samples.values()))


class Constants:
    """The objects that a build takes to be constant. One that changes twice is read afresh from then on."""

    def __init__(self, lessons: Lessons) -> None:
        self._lessons = lessons
        self._watched: dict[tuple[int, str | None], tuple[Any, Any]] = {}

    def freeze(self, owner: Any, name: str | None = None) -> bool:
        """Rely on a container's content, or on one attribute. False if that is known to change."""
        key = id(owner), name
        if self._lessons.facts["changes", key] > 1:
            return False
        if key not in self._watched:
            self._watched[key] = owner, content_of(owner, name)
        return True

    def includes(self, value: Any) -> bool:
        return (id(value), None) in self._watched

    def have_changed(self) -> bool:
        changed = [key for key, (owner, old) in self._watched.items() if has_changed(owner, old, key[1])]
        for key in changed:
            self._lessons.facts["changes", key] += 1
            self._lessons.changing.append(self._watched.pop(key)[0])
        return bool(changed)


def content_of(owner: Any, name: str | None = None) -> Any:
    if name is not None:
        read: Any = getattr if name == "cell_contents" else inspect.getattr_static
        return [owner.get(name, MISSING) if isinstance(owner, dict) else read(owner, name, MISSING)]
    if isinstance(owner, np.ndarray):
        return owner.tobytes()
    if isinstance(owner, dict):
        return [part for item in list(owner.items()) for part in item]
    if isinstance(owner, list | set | collections.deque):
        return list(owner)
    names = *getattr(owner, "__dict__", ()), *getattr(owner, "__slots__", ())
    return [getattr(owner, name, MISSING) for name in names]


def has_changed(owner: Any, old: Any, name: str | None = None) -> bool:
    new = content_of(owner, name)
    if isinstance(old, bytes):
        return new != old
    if isinstance(owner, collections.defaultdict) and not any(new[len(old) + 1 :: 2]):
        new = new[: len(old)]  # reading it adds empty entries
    return len(new) != len(old) or not all(map(operator.is_, new, old))
