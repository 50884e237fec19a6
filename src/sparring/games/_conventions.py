"""What records, outside engines and the page need to know of a game. None of it bears on play."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sparring.games._game import Position
from sparring.games._rules import Cell, Rules, State


class Sgf(NamedTuple):
    number: int  # the value of GM
    usual_size: int  # where a record gives none
    numbers_rows: bool = False  # a cell is c2 there, and not cb
    read_rule: Callable[[str], dict[str, Any]] = lambda text: {}  # from the value of RU to options
    write_rule: Callable[[dict[str, Any]], str] | None = None


class Pgn(NamedTuple):
    sides: tuple[str, str] = ("black", "white")  # the tags of the first player and of the second
    variant: str = ""  # the tag that names a kind of chess
    write_move: Callable[[Position, str], str] = lambda position, move: move.upper()


class Gtp(NamedTuple):
    passes_itself: bool = False  # so an engine may refuse to be told of a pass


class Uci(NamedTuple):
    variant: str  # its name in the engine's option UCI_Variant
    write_move: Callable[[Position, int], str] = Position.move_name
    write_fen: Callable[[State], str] | None = None


class Remark(NamedTuple):
    """What a person should notice in a position, such as a check, or why the game has ended."""

    text: str = ""
    cells: Sequence[Cell] = ()  # of the drawing


class Conventions(NamedTuple):
    title: str = ""
    style: str = "own"  # a key of the page's tables in `looks.js` and `play.js`, and a CSS class
    sgf: Sgf | None = None
    pgn: Pgn | None = None
    gtp: Gtp | None = None
    uci: Uci | None = None
    remark: Callable[[Any, State], Remark] = lambda rules, state: Remark()
    # From the positions before a turn's roll and moves, and after the last of them.
    write_turn: Callable[[Sequence[Position]], str] | None = None
    is_editable: bool = False  # it has set-up stones and moves out of turn, which `go_editing` makes
    has_solver_lines: bool = False  # a move list may have a position's moves and a score on each line
    has_transcripts: bool = False  # a move list may hold many games, one on each line
    has_rolled_turns: bool = False  # its players' records have backgammon's rolls and plays
    has_fixed_names: bool = False  # an action has the same name in every position

    @property
    def record_format(self) -> str | None:
        """The format that its players use, beside the move lists that every game has."""
        return "sgf" if self.sgf else "pgn" if self.pgn else None


CONVENTIONS: dict[type[Rules], Conventions] = {}  # a game's file adds its own


def conventions_of(rules: Rules | type[Rules]) -> Conventions:
    """A subclass is another game, so it inherits none."""
    return CONVENTIONS.get(rules if isinstance(rules, type) else type(rules), Conventions())
