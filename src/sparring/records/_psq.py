"""Gomoku games of Piskvork, the manager of the Gomocup."""

import re

from sparring._support.errors import InputError
from sparring.games import Game, cell_name, with_options
from sparring.records._record import Record, Step, chosen

_HEADER = re.compile(r"(?im)^[ \t]*+piskvorky[ \t]++(\d{1,3})x(\d{1,3}).*")
_MOVE = re.compile(r"(\d{1,3}) ?[,;\t] ?(\d{1,3})(?: ?[,;\t] ?-?\d+)?")


def is_psq(text: str) -> bool:
    return bool(_HEADER.search(text))


def read_psq(text: str, game: Game, number: int) -> Record:
    """It does not say its rule, so that of the game holds."""
    _, columns, rows, body = _HEADER.split(text, maxsplit=1)
    if columns != rows:
        raise InputError(f"its board must be square, and is {columns}x{rows}")
    lines = [line.strip() for line in chosen([body], number).split("\n") if line.strip()]
    count = next((index for index, line in enumerate(lines) if not _MOVE.fullmatch(line)), len(lines))
    places = [(int(found[2]), int(found[1])) for line in lines[:count] if (found := _MOVE.fullmatch(line))]
    if not all(1 <= own <= int(rows) for place in places for own in place):
        raise InputError(f"one of its moves is off the board of {columns}x{rows}")
    names = [name for name in lines[count : count + 2] if not re.fullmatch(r"[-\d,\s]+", name)]
    steps = [Step(cell_name(row - 1, column - 1)) for row, column in places]
    return Record(with_options(game, {"size": int(rows)}), steps, (*names, "", "")[:2])
