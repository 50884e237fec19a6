"""Texts. Each has a number, and Python's answers about it are remembered. That does not suit a joined row."""

from typing import Any

from sparring.games._compiling.library.primitives import METHODS, Library, ask_python


def _codes_of(text: str) -> list[int]:
    return [*map(ord, text)]


class Text:
    def join(self, items: Any) -> Any:
        letters: list[int] = []
        for index, item in enumerate(items):
            if index:
                letters += self._codes()
            letters += item._codes()
        return Joined(letters)

    def _codes(self: Any) -> Any:
        return ask_python(_codes_of, self)


METHODS[str] = Text


class Joined(Library):
    """A board's rows make too many texts to remember, so these are searched letter by letter."""

    _parts, _variant, _original = ("_letters",), 0, str

    def _codes(self: Any) -> Any:
        return self._letters

    def _numbered(self: Any) -> str:
        text = ""
        for code in self._letters:
            text += chr(code)
        return text

    def _find(self: Any, wanted: Any, first: int) -> int:
        for start in range(first, len(self) - len(wanted) + 1):
            if all(self._letters[start + index] == code for index, code in enumerate(wanted)):
                return start
        return -1

    def find(self, part: Any) -> int:
        return self._find(part._codes(), 0)

    def __contains__(self, part: Any) -> bool:
        return self.find(part) >= 0

    def count(self, part: Any) -> int:
        wanted, count, start = part._codes(), 0, 0
        while (start := self._find(wanted, start)) >= 0:
            count, start = count + 1, start + max(1, len(wanted))
        return count

    def __len__(self: Any) -> int:
        return len(self._letters)

    def __eq__(self, other: Any) -> Any:
        return len(self) == len(other) and self.find(other) == 0 if isinstance(other, str) else NotImplemented

    def __iter__(self: Any) -> Any:
        return (chr(code) for code in self._letters)
