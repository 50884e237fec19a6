"""Sets. They place their items just where CPython does, because rules may depend on the order."""

from typing import Any

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.mappings import REMOVED
from sparring.games._compiling.library.primitives import buffer, outlined, require_own, unchecked, unrolled

EMPTY = -(2**63)
_SETS = (set, frozenset)


def _with_sets(name: str) -> Any:
    def operator(self: Any, other: Any) -> Any:
        result = getattr(self, name)(other) if isinstance(other, _SETS) else NotImplemented
        return self if result is None else result  # one that works in place gives nothing

    return operator


def _unbound(name: str) -> Any:
    return lambda *sets: getattr(sets[0], name)(*sets[1:])


@primitives.stands_for(frozenset)
class FrozenSet(primitives.Library):
    __or__, __and__ = map(_with_sets, ("union", "intersection"))
    __sub__, __xor__ = map(_with_sets, ("difference", "symmetric_difference"))
    __le__, __ge__, __eq__, __lt__ = map(_with_sets, ("issubset", "issuperset", "_equals", "_is_within"))

    @staticmethod
    def _create(cls: Any, items: Any = ()) -> Any:
        if cls is FrozenSet and type(items) is frozenset:
            return items
        self: Any = object.__new__(cls)
        self._keys, self._finger = buffer(0), 0
        self._empty(8)
        self._update(items)
        return self

    def _empty(self: Any, size: int) -> None:
        self._hashes, self._keys = buffer(size), buffer(size, self._keys)
        self._mask, self._filled, self._length = size - 1, 0, 0
        for slot in range(size):
            self._hashes[slot] = EMPTY

    def __len__(self: Any) -> int:
        return self._length

    @unchecked
    def _slots(self: Any) -> Any:
        length, slot = self._length, 0
        while slot <= self._mask:
            if self._hashes[slot] != EMPTY and self._hashes[slot] != REMOVED:
                yield slot
                if self._length != length:
                    raise RuntimeError
            slot += 1

    def __iter__(self: Any) -> Any:
        return (self._keys[slot] for slot in self._slots())

    @outlined
    @unchecked
    def _find(self: Any, key: Any, code: int) -> int:
        """Its slot, or the complement of the slot for it."""
        mask, rest, first, free = self._mask, code, code & self._mask, -1
        while True:
            for slot in range(first, first + (10 if first + 9 <= mask else 1)):
                if (found := self._hashes[slot]) == EMPTY:
                    return ~(slot if free < 0 else free)
                if found == code and self._keys[slot] == key:
                    return slot
                if found == REMOVED:
                    free = slot
            rest = rest >> 5 & 2**59 - 1
            first = 5 * first + 1 + rest & mask

    def __contains__(self, key: Any) -> bool:
        return self._find(key, hash(key)) >= 0

    @unchecked
    def _put(self: Any, slot: int, key: Any, code: int) -> None:
        self._filled += self._hashes[slot] == EMPTY
        self._hashes[slot], self._keys[slot] = code, key
        self._length += 1

    @outlined
    def _add(self: Any, key: Any, code: int) -> None:
        if (slot := ~self._find(key, code)) >= 0:
            is_new = self._hashes[slot] == EMPTY
            self._put(slot, key, code)
            if is_new and 5 * self._filled >= 3 * self._mask:
                self._resize(self._length * (2 if self._length > 50_000 else 4))

    @outlined
    def _resize(self: Any, least: int) -> None:
        hashes, keys, mask = self._hashes, self._keys, self._mask
        if least >= 8 or mask > 7 or self._filled > self._length:
            self._empty(primitives.word(max(8, 1 << least.bit_length())))
            for slot in range(mask + 1):
                if hashes[slot] != EMPTY and hashes[slot] != REMOVED:
                    self._put(~self._find(keys[slot], hashes[slot]), keys[slot], hashes[slot])

    def _update(self: Any, items: Any) -> None:
        is_sized = (isinstance(items, _SETS) or type(items) is dict) and bool(items)
        if is_sized and 5 * (self._filled + len(items)) >= 3 * self._mask:
            self._resize(2 * (self._length + len(items)))
        if not isinstance(items, _SETS):
            for key in items:
                self._add(key, hash(key))
            return
        is_copy = self._filled == 0 and self._mask == items._mask and items._filled == items._length
        for slot in items._slots():
            if is_copy:
                self._put(slot, items._keys[slot], items._hashes[slot])
            else:
                self._add(items._keys[slot], items._hashes[slot])

    def _discard(self: Any, key: Any) -> bool:
        if (slot := self._find(key, hash(key))) >= 0:
            self._hashes[slot] = REMOVED
            self._length -= 1
        return slot >= 0

    def _subtract(self: Any, items: Any) -> None:
        for key in items:
            self._discard(key)
        if self._filled - self._length > self._mask // 4:
            self._resize(self._length * (2 if self._length > 50_000 else 4))

    def _toggle(self: Any, items: Any) -> None:
        for key in items if isinstance(items, _SETS) else set(items):
            if not self._discard(key):
                self._add(key, hash(key))

    def copy(self) -> Any:
        return type(self)(self)

    def union(self, *others: Any) -> Any:
        (made := self._new())._update(self)
        for other in unrolled(others):
            if not self._is(other):
                made._update(other)
        return made

    def _new(self) -> Any:
        return type(self)([])  # `frozenset()` would be a constant

    def _is(self, other: Any) -> bool:
        return isinstance(other, _SETS) and other is self

    def intersection(self: Any, *others: Any) -> Any:
        made = self._intersection(others[0]) if others else self.union()
        for other in unrolled(others[1:]):
            made = made._intersection(other)
        return made

    def _intersection(self: Any, other: Any) -> Any:
        if self._is(other):
            return self.union()
        if isinstance(other, _SETS) and len(other) > len(self):
            return type(self)(key for key in self if key in other)
        return type(self)(key for key in other if key in self)

    def difference(self: Any, *others: Any) -> Any:
        made = self._difference(others[0]) if others else self.union()
        for other in unrolled(others[1:]):
            made._subtract(other)
        return made

    def _difference(self: Any, other: Any) -> Any:
        if (isinstance(other, _SETS) or type(other) is dict) and len(self) >> 2 <= len(other):
            return type(self)(key for key in self if key not in other)
        (made := self.union())._subtract(other)
        return made

    def symmetric_difference(self: Any, other: Any) -> Any:
        (made := self._new())._update(other)
        made._toggle(self)
        return made

    def issubset(self: Any, other: Any) -> bool:
        whole = other if isinstance(other, _SETS) else set(other)
        return all(key in whole for key in self)

    def issuperset(self, other: Any) -> bool:
        return all(key in self for key in other)

    def isdisjoint(self, other: Any) -> bool:
        return not any(key in self for key in other)

    def _equals(self, other: Any) -> bool:
        return len(self) == len(other) and self.issubset(other)

    def _is_within(self, other: Any) -> bool:
        return len(self) < len(other) and self.issubset(other)

    @unchecked
    def __hash__(self: Any) -> int:
        total = (self._length + 1) * 1927868237
        for slot in self._slots():
            total ^= (self._hashes[slot] ^ 89869747 ^ self._hashes[slot] << 16) * 3644798167
        total = (total ^ (total >> 11 & 2**53 - 1) ^ (total >> 25 & 2**39 - 1)) * 69069 + 907133923
        return 590923713 if total == -1 else total


@primitives.stands_for(set)
class Set(FrozenSet):
    __ior__, __iand__ = map(_with_sets, ("update", "intersection_update"))
    __isub__, __ixor__ = map(_with_sets, ("difference_update", "symmetric_difference_update"))

    def add(self, key: Any) -> None:
        require_own(self)
        self._add(key, hash(key))

    def discard(self, key: Any) -> None:
        require_own(self)
        self._discard(key)

    def remove(self, key: Any) -> None:
        require_own(self)
        if not self._discard(key):
            raise KeyError

    def pop(self: Any) -> Any:
        require_own(self)
        if not self:
            raise KeyError
        slot = self._finger & self._mask
        while self._hashes[slot] == EMPTY or self._hashes[slot] == REMOVED:
            slot = slot + 1 & self._mask
        self._hashes[slot], self._finger = REMOVED, slot + 1
        self._length -= 1
        return self._keys[slot]

    def clear(self) -> None:
        require_own(self)
        self._empty(8)

    def update(self, *others: Any) -> None:
        require_own(self)
        for items in unrolled(others):
            if not self._is(items):
                self._update(items)

    def difference_update(self, items: Any) -> None:
        require_own(self)
        self._subtract(items)

    def symmetric_difference_update(self, items: Any) -> None:
        require_own(self)
        if type(items) is dict:
            primitives.decline()
        self._toggle(items)

    def intersection_update(self: Any, items: Any) -> None:
        require_own(self)
        new = self.intersection(items)
        self._hashes, self._keys = new._hashes, new._keys
        self._mask, self._filled, self._length = new._mask, new._filled, new._length


for _name in ("union", "intersection", "difference"):
    primitives.stands_for(getattr(set, _name), getattr(frozenset, _name))(_unbound(_name))
