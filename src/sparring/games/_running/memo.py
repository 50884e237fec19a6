"""What the rules of a wrapped object answered lately.

Training asks about each position several times, and a small game has few positions in all.
"""

import ctypes
import math
from collections.abc import Callable, Sequence

from sparring.games._compiling.calls import DONE
from sparring.games._running.plain import PlainRule

_MOST_BYTES = 64 << 20
_ENTRY_BYTES = 250  # beside its contents
_RESULT_BYTES = 8

Call = Callable[[int, int, int, int], int]  # the state's address, two arguments, the result's address


class Memo:
    def __init__(self) -> None:
        self._answers: dict[tuple[int, int, bytes], Sequence[bytes]] = {}
        self._bytes = 0

    def forget(self) -> None:
        self._answers, self._bytes = {}, 0

    def around(self, index: int, rule: PlainRule, call: Call) -> Call:
        state_bytes, takes_action = rule.state_class.dtype.itemsize, None in rule.parameters
        # Which of the four words point to what the rule writes, and how much that is.
        written = [(0, state_bytes)] if rule.changes_state else []
        written += [
            (place, each[0].itemsize * math.prod(each[1]))
            for place, each in enumerate(rule.parameters, 1)
            if each
        ]
        written = written if written and not rule.is_list else [*written, (3, _RESULT_BYTES)]
        size = _ENTRY_BYTES + state_bytes + sum(count for _, count in written)

        def remembered(*words: int) -> int:
            key = index, words[1] if takes_action else 0, ctypes.string_at(words[0], state_bytes)
            if answer := self._answers.get(key):
                for (place, count), data in zip(written, answer, strict=True):
                    ctypes.memmove(words[place], data, count)
                return DONE
            if (status := call(*words)) == DONE:
                if self._bytes > _MOST_BYTES:
                    self.forget()
                self._answers[key] = [ctypes.string_at(words[place], count) for place, count in written]
                self._bytes += size
            return status

        return remembered
