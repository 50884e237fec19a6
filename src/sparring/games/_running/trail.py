"""The last moves that were really played, from which the way to a faulty position can be found."""

import collections
import threading

import numpy as np

_MOST_BYTES = 1 << 25
_BATCH_BYTES = 500  # beside those of its arrays


class Trail:
    def __init__(self) -> None:
        self._batches: collections.deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = collections.deque()
        self._bytes, self._lock = 0, threading.Lock()

    def add(self, before: np.ndarray, actions: np.ndarray, after: np.ndarray) -> None:
        with self._lock:
            self._batches.append((before.copy(), actions, after.copy()))
            self._bytes += 2 * before.nbytes + _BATCH_BYTES
            while self._bytes > _MOST_BYTES:
                self._bytes -= 2 * self._batches.popleft()[0].nbytes + _BATCH_BYTES

    def parents(self, start: np.ndarray) -> dict[bytes, tuple[bytes, int]]:
        """For each state that it links to the start: the one before, and the action."""
        with self._lock:
            batches = list(self._batches)
        parents = {start.tobytes(): (b"", -1)}
        for before, actions, after in batches:
            for parent, action, child in zip(
                map(bytes, before), actions.tolist(), map(bytes, after), strict=True
            ):
                if parent in parents:
                    parents.setdefault(child, (parent, action))
        return parents
