"""An outside GTP engine as a player of Go or Othello."""

import re
from collections.abc import Sequence

from sparring._support.errors import EngineError, IllegalMoveError, InputError, quote
from sparring._support.specs import require_range
from sparring.arena._engine_player import TIMEOUT_SECONDS, EnginePlayer
from sparring.arena._player import RESIGNS
from sparring.games import Game, Position, conventions_of, go_editing

_COLOURS = ("black", "white")


class GtpPlayer(EnginePlayer):
    _protocol = "gtp"
    _search_refusal = "a GTP engine gives moves and no values, so it cannot analyse"

    def __init__(self, name: str, command: str, game: Game) -> None:
        given = re.match(r"(?i)\s*timeout=(\d{1,6}(?:\.\d*)?),", command)
        timeout = float(given[1]) if given else TIMEOUT_SECONDS
        require_range("the engine's timeout", timeout, 0.01, 86_400)
        super().__init__(name, game, command[given.end() if given else 0 :].strip(), timeout)

    def _set_up(self) -> None:
        (rows, columns), komi = self.game.rules.board_shape, self.game.options.get("komi")
        resize = f"boardsize {columns}" if rows == columns else f"rectangular_boardsize {columns} {rows}"
        for command in [resize] if komi is None else [resize, f"komi {komi:g}"]:
            accepted, reply = self._ask(command)
            if not accepted:
                raise InputError(f"the engine {self._engine.name} refuses {command}: {quote(reply)}")
        # Our games are played out. Other engines are told so by their options, and Sparring by this command.
        is_ours = conventions_of(self.game.rules).is_editable and self._ask("name") == (True, "Sparring")
        self._genmove = "kgs-genmove_cleanup" if is_ours else "genmove"

    def _move(self, position: Position, past: Sequence[str]) -> int:
        if position.legal_moves() == ["pass"]:
            return position.action("pass")
        self._tell("clear_board")
        gtp = conventions_of(self.game.rules).gtp
        for player, move in self._plays(position, past):
            if move == "pass" and gtp and gtp.passes_itself:
                self._ask(f"play {_COLOURS[player]} pass")  # a refusal does no harm
            else:
                self._tell(f"play {_COLOURS[player]} {move}")
        reply = self._tell(f"{self._genmove} {_COLOURS[position.to_move]}")
        try:
            return RESIGNS if reply.lower() == "resign" else position.action(reply)
        except IllegalMoveError:
            return self._illegal(reply)

    def _plays(self, position: Position, past: Sequence[str]) -> list[tuple[int, str]]:
        """The moves from the start; for a position that was set up, its stones."""
        try:
            is_whole = self.game.position(" ".join(past)) == position
        except IllegalMoveError:
            is_whole = False
        if is_whole:
            return [(ply % 2, move) for ply, move in enumerate(past)]
        if not conventions_of(self.game.rules).is_editable:
            raise InputError("a GTP engine needs the moves of an Othello position, not a diagram")
        stones = enumerate(go_editing.stones_of(position).tolist())
        return [(stone - 1, go_editing.vertex_name(self.game, point)) for point, stone in stones if stone]

    def _tell(self, command: str) -> str:
        accepted, reply = self._ask(command)
        if not accepted:
            self.close()
            raise EngineError(f"the engine {self._engine.name} refuses {quote(command)}: {quote(reply)}")
        return reply

    def _ask(self, command: str) -> tuple[bool, str]:
        """Whether the command succeeded, and the reply. A banner before the reply is skipped."""
        reply = list[str]()
        with self._engine.closed_on_error():
            for line in self._engine.replies(command):
                if reply and not line:
                    break
                if reply or line.startswith(("=", "?")):
                    reply.append(line)
        return reply[0][0] == "=", re.sub(r"^[=?]\d*", "", "\n".join(reply)).strip()
