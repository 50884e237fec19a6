"""Othello games in the binary files of WTHOR, the French federation's archive."""

import struct

from sparring._support.errors import InputError
from sparring.games import Game, cell_name, with_options
from sparring.records._record import Record, Step, chosen

_HEADER = struct.Struct("<4xI4xB3x")  # the number of games, and the board's size
_BEFORE_MOVES = 8  # bytes: the tournament, both players, and two counts of Black's discs


def _layout(data: bytes) -> tuple[int, int, int]:
    count, size = _HEADER.unpack_from(data.ljust(_HEADER.size, b"\xff"))
    return count, size or 8, _BEFORE_MOVES + (size or 8) ** 2 - 4


def is_wthor(data: bytes) -> bool:
    """It begins with the century in which it was made."""
    return data[:1] in (b"\x13", b"\x14") and _layout(data)[1] in (8, 10)


def read_wthor(data: bytes, game: Game, number: int) -> Record:
    count, size, length = _layout(data)
    if len(data) != _HEADER.size + count * length:
        raise InputError(f"it is cut short, or is not the {count:,} games that its WTHOR header names")
    entry = data[_HEADER.size + chosen(range(count), number) * length :][:length]
    places = (divmod(move, size + 2) for move in entry[_BEFORE_MOVES:] if move)
    steps = [Step(cell_name(row - 1, column - 1)) for row, column in places]
    result = f"{entry[6]}-{size * size - entry[6]}"
    return Record(with_options(game, {"size": size}), steps, result=result, games_in_file=count)
