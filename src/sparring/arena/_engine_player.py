"""What outside engines have in common as players, whatever their protocol."""

import contextlib
import logging
import operator
import threading
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sparring._support.errors import InputError, quote
from sparring.arena._engine_process import EngineProcess
from sparring.arena._player import ILLEGAL, Player
from sparring.games import Game, Position, built_in_names, conventions_of
from sparring.search import Search

TIMEOUT_SECONDS = 30.0


def engine_protocol(spec: str) -> str | None:
    """The protocol, if a player's text names a program to run."""
    name, colon, _ = spec.strip().lower().partition(":")
    return name if colon and name in ("gtp", "uci") else None


class EnginePlayer(Player):
    """One process plays all games of a batch; it is shown each from the start, so none leaks into another."""

    _protocol: str
    _search_refusal: str  # the answer to whatever needs one of Sparring's own searches

    def __init__(self, name: str, game: Game, command: str, timeout: float) -> None:
        if not getattr(conventions_of(game.rules), self._protocol):
            names = built_in_names(operator.attrgetter(self._protocol))
            raise InputError(f"a {self._protocol.upper()} engine plays {' or '.join(names)}, not {game.name}")
        # Not a method: that would be a cycle, and keep the process until the next garbage collection.
        super().__init__(name, game, _no_search(self._search_refusal), threads=1)
        self._command, self._timeout = command, timeout
        self._lock = threading.Lock()
        self._start()

    def close(self) -> None:
        self._engine.close()

    def _set_up(self) -> None:
        """Make a new process ready for this game, or raise `InputError`."""
        raise NotImplementedError

    def _move(self, position: Position, past: Sequence[str]) -> int:
        """The engine's action, or RESIGNS or ILLEGAL."""
        raise NotImplementedError

    def _start(self) -> None:
        self._engine = EngineProcess(self._command, self._protocol, self._timeout)
        with self._engine.closed_on_error():
            self._set_up()

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        """The process, for this thread alone. One that has been ended is started again."""
        with self._lock:
            if not self._engine.close.alive:
                self._start()
            yield

    def warm_up(self) -> None:
        pass

    def act(
        self,
        states: np.ndarray,
        rng: np.random.Generator,
        pasts: Callable[[int], Sequence[str]],
        alone: bool = False,
    ) -> np.ndarray:
        with self._running():
            positions = (Position(self.game, state) for state in states)
            return np.array([self._move(position, pasts(row)) for row, position in enumerate(positions)])

    def _illegal(self, move: str) -> int:
        logging.getLogger("sparring").warning(
            "The engine %s plays the illegal move %s.", self._engine.name, quote(move)
        )
        return ILLEGAL


def _no_search(refusal: str) -> Callable[[bool], Search]:
    def refuse(alone: bool) -> Search:
        raise InputError(refusal)

    return refuse
