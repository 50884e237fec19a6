"""PGN: tags, then numbered moves. Chess uses it, and so do conversions of Othello's WTHOR archive."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sparring._support.errors import InputError
from sparring.games import Game, Pgn, conventions_of, with_options
from sparring.records._record import Record, Step, chosen, commented, walk

_TOKEN = re.compile(
    r"""\[\s*+(?P<tag>\w++)\s*+["“”']?
    (?P<value>(?<=")(?:\\.|[^\n"\\]){0,1000}+(?="\s*+\])  # as the standard has it, or else loosely
    |(?:[^\n\]"]|"(?![ ]?\])|\](?=[^\n\[]{0,255}"[ ]?\])){0,1000}+)"?\s*+\]
    |\{(?P<comment>[^}]*+)\}?|(?:[;%]|(?<!\S)\#).*|\$\d+|\d++\s*+\.++|(?P<bracket>[()])
    |(?P<result>(?:\d++\s*+[-:–]\s*+\d++|1/2-1/2|\*)(?!\S))|(?P<moves>[^\s,{()\[]++|\[)""",  # noqa: RUF001
    re.VERBOSE,
)
_TAG_LINE = r"^[ \t]*+\[[ \t]*+[A-Za-z]\w*+[ \t]++\S.*\]"
_TAG_OR_COMMENT = re.compile(rf"(?m)(?P<tag>{_TAG_LINE})|\{{[^{{}}]*+\}}|(?:[;%]|(?<!\S)#).*")
_RESULTS = {0: "1-0", 1: "0-1", None: "1/2-1/2"}
_SPELLINGS = {"fen": "FEN", "setup": "SetUp"}
_MAX_GAME_CHARACTERS = 500_000


def _pgn(game: Game) -> Pgn:
    return conventions_of(game.rules).pgn or Pgn()


def is_pgn(text: str, game: Game) -> bool:
    """In chess the tags are often left out."""
    is_numbered = _pgn(game).variant and re.search(r"(?m)^\s*+1\s*+\.", text) and "/" not in text[:8]
    return bool(is_numbered or re.search(_TAG_LINE, text, re.MULTILINE))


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
    if "size" in game.options and re.fullmatch(r"\d{1,2}", tags.get("size", "")):
        game = with_options(game, {"size": int(tags["size"])})
    steps, opening = commented(moves, comments)
    if "fen" in tags:
        steps.insert(0, Step(diagram=tags["fen"]))
    first, second = (tags.get(side, "") for side in _pgn(game).sides)
    return Record(game, steps, (first, second), tags.get("result", ""), opening, len(games), tags)


def _split(text: str) -> list[str]:
    """A game begins at a tag that follows moves. Whatever stands before the first is a title."""
    starts, end, has_moves = [], 0, True
    for part in _TAG_OR_COMMENT.finditer(text):
        has_moves, end = has_moves or bool(text[end : part.start()].strip()), part.end()
        if part["tag"] and has_moves:
            starts.append(part.start())
            has_moves = False
    if not starts:  # without tags, a title ends at the first move's number
        first_move = re.search(r"(?m)^\s*+1\s*+\.", text)
        starts = [first_move.start() if first_move else 0]
    return [text[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def write_pgn(record: Record, notes: Sequence[str]) -> str:
    pgn, (moves, before, final) = _pgn(record.game), walk(record.game, record.steps)
    is_chess = bool(pgn.variant)
    tags = {"event": "?"} | (record.source or {}) | dict(zip(pgn.sides, record.players, strict=True))
    played_out = _RESULTS[final.winner] if is_chess and final.is_over else "*"
    tags["result"] = record.result or played_out
    tags |= {"variant": pgn.variant} if is_chess else {"size": str(record.game.options["size"])}
    for step in record.steps:
        tags |= {"setup": "1", "fen": step.diagram} if step.diagram else {}
    escaped = {
        name: re.sub(r'(["\\])', r"\\\1", " ".join(value.split())[:255]) for name, value in tags.items()
    }
    lines = [f'[{_SPELLINGS.get(name, name.capitalize())} "{value}"]' for name, value in escaped.items()]
    lines += ["", *_braced(record.comment)]
    skipped = before[0].to_move if before and is_chess else 0
    for ply, (step, position, note) in enumerate(zip(moves, before, notes, strict=True), skipped):
        number = [f"{ply // 2 + 1}."] if ply % 2 == 0 else ["1..."] if ply == skipped else []
        move = pgn.write_move(position, str(step.move))
        lines.append(" ".join([*number, move, *_braced(f"{step.comment} {note}")]))
    if is_chess:
        lines.append(tags["result"] if tags["result"] in _RESULTS.values() else "*")
    return "\n".join(lines) + "\n"


def _braced(text: str) -> list[str]:
    """A comment has no escape for its closing brace."""
    return ["{" + " ".join(text.split()).replace("}", ")") + "}"] if text.strip() else []
