"""Reading a record in whichever format it is, and writing one in the format that a name asks for."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from sparring._support.errors import InputError, quote
from sparring._support.files import decode, read_bytes
from sparring.games import Game, built_in_names, conventions_of
from sparring.records._ggf import is_ggf, read_ggf
from sparring.records._move_lists import read_move_list, write_move_list
from sparring.records._pgn import is_pgn, read_pgn, write_pgn
from sparring.records._record import MAX_MEGABYTES, Record, walk
from sparring.records._sgf import is_sgf, read_sgf, write_sgf


def read_record(path: Path, game: Game, number: int = 1, encoding: str | None = None) -> Record:
    """`game` gives the rules, and the options that the record leaves open."""
    data = read_bytes(path, MAX_MEGABYTES)
    try:
        return parse_record(data, game, number, encoding)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def parse_record(data: bytes, game: Game, number: int = 1, encoding: str | None = None) -> Record:
    try:
        data.decode(encoding or "latin-1")
    except (UnicodeError, LookupError):
        raise InputError(f"it is not in the encoding {quote(encoding)}, or that is no encoding") from None
    declared = re.search(rb"(?i)(?<![a-z])CA\s*\[\s*([\w-]{1,40})", data)
    text = decode(data, declared[1].decode() if declared else "", encoding)
    if "\0" in text:
        raise InputError("it is not a text file")
    is_plain = text.lstrip().lower().startswith(("# sparring moves", '{"'))
    if not is_plain and is_ggf(text):
        if not conventions_of(game.rules).has_transcripts:
            raise InputError(f"it is a record of Othello in GGF, and the game is {quote(game.name)}")
        record = read_ggf(text, game, number)
    elif not is_plain and is_pgn(text, game) and conventions_of(game.rules).record_format != "sgf":
        _require_suffix(".pgn", game)
        record = read_pgn(text, game, number)
    elif not is_plain and is_sgf(text):
        _require_suffix(".sgf", game)
        record = read_sgf(text, game, number)
    else:
        record = read_move_list(text, game, number)
    walk(record.game, record.steps)
    return record


def usual_suffix(game: Game) -> str:
    return f".{conventions_of(game.rules).record_format or 'txt'}"


def writer_for(suffix: str, game: Game) -> Callable[[Record, Sequence[str]], str]:
    """It takes a record and a note for each move. Any suffix but .sgf and .pgn gives a move list."""
    writers = {".sgf": write_sgf, ".pgn": write_pgn}
    if suffix.lower() not in writers:
        return write_move_list
    _require_suffix(suffix.lower(), game)
    return writers[suffix.lower()]


def _require_suffix(suffix: str, game: Game) -> None:
    if suffix != usual_suffix(game):
        owner = " or ".join(built_in_names(lambda own: own.record_format == suffix[1:]))
        raise InputError(f"{suffix[1:].upper()} is for {owner}, and the game is {quote(game.name)}")
