"""Othello games in the PGN form of the WTHOR archive's conversions: tags, then numbered moves."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sparring._support.errors import InputError
from sparring.games import Game, with_options
from sparring.records._record import Record, chosen, commented, walk

_TOKEN = re.compile(
    r"""\[\s*+(?P<tag>\w++)\s*+["“”']?
    (?P<value>(?:[^\n\]"]|"(?![ ]?\])|\](?=[^\n\[]{0,255}"[ ]?\])){0,1000}+)"?\s*+\]
    |\{(?P<comment>[^}]*+)\}?|[;%\#].*|\$\d+|\d++\s*+\.++|(?P<bracket>[()])
    |(?P<result>(?:\d++\s*+[-:–]\s*+\d++|1/2-1/2|\*)(?!\S))|(?P<moves>[^\s,{()\[]++|\[)""",  # noqa: RUF001
    re.VERBOSE,
)
_TAG_LINE = r"^[ \t]*+\[[ \t]*+[A-Za-z]\w*+[ \t]++\S.*\]"
_TAG_OR_COMMENT = re.compile(rf"(?m)(?P<tag>{_TAG_LINE})|\{{[^{{}}]*+\}}|[;%#].*")
_MAX_GAME_CHARACTERS = 500_000


def is_pgn(text: str) -> bool:
    return bool(re.search(_TAG_LINE, text, re.MULTILINE))


def read_pgn(text: str, game: Game, number: int) -> Record:
    games = _split(text)
    if len(chosen(games, number)) > _MAX_GAME_CHARACTERS:
        raise InputError(f"a game of a PGN file is limited to {_MAX_GAME_CHARACTERS:,} characters")
    tags, moves, comments, depth = {}, list[str](), defaultdict(list), 0
    for token in _TOKEN.finditer(chosen(games, number)):
        if token["tag"]:
            tags[token["tag"].lower()] = re.sub(r"\\(.)", r"\1", token["value"].strip().rstrip("”"))
        elif token["bracket"]:
            depth = max(0, depth + (1 if token["bracket"] == "(" else -1))
        elif depth:
            continue
        elif token["comment"]:
            comments[len(moves)].append(token["comment"].strip())
        elif token["result"]:
            break
        elif token["moves"] and not token["moves"].startswith("```"):
            word = re.sub(r"(?i)^(?:--|pa|ps)$", "pass", token["moves"].rstrip("!?"))
            moves += game.rules.split_moves(word)
    if depth:
        raise InputError("a variation's bracket is not closed")
    if "fen" in tags:
        raise InputError("a game that starts from a FEN tag is not supported")
    if re.fullmatch(r"\d{1,2}", tags.get("size", "")):
        game = with_options(game, {"size": int(tags["size"])})
    steps, opening = commented(moves, comments)
    players = (tags.get("black", ""), tags.get("white", ""))
    return Record(game, steps, players, tags.get("result", ""), opening, len(games), tags)


def _split(text: str) -> list[str]:
    """A game begins at a tag that follows moves. Whatever stands before the first is a title."""
    starts, end, has_moves = [], 0, True
    for part in _TAG_OR_COMMENT.finditer(text):
        has_moves, end = has_moves or bool(text[end : part.start()].strip()), part.end()
        if part["tag"] and has_moves:
            starts.append(part.start())
            has_moves = False
    starts = starts or [0]
    return [text[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def write_pgn(record: Record, notes: Sequence[str]) -> str:
    tags = {"event": "?"} | (record.source or {}) | dict(zip(("black", "white"), record.players, strict=True))
    tags |= {"result": record.result or "*", "size": str(record.game.options["size"])}
    escaped = {
        name: re.sub(r'(["\\])', r"\\\1", " ".join(value.split())[:255]) for name, value in tags.items()
    }
    lines = [f'[{name.capitalize()} "{value}"]' for name, value in escaped.items()]
    lines += ["", *_braced(record.comment)]
    for index, (step, note) in enumerate(zip(walk(record.game, record.steps).moves, notes, strict=True)):
        number = [] if index % 2 else [f"{index // 2 + 1}."]
        lines.append(" ".join([*number, str(step.move).upper(), *_braced(f"{step.comment} {note}")]))
    return "\n".join(lines) + "\n"


def _braced(text: str) -> list[str]:
    """A comment has no escape for its closing brace."""
    return ["{" + " ".join(text.split()).replace("}", ")") + "}"] if text.strip() else []
