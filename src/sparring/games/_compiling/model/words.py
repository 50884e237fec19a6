"""Numbers and handles as the words of compiled code."""

import struct
from collections.abc import Hashable, Sequence
from typing import Any

from sparring.games._compiling.model.kinds import REAL_TYPES, Number

MOST_HANDLES = 2_000_000


def number_words(value: Any, kind: Number) -> Sequence[int]:
    """Raises `OverflowError` if it needs more. A real number is a double, whatever its type."""
    if kind.cls in REAL_TYPES:
        return struct.unpack("q", struct.pack("d", value))
    content = int(value).to_bytes(8 * kind.size, "little", signed=not is_unsigned(kind))
    return struct.unpack(f"<{kind.size}q", content)


def number_from(words: Sequence[int], kind: Number) -> Any:
    content = struct.pack(f"<{kind.size}q", *words)
    if kind.cls in REAL_TYPES:
        return kind.cls(*struct.unpack("<d", content))
    return kind.cls(int.from_bytes(content, "little", signed=not is_unsigned(kind)))


def is_unsigned(kind: Number) -> bool:
    return getattr(kind.cls, "__module__", "") == "numpy" and kind.cls.__name__.startswith("u")


class Handles:
    """Objects that last as long as the program, by number. There is none with the number 0."""

    def __init__(self) -> None:
        self.objects: list[Any] = [None]
        self._numbers: dict[Hashable, int] = {}

    def number(self, value: Any) -> int:
        key: Any = (type(value), repr(value)) if type(value) in (str, bytes, complex) else id(value)
        if key not in self._numbers:
            if len(self.objects) > MOST_HANDLES:
                raise OverflowError
            self._numbers[key] = len(self.objects)
            self.objects.append(value)
        return self._numbers[key]
