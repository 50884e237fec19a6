"""PGN: tags, then numbered moves. Chess uses it, and so do conversions of Othello's WTHOR archive."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sparring._support.errors import InputError
from sparring.games import Game, Pgn, conventions_of, with_options
from sparring.records._record import Record, Step, chosen, commented, walk

_TOKEN = re.compile(
    r"""\[\s*+(?P<tag>\w++)\s*+["“”']?
    (?P<value>(?<=")(?:\\.|[^\n"\\]){0,1000}+(?="\s*+\])  # as the standard has it, or else loosely
    |(?:[^\n\]"]|"(?![ ]?\])|\](?=[^\n\[]{0,255}"[ ]?\])){0,1000}+)"?\s*+\]
    |\{(?P<comment>[^}]*+)\}?|(?:[;%]|(?<!\S)\#).*|(?P<glyph>\$\d+|[±∓⩲⩱∞□]|(?:[-+=]{1,2}|[-+=]/[-+=]|[!?]{1,2})(?<!--)(?![^\s{()]))
    |\d++\s*+\.++|(?P<bracket>[()])
    |(?P<result>(?:\d++\s*+[-:–]\s*+\d++|1/2-1/2|\*)(?!\S))|(?P<moves>[^\s,{()\[$±∓⩲⩱∞□]++|[\[$])""",  # noqa: RUF001
    re.VERBOSE,
)
_TAG_LINE = r"^[ \t]*+\[[ \t]*+[A-Za-z]\w*+[ \t]++\S.*\]"
_TAG_OR_COMMENT = re.compile(rf"(?m)(?P<tag>{_TAG_LINE})|\{{[^{{}}]*+\}}|(?:[;%]|(?<!\S)#).*")
_RESULTS = {0: "1-0", 1: "0-1", None: "1/2-1/2"}
# Other programs read only the standard's numbers for these signs.
_SIGNS = {1: "!", 2: "?", 3: "!!", 4: "??", 5: "!?", 6: "?!", 7: "□", 10: "= ==", 13: "∞"}
_SIGNS |= {14: "⩲ += +/=", 15: "⩱ =+ =/+", 16: "± +/-", 17: "∓ -/+", 18: "+-", 19: "-+"}
_GLYPHS = {sign: f"${number}" for number, signs in _SIGNS.items() for sign in signs.split()}
_MAX_GAME_CHARACTERS = 500_000


class _Source(NamedTuple):
    """What a `Record` has no place for. All but the tags are by the number of moves made."""

    tags: dict[str, tuple[str, str]]  # by the name in lower case: as it was spelt, and the value
    signs: defaultdict[int, str]  # such as !? and $16, as they follow the move
    variations: defaultdict[int, list[str]]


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
    source = _Source({}, defaultdict(str), defaultdict(list))
    moves, comments, depth, opened = list[str](), defaultdict(list), 0, 0
    for token in _TOKEN.finditer(chosen(games, number)):
        if token["tag"]:
            value = re.sub(r"\\(.)", r"\1", token["value"].strip().rstrip("”"))
            source.tags[token["tag"].lower()] = token["tag"], value
        elif token["bracket"] == "(":
            depth, opened = depth + 1, opened if depth else token.start()
        elif depth:
            depth -= token["bracket"] == ")"
            source.variations[len(moves)] += [] if depth else [token.string[opened : token.end()]]
        elif token["comment"]:
            comments[len(moves)].append(token["comment"].strip())
        elif token["glyph"]:
            source.signs[len(moves)] += f" {_GLYPHS.get(token['glyph'], token['glyph'])}"
        elif token["result"]:
            break
        elif token["moves"] and not token["moves"].startswith("```"):
            word = token["moves"].rstrip("!?")
            moves += game.rules.split_moves(re.sub(r"(?i)^(?:--|pa|ps)$", "pass", word))
            source.signs[len(moves)] += token["moves"][len(word) :]
    if depth:
        raise InputError("a variation's bracket is not closed")
    tags = {name: value for name, (_, value) in source.tags.items()}
    if "size" in game.options and re.fullmatch(r"\d{1,2}", tags.get("size", "")):
        game = with_options(game, {"size": int(tags["size"])})
    steps, opening = commented(moves, comments)
    if "fen" in tags:
        steps.insert(0, Step(diagram=tags["fen"]))
    first, second = (tags.get(side, "") for side in _pgn(game).sides)
    return Record(game, steps, (first, second), tags.get("result", ""), opening, len(games), source)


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
    is_chess, source = bool(pgn.variant), record.source or _Source({}, defaultdict(str), defaultdict(list))
    result = record.result or (_RESULTS[final.winner] if is_chess and final.is_over else "*")
    own = {side.capitalize(): name for side, name in zip(pgn.sides, record.players, strict=True)}
    own |= {"Result": result} | (
        {"Variant": pgn.variant} if is_chess else {"Size": str(record.game.options["size"])}
    )
    for step in record.steps:
        own |= {"SetUp": "1", "FEN": step.diagram} if step.diagram else {}
    tags = (
        {"event": ("Event", "?")} | source.tags | {name.lower(): (name, value) for name, value in own.items()}
    )
    lines = [f'[{name[0].upper()}{name[1:]} "{_escaped(value)}"]' for name, value in tags.values()]
    lines += ["", *_braced(record.comment), *source.variations[0]]
    full_moves = re.fullmatch(r"(?:\S+\s+){5}(\d{1,6})", own.get("FEN", "").strip())
    first = (
        (before[0].to_move + 2 * max(0, int(full_moves[1]) - 1 if full_moves else 0))
        if before and is_chess
        else 0
    )
    for made, (step, position, note) in enumerate(zip(moves, before, notes, strict=True), 1):
        turn, is_second = divmod(first + made - 1, 2)
        is_resumed = made == 1 or source.variations[made - 1]
        number = [f"{turn + 1}."] if not is_second else [f"{turn + 1}..."] if is_resumed else []
        move = pgn.write_move(position, str(step.move)) + source.signs[made]
        lines.append(" ".join([*number, move, *_braced(f"{step.comment} {note}"), *source.variations[made]]))
    if is_chess:
        lines.append(result if result in _RESULTS.values() else "*")
    return "\n".join(lines) + "\n"


def _escaped(value: str) -> str:
    return re.sub(r'(["\\])', r"\\\1", " ".join(value.split())[:255])


def _braced(text: str) -> list[str]:
    """A comment has no escape for its closing brace."""
    return ["{" + " ".join(text.split()).replace("}", ")") + "}"] if text.strip() else []
