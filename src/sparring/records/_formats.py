"""Reading a record in whichever format it is, and writing one in the format that a name asks for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring._support.files import decode, read_bytes
from sparring.games import GAMES, Game, Position, built_in_names, conventions_of
from sparring.records._ggf import is_ggf, read_ggf
from sparring.records._move_lists import read_listed_line, read_move_list, write_listed_line, write_move_list
from sparring.records._pgn import is_pgn, read_pgn, read_pgn_line, write_pgn, write_pgn_line
from sparring.records._psq import is_psq, read_psq
from sparring.records._record import MAX_MEGABYTES, OtherGameError, Record, Step, walk
from sparring.records._rolled_turns import is_mat, read_mat, read_match_sgf
from sparring.records._sgf import is_sgf, read_sgf, read_sgf_line
from sparring.records._sgf_writing import write_sgf, write_sgf_line
from sparring.records._wthor import is_wthor, read_wthor


class Format(NamedTuple):
    """A line is a variation from a position. Reading one also gives the variations of its first move."""

    write: Callable[[Record, Sequence[str]], str]
    read_line: Callable[[Record, Position, str], tuple[tuple[str, ...], list[Step]]]
    write_line: Callable[[Record, Position, Sequence[Step]], str]


FORMATS = {
    ".sgf": Format(write_sgf, read_sgf_line, write_sgf_line),
    ".pgn": Format(write_pgn, read_pgn_line, write_pgn_line),
    ".txt": Format(write_move_list, read_listed_line, write_listed_line),
}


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


def parse_any_record(data: bytes, games: Sequence[Game], number: int = 1) -> Record:
    """As the first of the games if it can be, and else as the only one that it fits."""
    records, refusals = list[Record](), list[tuple[Game, InputError]]()
    for game in games:
        try:
            records.append(parse_record(data, game, number))
        except InputError as error:
            refusals.append((game, error))
        if not refusals:
            break
    # Any list of cells is a game of Hex or Gomoku, and only by design one of Othello.
    records = [own for own in records if conventions_of(own.game.rules).has_transcripts] or records
    if len(records) == 1:
        return records[0]
    possible = [pair for pair in refusals if not isinstance(pair[1], OtherGameError)]
    if not possible:
        raise refusals[0][1]
    game, refusal = max(possible, key=lambda pair: _moves_before(pair[1]))
    if isinstance(refusal, IllegalMoveError):
        raise InputError(f"as a game of {conventions_of(game.rules).title or game.name}, {refusal}")
    raise refusal


def _moves_before(refusal: InputError) -> int:
    return int(found[1]) if (found := re.match(r"move (\d+)", str(refusal))) else 1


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
    if is_pgn(text, game) and not (conventions.sgf and is_sgf(text)):
        _require_suffix(".pgn", game)
        return read_pgn
    if is_sgf(text):
        _require_suffix(".sgf", game)
        return read_sgf
    return read_move_list


def _require_owner(game: Game, name: str, owns: Callable[[Any], Any]) -> None:
    if not owns(conventions_of(game.rules)):
        title = conventions_of(GAMES[built_in_names(owns)[0]]).title
        raise OtherGameError(f"it is a record of {title} in {name}, and the game is {quote(game.name)}")


def usual_suffix(game: Game) -> str:
    return f".{conventions_of(game.rules).record_format or 'txt'}"


def writer_for(suffix: str, game: Game) -> Callable[[Record, Sequence[str]], str]:
    """It takes a record and a note for each move. Any suffix but .sgf and .pgn gives a move list."""
    suffix = suffix.lower() if suffix.lower() in FORMATS else ".txt"
    if suffix != ".txt":
        _require_suffix(suffix, game)

    def write(record: Record, notes: Sequence[str]) -> str:
        if record.suffix != suffix:
            steps = [replace(step, written=None, variations=()) for step in record.steps]
            record = replace(record, steps=steps, written="", variations=())
        return FORMATS[suffix].write(record, notes)

    return write


def _require_suffix(suffix: str, game: Game) -> None:
    if suffix != usual_suffix(game):
        owner = " or ".join(built_in_names(lambda own: own.record_format == suffix[1:]))
        raise OtherGameError(f"{suffix[1:].upper()} is for {owner}, and the game is {quote(game.name)}")
