"""Which lines of a user's rules were reached. Python runs each compiled branch once, so it sees them all."""

import contextlib
import itertools
import sys
import traceback
import types
from collections.abc import Iterator
from typing import Any

from sparring.games._sources import is_users_file

_CALLERS = ("sparring.games._running.contract", "sparring.games._compiling.running.build")


class Coverage:
    def __init__(self, own_file: str) -> None:
        self._own_file = own_file  # it may be an installed one
        self._unreached: dict[types.CodeType, set[int]] = {}
        self._reached: set[tuple[str, int]] = set()

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """This thread."""
        other = sys.gettrace()
        sys.settrace(self._on_call)
        try:
            yield
        finally:
            sys.settrace(other)

    def _on_call(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        code = frame.f_code
        if code not in self._unreached:
            if not is_users_file(code.co_filename) and code.co_filename != self._own_file:
                return None
            if not any(each.f_globals.get("__name__") in _CALLERS for each, _ in traceback.walk_stack(frame)):
                return None
            self._unreached[code] = {line for *_, line in code.co_lines() if line} - {
                code.co_firstlineno,
                frame.f_lineno,
            }
        return self._on_line if self._unreached[code] else None

    def _on_line(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        self._unreached[frame.f_code].discard(frame.f_lineno)
        self._reached.add((frame.f_code.co_filename, frame.f_lineno))
        return self._on_line

    def unreached_lines(self) -> dict[str, list[int]]:
        """For each file, the lines that never ran in the functions that the rules called."""
        lines = {(code.co_filename, line) for code, lines in self._unreached.items() for line in lines}
        by_file = itertools.groupby(sorted(lines - self._reached), key=lambda place: place[0])
        return {file: [line for _, line in places] for file, places in by_file}
