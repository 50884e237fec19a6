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
from sparring.games import Game, Position, is_go, stones_of, vertex_name
from sparring.search import Search

TIMEOUT_SECONDS = 30.0
_COLOURS = ("black", "white")


class GtpPlayer(Player):
    """One process plays all games of a batch; it is shown each from the start, so none leaks into another."""

    def __init__(self, name: str, command: str, game: Game) -> None:
        if not (is_go(game) or (game.name == "othello" and game._trusted)):
            raise InputError(f"a GTP engine plays go or othello, not {game.name}")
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
        engine, size = GtpProcess(self._command, self._timeout), self.game.options["size"]
        for command in (
            f"boardsize {size}",
            *([f"komi {self.game.options['komi']:g}"] if is_go(self.game) else []),
        ):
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
            return np.array(
                [self._move(Position(self.game, state), pasts(row)) for row, state in enumerate(states)]
            )

    def _move(self, position: Position, past: Sequence[str]) -> int:
        if position.legal_moves() == ["pass"]:
            return position.action("pass")
        self._tell("clear_board")
        for player, move in self._plays(position, past):
            if move == "pass" and not is_go(self.game):
                self._engine.ask(f"play {_COLOURS[player]} pass")  # GRhino passes by itself, and objects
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
        """The moves from the start; for a Go position that was set up, its stones."""
        try:
            is_whole = self.game.position(" ".join(past)) == position
        except IllegalMoveError:
            is_whole = False
        if is_whole:
            return [(ply % 2, move) for ply, move in enumerate(past)]
        if not is_go(self.game):
            raise InputError("a GTP engine needs the moves of an Othello position, not a diagram")
        stones = stones_of(position).tolist()
        return [(stone - 1, vertex_name(self.game, point)) for point, stone in enumerate(stones) if stone]

    def _tell(self, command: str) -> str:
        accepted, reply = self._engine.ask(command)
        if not accepted:
            self.close()
            raise EngineError(f"the engine {self._engine.name} refuses {quote(command)}: {quote(reply)}")
        return reply


def _no_search(alone: bool) -> Search:
    raise InputError("a GTP engine gives moves and no values, so it cannot analyse")
