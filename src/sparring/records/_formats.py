"""Reading a record in whichever format it is, and writing one in the format that a name asks for."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError, quote
from sparring._support.files import decode, read_bytes
from sparring.games import GAMES, Game, built_in_names, conventions_of
from sparring.records._ggf import is_ggf, read_ggf
from sparring.records._move_lists import read_move_list, write_move_list
from sparring.records._pgn import is_pgn, read_pgn, write_pgn
from sparring.records._psq import is_psq, read_psq
from sparring.records._record import MAX_MEGABYTES, Record, walk
from sparring.records._rolled_turns import is_mat, read_mat, read_match_sgf
from sparring.records._sgf import is_sgf, read_sgf, write_sgf
from sparring.records._wthor import is_wthor, read_wthor


def read_record(path: Path, game: Game, number: int = 1, encoding: str | None = None) -> Record:
    """`game` gives the rules, and the options that the record leaves open."""
    data = read_bytes(path, MAX_MEGABYTES)
    try:
        return parse_record(data, game, number, encoding)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def parse_record(data: bytes, game: Game, number: int = 1, encoding: str | None = None) -> Record:
    if is_wthor(data):
        _require_owner(game, "WTHOR", lambda own: own.has_transcripts)
        record = read_wthor(data, game, number)
    else:
        record = _reader_for(text := _text_of(data, encoding), game)(text, game, number)
    walk(record.game, record.steps)
    return record


def _text_of(data: bytes, encoding: str | None) -> str:
    try:
        data.decode(encoding or "latin-1")
    except (UnicodeError, LookupError):
        raise InputError(f"it is not in the encoding {quote(encoding)}, or that is no encoding") from None
    declared = re.search(rb"(?i)(?<![a-z])CA\s*\[\s*([\w-]{1,40})", data)
    text = decode(data, declared[1].decode() if declared else "", encoding)
    if "\0" in text:
        raise InputError("it is not a text file")
    return text


def _reader_for(text: str, game: Game) -> Callable[[str, Game, int], Record]:
    conventions = conventions_of(game.rules)
    if text.lstrip().lower().startswith(("# sparring moves", '{"')):
        return read_move_list
    if is_ggf(text):
        _require_owner(game, "GGF", lambda own: own.has_transcripts)
        return read_ggf
    if is_psq(text):
        _require_owner(game, "Piskvork's format", lambda own: own.sgf and own.sgf.write_rule)
        return read_psq
    if is_mat(text):
        _require_owner(game, "a .mat file", lambda own: own.has_rolled_turns)
        return read_mat
    if is_sgf(text) and conventions.has_rolled_turns:
        return read_match_sgf
    if is_pgn(text, game) and conventions.record_format != "sgf":
        _require_suffix(".pgn", game)
        return read_pgn
    if is_sgf(text):
        _require_suffix(".sgf", game)
        return read_sgf
    return read_move_list


def _require_owner(game: Game, name: str, owns: Callable[[Any], Any]) -> None:
    if not owns(conventions_of(game.rules)):
        title = conventions_of(GAMES[built_in_names(owns)[0]]).title
        raise InputError(f"it is a record of {title} in {name}, and the game is {quote(game.name)}")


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
