"""PGN: tags, then numbered moves. Chess uses it, and so do conversions of Othello's WTHOR archive."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sparring._support.errors import InputError, quote
from sparring.games import Game, Pgn, Position, built_in_names, conventions_of, with_options
from sparring.records._record import (
    OtherGameError,
    Record,
    Step,
    chosen,
    commented,
    take_step,
    walk,
    with_variations,
)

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


def _pgn(game: Game) -> Pgn:
    return conventions_of(game.rules).pgn or Pgn()


def is_pgn(text: str, game: Game) -> bool:
    """In chess the tags are often left out."""
    is_numbered = _pgn(game).variant and re.search(r"(?m)^\s*+1\s*+\.", text) and "/" not in text[:8]
    return bool(is_numbered or re.search(_TAG_LINE, text, re.MULTILINE))


def read_pgn(text: str, game: Game, number: int) -> Record:
    own = chosen(games := _split(text), number)
    if len(own) > _MAX_GAME_CHARACTERS:
        raise InputError(f"a game of a PGN file is limited to {_MAX_GAME_CHARACTERS:,} characters")
    written, opening, variations, steps = _read(own, game)
    tags = {name: value for name, (_, value) in _tags(written).items()}
    owners = built_in_names(lambda other: other.pgn and other.pgn.variant == tags.get("variant", "?").lower())
    if tags.get("variant") and owners and game.name not in owners:
        raise OtherGameError(f"it is a PGN of {owners[0]}, and the game is {quote(game.name)}")
    if "size" in game.options and re.fullmatch(r"\d{1,2}", tags.get("size", "")):
        game = with_options(game, {"size": int(tags["size"])})
    if "fen" in tags:
        variations, steps = (), [Step(diagram=tags["fen"], variations=variations), *steps]
    players, result = tuple(tags.get(side, "") for side in _pgn(game).sides), tags.get("result", "")
    return Record(game, steps, players, result, opening, len(games), ".pgn", written, variations)


def read_pgn_line(record: Record, position: Position, text: str) -> tuple[tuple[str, ...], list[Step]]:
    _, opening, variations, steps = _read(text[1:-1], record.game)
    steps[:1] = [replace(step, comment=f"{opening} {step.comment}".strip()) for step in steps[:1]]
    return variations, steps


def _read(text: str, game: Game) -> tuple[str, str, tuple[str, ...], list[Step]]:
    """The tags, the comment and the variations at the start, and the main line."""
    tags, moves, depth, opened = "", list[str](), 0, 0
    comments, variations = defaultdict[int, list[str]](list), defaultdict[int, list[str]](list)
    signs = defaultdict[int, str](str)
    for token in _TOKEN.finditer(text):
        if token["tag"]:
            tags += f"{token[0]}\n"
        elif token["bracket"] == "(":
            depth, opened = depth + 1, opened if depth else token.start()
        elif depth:
            depth -= token["bracket"] == ")"
            variations[len(moves)] += [] if depth else [text[opened : token.end()]]
        elif token["comment"]:
            comments[len(moves)].append(token["comment"].strip())
        elif token["glyph"]:
            signs[len(moves)] += f" {_GLYPHS.get(token['glyph'], token['glyph'])}"
        elif token["result"]:
            break
        elif token["moves"] and not token["moves"].startswith("```"):
            word = token["moves"].rstrip("!?")
            moves += game.rules.split_moves(re.sub(r"(?i)^(?:--|pa|ps)$", "pass", word))
            signs[len(moves)] += token["moves"][len(word) :]
    if depth:
        raise InputError("a variation's bracket is not closed")
    steps, opening = commented(moves, comments)
    signed = [replace(step, written=signs[made]) for made, step in enumerate(steps, 1)]
    return tags, opening, *with_variations(signed, variations)


def _tags(text: str) -> dict[str, tuple[str, str]]:
    """By the name in lower case: as it was spelt, and the value."""
    return {
        token["tag"].lower(): (token["tag"], re.sub(r"\\(.)", r"\1", token["value"].strip().rstrip("”")))
        for token in _TOKEN.finditer(text)
        if token["tag"]
    }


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
    pgn, final = _pgn(record.game), walk(record.game, record.steps).final
    is_chess = bool(pgn.variant)
    result = record.result or (_RESULTS[final.winner] if is_chess and final.is_over else "*")
    own = {side.capitalize(): name for side, name in zip(pgn.sides, record.players, strict=True)}
    own |= {"Result": result} | (
        {"Variant": pgn.variant} if is_chess else {"Size": str(record.game.options["size"])}
    )
    for step in record.steps:
        own |= {"SetUp": "1", "FEN": step.diagram} if step.diagram else {}
    tags = {"event": ("Event", "?")} | _tags(record.written)
    tags |= {name.lower(): (name, value) for name, value in own.items()}
    lines = [f'[{name[0].upper()}{name[1:]} "{_escaped(value)}"]' for name, value in tags.values()]
    lines += ["", *_braced(record.comment)]
    lines += _move_texts(record, record.game.position(), record.variations, record.steps, notes)
    if is_chess:
        lines.append(result if result in _RESULTS.values() else "*")
    return "\n".join(lines) + "\n"


def write_pgn_line(record: Record, position: Position, steps: Sequence[Step]) -> str:
    return f"({' '.join(_move_texts(record, position, (), steps, ()))})"


def _move_texts(
    record: Record, position: Position, others: Sequence[str], steps: Sequence[Step], notes: Sequence[str]
) -> Iterator[str]:
    """Each move, with the `others` that could have been played in its place."""
    first, later_notes, is_resumed = _first_ply(record), iter(notes), True
    for step in steps:
        before, position = take_step(position, step)
        if step.move is None:
            others = [*others, *step.variations]
            continue
        turn, is_second = divmod(first + len(before.moves), 2)
        number = [f"{turn + 1}."] if not is_second else [f"{turn + 1}..."] if is_resumed else []
        move = _pgn(record.game).write_move(before, str(position.last_move)) + (step.written or "")
        yield " ".join([*number, move, *_braced(f"{step.comment} {next(later_notes, '')}"), *others])
        is_resumed, others = bool(others), step.variations
    yield from others


def _first_ply(record: Record) -> int:
    """A diagram may begin with the second player's move, and a FEN at any number."""
    diagram = next((step.diagram for step in record.steps[:1] if step.diagram), "")
    full_moves = re.fullmatch(r"(?:\S+\s+){5}(\d{1,6})", diagram.strip())
    return record.game.position(diagram).to_move + 2 * max(0, int(full_moves[1]) - 1 if full_moves else 0)


def _escaped(value: str) -> str:
    return re.sub(r'(["\\])', r"\\\1", " ".join(value.split())[:255])


def _braced(text: str) -> list[str]:
    """A comment has no escape for its closing brace."""
    return ["{" + " ".join(text.split()).replace("}", ")") + "}"] if text.strip() else []
