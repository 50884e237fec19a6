"""Tuples, lists, ranges and deques."""

import collections
import operator
from typing import Any

import numpy as np

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.primitives import decline, each, require_own, unchecked, unrolled, word

WHOLE = (int, np.integer)
INDEXED = (list, tuple, range, np.ndarray)  # each has `_at`


@unchecked
def position(key: Any, length: int) -> int:
    index = word(key)
    if index < 0:
        index += length
    if not 0 <= index < length:
        raise IndexError
    return index


def span(key: Any, length: int) -> Any:
    step = 1 if key.step is None else word(key.step)
    lowest, highest = (0, length) if step > 0 else (-1, length - 1)

    def clipped(bound: Any, default: int) -> int:
        if bound is None:
            return default
        index = word(bound)
        return max(index + length, lowest) if index < 0 else min(index, highest)

    start = clipped(key.start, lowest if step > 0 else highest)
    return range(start, clipped(key.stop, highest if step > 0 else lowest), step)


def indexable(items: Any) -> Any:
    return items if isinstance(items, INDEXED) else list(items)


def unpacked(items: Any, places: Any) -> Any:
    items = indexable(items)
    if len(items) != len(places):
        raise ValueError
    return each(lambda place: items._at(place), places)


def unpacked_around(items: Any, before: Any, after: Any) -> Any:
    items = indexable(items)
    middle = [items[index] for index in range(len(before), len(items) - len(after))]
    if len(items) < len(before) + len(after):
        raise ValueError
    return (*each(lambda place: items[place], before), middle, *each(lambda place: items[place], after))


def occurs_in(items: Any, item: Any) -> bool:
    for other in unrolled(items):  # noqa: SIM110
        if other == item:
            return True
    return False


def _are_related(first: Any, second: Any) -> bool:
    return isinstance(second, tuple if isinstance(first, tuple) else type(first))


def comparisons(method_for: Any) -> Any:
    """The methods for `==`, `<`, `<=`, `>` and `>=`."""
    return map(method_for, (operator.eq, operator.lt, operator.le, operator.gt, operator.ge))


def _by_items(relation: Any) -> Any:
    def compare(self: Any, other: Any) -> Any:
        if not _are_related(self, other):
            return NotImplemented
        if relation is operator.eq and len(self) != len(other):
            return False
        for index in unrolled(range(min(len(self), len(other)))):
            if not self._at(index) == other._at(index):  # noqa: SIM201
                return False if relation is operator.eq else relation(self._at(index), other._at(index))
        return relation(len(self), len(other))

    return compare


class Sequence(primitives.Library):
    """A subclass gives `__len__`, and `_at`, which checks no index."""

    __eq__, __lt__, __le__, __gt__, __ge__ = comparisons(_by_items)
    __contains__ = occurs_in

    @unchecked
    def __iter__(self: Any) -> Any:
        index = 0
        while index < len(self):
            yield self._at(index)
            index += 1

    def __reversed__(self: Any) -> Any:
        return (self[index] for index in range(len(self) - 1, -1, -1))

    def _like(self, items: Any) -> Any:
        return tuple(items) if isinstance(self, tuple) else list(items) if type(self) is list else decline()

    def __getitem__(self: Any, key: Any) -> Any:
        if isinstance(key, slice):
            return self._like(self._at(index) for index in span(key, len(self)))
        return self._at(position(key, len(self)))

    def __add__(self: Any, other: Any) -> Any:
        if not _are_related(self, other):
            return NotImplemented
        if primitives.is_fixed(self) and primitives.is_fixed(other):
            return (*self, *other)
        return self._like(item for part in (0, 1) for item in (other if part else self))

    def __mul__(self: Any, count: Any) -> Any:
        if not isinstance(count, WHOLE):
            return NotImplemented
        return self._like(item for _ in range(count) for item in self)

    __rmul__ = __mul__

    def index(self: Any, item: Any) -> int:
        for index, other in enumerate(self):
            if other == item:
                return index
        raise ValueError

    def count(self: Any, item: Any) -> int:
        return sum(1 for other in self if other == item)


class Tuple(Sequence):
    def _at(self, index: int) -> Any:
        return primitives.pick(self, index)


class LongTuple(Tuple):
    """One whose length is not known."""

    _parts, _variant, _original = ("_items", "_length"), 0, tuple

    def __len__(self: Any) -> int:
        return self._length

    def _at(self: Any, index: int) -> Any:
        return self._items[index]


primitives.METHODS[tuple] = Tuple


@primitives.stands_for(tuple)
def _tuple(items: Any) -> Any:
    if type(items) is tuple:
        return items
    if primitives.is_fixed(items):
        return each(lambda item: item, items)
    made: Any = list(items)
    return LongTuple(made._items, made._length)


class Slice(primitives.Library):
    _parts, _variant, _original = ("start", "stop", "step"), 0, slice


primitives.stands_for(slice)(lambda start, stop, step=None: Slice(start, stop, step))


class Range(Sequence):
    _parts, _variant, _original = ("start", "stop", "step"), 0, range

    def __len__(self: Any) -> int:
        return max(0, (self.stop - self.start + self.step - (1 if self.step > 0 else -1)) // self.step)

    def __iter__(self: Any) -> Any:
        value = self.start
        while value < self.stop if self.step > 0 else value > self.stop:
            yield value
            value = word(value + self.step)

    def __contains__(self: Any, item: Any) -> bool:
        if not isinstance(item, WHOLE):
            decline()
        is_between = self.start <= item < self.stop if self.step > 0 else self.start >= item > self.stop
        return is_between and (int(item) - self.start) % self.step == 0

    def _at(self: Any, index: int) -> Any:
        return self.start + index * self.step

    def __getitem__(self: Any, key: Any) -> Any:
        if not isinstance(key, slice):
            return self._at(position(key, len(self)))
        places = span(key, len(self))
        return range(self._at(places.start), self._at(places.stop), self.step * places.step)


@primitives.stands_for(range)
def _range(first: Any, stop: Any = None, step: Any = 1) -> Any:
    if step == 0:
        raise ValueError
    return Range(0, word(first), 1) if stop is None else Range(word(first), word(stop), word(step))


@primitives.stands_for(list)
class List(Sequence):
    @staticmethod
    def _create(cls: Any, items: Any = ()) -> Any:
        self: Any = object.__new__(cls)
        if isinstance(items, (list, tuple)):
            room = primitives.buffer(len(items) + 4)
            self._items, self._length, self._room = room, len(items), len(items) + 4
            for index in unrolled(range(len(items))):
                room[index] = items._at(index)
        else:
            self._items, self._length, self._room = primitives.buffer(8), 0, 8
            for item in items:
                self._push(item)
        return self

    def __len__(self: Any) -> int:
        return self._length

    def _at(self: Any, index: int) -> Any:
        return self._items[index]

    @unchecked
    def _push(self: Any, item: Any) -> None:
        length = self._length
        if length == self._room:
            self._items, self._room = primitives.buffer(2 * length + 8, self._items, length), 2 * length + 8
        self._items[length] = item
        self._length = length + 1

    def append(self, item: Any) -> None:
        require_own(self)
        self._push(item)

    def extend(self, items: Any) -> None:
        require_own(self)
        if isinstance(items, list):
            for index in range(len(items)):  # it may be this very list
                self._push(items._at(index))
        else:
            for item in items:
                self._push(item)

    def __iadd__(self, items: Any) -> Any:
        self.extend(items)
        return self

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        require_own(self)
        if isinstance(key, slice) and key.step is not None and key.step != 1:
            for place, item in list(zip(span(key, len(self)), value, strict=True)):
                self._items[place] = item
        elif isinstance(key, slice):
            places, items = span(key, len(self)), list(value)
            items += self[max(places.start, places.stop) :]
            self._length = places.start
            self.extend(items)
        else:
            self._items[position(key, len(self))] = value

    def __delitem__(self, key: Any) -> None:
        if isinstance(key, slice):
            self[key if key.step is None else decline()] = ()
        else:
            List.pop(self, key)

    def pop(self: Any, key: Any = -1) -> Any:
        require_own(self)
        first = position(key, len(self))
        item = self._items[first]
        self._length -= 1
        for index in range(first, self._length):
            self._items[index] = self._items[index + 1]
        return item

    def insert(self: Any, key: Any, item: Any) -> None:
        first = span(slice(key, None), len(self)).start
        self.append(item)
        for index in range(len(self) - 1, first, -1):
            self._items[index] = self._items[index - 1]
        self._items[first] = item

    def remove(self, item: Any) -> None:
        List.pop(self, self.index(item))

    def clear(self: Any) -> None:
        require_own(self)
        self._length = 0

    def copy(self) -> Any:
        return type(self)(self)

    def reverse(self: Any) -> None:
        for index in range(len(self) // 2):
            self[index], self[~index] = self[~index], self[index]

    def sort(self: Any, *, key: Any = None, reverse: Any = False) -> None:
        """By insertion, since the lists of a game are short."""
        require_own(self)
        if not isinstance(reverse, int):
            decline()
        keys = self if key is None else [key(item) for item in self]
        for end in range(1, len(self)):
            item, its_key, index = self._at(end), keys._at(end), end
            while index and (keys._at(index - 1) < its_key if reverse else its_key < keys._at(index - 1)):
                self._items[index], keys._items[index] = self._at(index - 1), keys._at(index - 1)
                index -= 1
            self._items[index], keys._items[index] = item, its_key


@primitives.stands_for(collections.deque)
class Deque(List):
    def __iter__(self: Any) -> Any:
        length = len(self)
        for index in range(length):
            yield self._at(index)
            if len(self) != length:
                raise RuntimeError

    def pop(self) -> Any:  # type: ignore[override]
        return List.pop(self)

    def rotate(self: Any, steps: Any = 1) -> None:
        for _ in range(steps % len(self) if self else 0):
            self.appendleft(self.pop())

    def popleft(self) -> Any:
        return List.pop(self, 0)

    def appendleft(self, item: Any) -> None:
        self.insert(0, item)
