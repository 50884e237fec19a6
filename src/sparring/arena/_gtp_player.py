"""An outside GTP engine as a player of Go or Othello."""

import logging
import re
import threading
from collections.abc import Callable, Sequence

import numpy as np

from sparring._support.errors import EngineError, IllegalMoveError, InputError, quote
from sparring._support.specs import require_range
from sparring.arena._gtp_process import GtpProcess
from sparring.arena._player import ILLEGAL, RESIGNS, Player
from sparring.games import Game, Position, built_in_names, go_editing
from sparring.search import Search

TIMEOUT_SECONDS = 30.0
_COLOURS = ("black", "white")


class GtpPlayer(Player):
    """One process plays all games of a batch; it is shown each from the start, so none leaks into another."""

    def __init__(self, name: str, command: str, game: Game) -> None:
        if game.rules._engine_protocol != "gtp":
            names = built_in_names(lambda rules: rules._engine_protocol == "gtp")
            raise InputError(f"a GTP engine plays {' or '.join(names)}, not {game.name}")
        super().__init__(name, game, _no_search, threads=1)
        given = re.match(r"(?i)\s*timeout=(\d{1,6}(?:\.\d*)?),", command)
        self._timeout = float(given[1]) if given else TIMEOUT_SECONDS
        require_range("the engine's timeout", self._timeout, 0.01, 86_400)
        self._command = command[given.end() if given else 0 :].strip()
        self._lock = threading.Lock()
        self._engine = self._start()

    def close(self) -> None:
        self._engine.close()

    def _start(self) -> GtpProcess:
        engine = GtpProcess(self._command, self._timeout)
        for command in self.game.rules._engine_setup:
            accepted, reply = engine.ask(command)
            if not accepted:
                engine.close()
                raise InputError(f"the engine {engine.name} refuses {command}: {quote(reply)}")
        return engine

    def _warm_up(self) -> None:
        pass

    def _act(
        self,
        states: np.ndarray,
        rng: np.random.Generator,
        pasts: Callable[[int], Sequence[str]],
        alone: bool = False,
    ) -> np.ndarray:
        with self._lock:
            if not self._engine.close.alive:
                self._engine = self._start()
            positions = [Position(self.game, state) for state in states]
            return np.array([self._move(position, pasts(row)) for row, position in enumerate(positions)])

    def _move(self, position: Position, past: Sequence[str]) -> int:
        if position.legal_moves() == ["pass"]:
            return position.action("pass")
        self._tell("clear_board")
        for player, move in self._plays(position, past):
            if move == "pass" and self.game.rules._engine_passes_itself:
                self._engine.ask(f"play {_COLOURS[player]} pass")  # a refusal does no harm
            else:
                self._tell(f"play {_COLOURS[player]} {move}")
        reply = self._tell(f"genmove {_COLOURS[position.to_move]}")
        try:
            return RESIGNS if reply.lower() == "resign" else position.action(reply)
        except IllegalMoveError:
            logging.getLogger("sparring").warning(
                "The engine %s plays the illegal move %s.", self._engine.name, quote(reply)
            )
            return ILLEGAL

    def _plays(self, position: Position, past: Sequence[str]) -> list[tuple[int, str]]:
        """The moves from the start; for a position that was set up, its stones."""
        try:
            is_whole = self.game.position(" ".join(past)) == position
        except IllegalMoveError:
            is_whole = False
        if is_whole:
            return [(ply % 2, move) for ply, move in enumerate(past)]
        if not self.game.rules._is_editable:
            raise InputError("a GTP engine needs the moves of an Othello position, not a diagram")
        stones = enumerate(go_editing.stones_of(position).tolist())
        return [(stone - 1, go_editing.vertex_name(self.game, point)) for point, stone in stones if stone]

    def _tell(self, command: str) -> str:
        accepted, reply = self._engine.ask(command)
        if not accepted:
            self.close()
            raise EngineError(f"the engine {self._engine.name} refuses {quote(command)}: {quote(reply)}")
        return reply


def _no_search(alone: bool) -> Search:
    raise InputError("a GTP engine gives moves and no values, so it cannot analyse")
