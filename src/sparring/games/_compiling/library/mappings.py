"""Dicts. The entries keep their order in three lists, and a table of their numbers finds them."""

import collections
import itertools
from typing import Any

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.primitives import ABSENT, decline, require_own, stands_for, unchecked
from sparring.games._compiling.library.sequences import WHOLE

REMOVED = -1  # no hash has this value
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_CODE_BITS = 2**62 - 1


@unchecked
def code_of(key: Any) -> int:
    """Quicker than `hash`, which the order of a dict does not depend on. Python runs this too."""
    if isinstance(key, WHOLE):
        return (-2 if key == -1 else int(key)) & _CODE_BITS
    if not isinstance(key, tuple):
        return hash(key) & _CODE_BITS
    code = 1
    for item in primitives.unrolled(key):
        code = code * 1_000_003 + code_of(item)
    return code & _CODE_BITS


@stands_for(dict)
class Dict(primitives.Library):
    @staticmethod
    def _create(cls: Any, items: Any = ()) -> Any:
        self: Any = object.__new__(cls)
        self._empty()
        self.update(items)
        return self

    def _empty(self: Any) -> None:
        self._hashes, self._keys, self._values, self._length = [], [], [], 0
        self._index(16)

    @primitives.outlined
    @unchecked
    def _index(self: Any, size: int) -> None:
        self._table, self._mask = primitives.buffer(size), size - 1
        for slot in range(size):
            self._table[slot] = -1
        for entry, code in enumerate(self._hashes):
            slot = code * GOLDEN >> 32 & self._mask
            while self._table[slot] >= 0:
                slot = slot + 1 & self._mask
            self._table[slot] = entry

    @primitives.outlined
    @unchecked
    def _find(self: Any, key: Any) -> Any:
        """Its entry, or -1 and the slot for it."""
        code = code_of(key)
        slot = code * GOLDEN >> 32 & self._mask
        while (entry := self._table[slot]) >= 0:
            if self._hashes._at(entry) == code and self._keys._at(entry) == key:
                break
            slot = slot + 1 & self._mask
        return entry, slot, code

    def __len__(self: Any) -> int:
        return self._length

    def _entries(self: Any) -> Any:
        length, count = self._length, len(self._hashes)
        for entry in range(count):
            if self._hashes[entry] != REMOVED:
                yield entry
                if self._length != length or len(self._hashes) != count:
                    raise RuntimeError

    def __iter__(self: Any) -> Any:
        return (self._keys._at(entry) for entry in self._entries())

    def __contains__(self, key: Any) -> bool:
        return self._find(key)[0] >= 0

    def __getitem__(self: Any, key: Any) -> Any:
        entry = self._find(key)[0]
        return self._values._at(entry) if entry >= 0 else self._missing(key)

    def _missing(self, key: Any) -> Any:
        raise KeyError

    def get(self: Any, key: Any, default: Any = None) -> Any:
        entry = self._find(key)[0]
        return self._values._at(entry) if entry >= 0 else default

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        require_own(self)
        entry, slot, code = self._find(key)
        if entry >= 0:
            self._values._items[entry] = value
            return
        self._table[slot] = len(self._hashes)
        self._hashes._push(code)
        self._keys._push(key)
        self._values._push(value)
        self._length += 1
        if 2 * len(self._hashes) > self._mask:
            self._index(4 * self._mask + 4)

    def setdefault(self, key: Any, default: Any = None) -> Any:
        if key not in self:
            self[key] = default
        return self[key]

    def pop(self: Any, key: Any, default: Any = ABSENT) -> Any:
        require_own(self)
        if (entry := self._find(key)[0]) < 0:
            return Dict._missing(self, key) if default is ABSENT else default
        self._hashes[entry] = REMOVED
        self._length -= 1
        return self._values._at(entry)

    def __delitem__(self, key: Any) -> None:
        self.pop(key)

    def update(self, items: Any) -> None:
        for key, value in items.items() if isinstance(items, dict) else items:
            self[key] = value

    def clear(self) -> None:
        require_own(self)
        self._empty()

    def copy(self) -> Any:
        return type(self)(self)

    def __eq__(self: Any, other: Any) -> Any:
        if not isinstance(other, dict):
            return NotImplemented
        return len(self) == len(other) and all(key in other and other[key] == self[key] for key in self)

    def __or__(self, other: Any) -> Any:
        return {**self, **other} if type(self) is dict and type(other) is dict else decline()

    def keys(self) -> Any:
        return Keys(self)

    def values(self) -> Any:
        return Values(self)

    def items(self) -> Any:
        return Pairs(self)


stands_for(dict.fromkeys)(lambda keys, value=None: {key: value for key in keys})  # noqa: C420


class Values(primitives.Library):
    _parts, _variant, _original = ("_dict",), 0, type({}.values())

    def __len__(self: Any) -> int:
        return len(self._dict)

    def __eq__(self, other: Any) -> Any:
        decline()

    def __iter__(self: Any) -> Any:
        return (self._dict._values._at(entry) for entry in self._dict._entries())


class Keys(Values):
    _original = type({}.keys())

    def __iter__(self: Any) -> Any:
        return iter(self._dict)

    def __contains__(self: Any, key: Any) -> bool:
        return key in self._dict

    def _as_set(self: Any) -> Any:
        return set(self._dict) if type(self._dict) is dict else set(iter(self))

    def __sub__(self, other: Any) -> Any:
        (made := self._as_set()).difference_update(other)
        return made

    def __or__(self, other: Any) -> Any:
        (made := self._as_set()).update(other)
        return made

    def __and__(self, other: Any) -> Any:
        if type(other) is set and len(self) <= len(other):
            return other.intersection(self)
        if isinstance(other, Keys._original) and len(other) > len(self):
            return {key for key in self if key in other}
        return {key for key in other if key in self}


class Pairs(Values):
    _original = type({}.items())

    def __iter__(self: Any) -> Any:
        owner = self._dict
        return ((owner._keys._at(entry), owner._values._at(entry)) for entry in owner._entries())


@stands_for(collections.defaultdict)
class DefaultDict(Dict):
    @staticmethod
    def _create(cls: Any, factory: Any, items: Any = ()) -> Any:  # type: ignore[override]
        self = Dict._create(cls, items)
        self.default_factory, self._is_constant = factory, False
        return self

    def _missing(self: Any, key: Any) -> Any:
        value = self.default_factory()
        if not self._is_constant:
            self[key] = value
        elif value:
            require_own(self)
        return value

    def copy(self: Any) -> Any:
        return collections.defaultdict(self.default_factory, self)


@stands_for(collections.Counter)
class Counter(Dict):
    def _missing(self, key: Any) -> Any:
        return 0

    def __delitem__(self, key: Any) -> None:
        self.pop(key, None)

    def __eq__(self, other: Any) -> Any:
        decline()

    def update(self, items: Any) -> None:
        for key, count in items.items() if isinstance(items, dict) else zip(items, itertools.repeat(1)):
            self[key] += count

    def subtract(self, items: Any) -> None:
        for key, count in items.items() if isinstance(items, dict) else zip(items, itertools.repeat(1)):
            self[key] -= count

    def __isub__(self, other: Any) -> Any:
        self.subtract(other if type(other) is collections.Counter else decline())
        for key in [key for key, count in self.items() if not count > 0]:
            del self[key]
        return self

    def __sub__(self, other: Any) -> Any:
        return self.copy().__isub__(other) if type(other) is collections.Counter else decline()

    def __le__(self, other: Any) -> Any:
        return not self - other

    def elements(self) -> Any:
        return (key for key, count in self.items() for _ in range(count))

    def total(self) -> Any:
        return sum(self.values())

    def most_common(self, count: Any = None) -> Any:
        ranked = sorted(self.items(), key=lambda pair: pair[1], reverse=True)
        return ranked if count is None else ranked[: max(count, 0)]
