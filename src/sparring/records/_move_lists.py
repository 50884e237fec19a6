"""Plain lists of moves, for any game. An Othello transcript is one, and so is a line of a game log."""

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games import Game, Position, conventions_of, parse_game_options, with_options
from sparring.records import _game_log
from sparring.records._record import (
    OtherGameError,
    Record,
    Step,
    chosen,
    commented,
    is_diagram,
    most_steps,
    take_step,
    walk,
    with_variations,
)

FORMAT_VERSION = 1
_HEADER = re.compile(r"(?im)^[ \t]*#[ \t]*sparring moves (\d{1,9}):[ \t]*(.*)")
_LABEL = re.compile(r"(?im)^[ \t]*+moves[ \t]*+:")  # as `sparring play` ends
_SOLVER_LINE = re.compile(r"([0-9]++)[ \t]++([+-]?[0-9]{1,2})")
_COMMENT = re.compile(r"(?:^|\s)#")
_VARIATION = re.compile(r"(?i)\s*+#\s*+\(\s(.*)\s\)\s*+")  # a comment, to a reader of the main line alone


def read_move_list(text: str, game: Game, number: int) -> Record:
    if text.lstrip().startswith("{"):
        return _logged_game(text, game, number)
    if header := _HEADER.search(text):
        game = _named(game, header[2], int(header[1]), FORMAT_VERSION)
    lines = _LABEL.sub("", _HEADER.sub("", text)).split("\n")
    lines = [line for line in lines if line.strip() and not line.startswith(("```", "%"))]
    if len(lines) > 1 and _is_title(lines[0], game):
        lines = lines[1:]
    lines = _with_diagram_joined(lines, game)
    played = [line for line in lines if not line.lstrip().startswith("#")]
    games = _solver_lines(played, game) or _diagram_lines(played, game)
    games = games or ([[line] for line in played] if _has_a_game_a_line(played, game) else [lines])
    steps, opening, variations = _steps(chosen(games, number), game)
    if not steps and not header:
        raise InputError("it holds no moves")
    steps = _spelt_out(steps, game)
    return Record(
        game, steps, comment=opening, games_in_file=len(games), suffix=".txt", variations=variations
    )


def read_listed_line(record: Record, position: Position, text: str) -> tuple[tuple[str, ...], list[Step]]:
    """Brackets stand apart, and hold a line in the place of the move before them."""
    words, steps, depth, opened = text.split()[1:-1], list[Step](), 0, 0
    variations = defaultdict[int, list[str]](list)
    for index, word in enumerate(words):
        if word == "(":
            depth, opened = depth + 1, opened if depth else index
        elif depth:
            depth -= word == ")"
            variations[len(steps)] += [] if depth else [" ".join(words[opened : index + 1])]
        else:
            steps.append(Step(word))
    return with_variations(steps, variations)


def write_listed_line(record: Record, position: Position, steps: Sequence[Step]) -> str:
    others = [(), *(step.variations for step in steps)]
    words = (word for step, own in zip(steps, others, strict=False) for word in (str(step.move), *own))
    return f"( {' '.join(words)} )"


def _with_diagram_joined(lines: list[str], game: Game) -> list[str]:
    """A diagram may have a line for each row, and one for the player to move."""
    rows = game.rules.board_shape[0]
    for count in (1, rows, rows + 1):
        with contextlib.suppress(InputError):
            if _is_diagram_line(" ".join(lines[:count]), game):
                return [" ".join(lines[:count]), *lines[count:]]
    return lines


def _spelt_out(steps: list[Step], game: Game) -> list[Step]:
    """Whatever is illegal is left for the walk to name."""
    if game.notation.is_default("interpret_move"):  # then a word is one move, and a long game is walked once
        return steps
    position, spelt = game.position(), list[Step]()
    for index, step in enumerate(steps):
        try:
            *first, last = position.spelt_out(step.move) if step.move else [None]
            own = [*map(Step, first), replace(step, move=last)]
            for each in own:
                position = take_step(position, each)[1]
        except InputError:
            return [*spelt, *steps[index:]]
        spelt += own
    return spelt


def _solver_lines(lines: list[str], game: Game) -> list[list[str]]:
    """A solver's test file has on each line moves that run together, and then their score."""
    found = (
        [_SOLVER_LINE.fullmatch(line.strip()) for line in lines]
        if conventions_of(game.rules).has_solver_lines
        else []
    )
    scored = [(match[1], match[2]) for match in found if match]
    if (
        not scored
        or len(scored) < len(lines)
        or all(len(game.rules.split_moves(moves)) == 1 for moves, _ in scored)
    ):
        return []
    as_moves = [" ".join(pair) for pair in scored]
    if len(as_moves) <= game.rules.max_moves and _plays(as_moves, game):
        raise InputError(
            f"in {quote(as_moves[0])}, the last number may be a move or a solver's score; "
            "run it together with the moves, or give the score a sign"
        )
    return [[moves] for moves, _ in scored]


def _diagram_lines(lines: list[str], game: Game) -> list[list[str]]:
    """A file of positions, such as OBF or FEN, has one on each line."""
    is_such = len(lines) > 1 and all(_is_diagram_line(line, game) for line in lines[:2])
    return [[line] for line in lines] if is_such else []


def _is_diagram_line(line: str, game: Game) -> bool:
    return bool(is_diagram(game, line.strip().strip('"')))


def _steps(lines: list[str], game: Game) -> tuple[list[Step], str, tuple[str, ...]]:
    """The moves, each with the comment that ends its line, and the comment and variations before them."""
    moves, comments = list[str](), defaultdict[int, list[str]](list)
    set_up, variations = list[Step](), defaultdict(list)
    for line in lines:
        if variation := _VARIATION.fullmatch(line):
            variations[len(moves)].append(f"( {variation[1]} )")
            continue
        if not moves and not set_up and not line.lstrip().startswith("#") and _is_diagram_line(line, game):
            diagram, _, scores = line.strip().strip('"').partition(";")
            diagram, following = game.split_diagram(diagram)
            set_up = [Step(diagram=diagram)]
            best = re.findall(r"^\s*+(\w++)\s*+:", scores)  # OBF scores its best move first
            line = following + "".join(best)
        written, comment = [*_COMMENT.split(line, maxsplit=1), ""][:2]
        words = re.findall(r"[^\s,;|\"]+", re.sub(r"(?<![^\s,;])\d{1,4}\.++", " ", written))
        moves += (move for word in words[: most_steps(game) + 1] for move in game.rules.split_moves(word))
        if len(moves) > most_steps(game):
            break
        comments[len(moves)] += filter(None, [comment.strip()])
    steps, opening = commented(moves[: most_steps(game) + 1], comments)
    first, steps = with_variations([*set_up, *steps], variations)
    return steps, opening, first


def _plays(lines: list[str], game: Game) -> bool:
    try:
        return bool(walk(game, _steps(lines, game)[0]).moves)
    except InputError:
        return False


def _is_title(line: str, game: Game) -> bool:
    """It has a plain word and begins with no move, so it is no mistyped line of moves."""
    opening = {move.lower() for move in game.position().move_names.values()}
    if _is_diagram_line(line, game):
        return False
    words = re.findall(r"[^\s,;]+", line.lower())
    words = [word for word in words if word not in ("pass", "swap")]
    has_plain_word = any(re.fullmatch(r"[^\W\d]{3,}\W?", word) for word in words)
    steps = _steps([line], game)[0]
    return has_plain_word and bool(steps) and str(steps[0].move).lower() not in opening


def _has_a_game_a_line(lines: list[str], game: Game) -> bool:
    """Two lines are two games if each plays from the start, and the second does not continue the first."""
    if not conventions_of(game.rules).has_transcripts or len(lines) < 2:
        return False
    return _plays(lines[:1], game) and _plays(lines[1:2], game) and not _plays(lines[:2], game)


def _named(game: Game, spec: str, version: object, newest: int) -> Game:
    """The game with the options that a file names. A file never chooses the rules."""
    if version not in range(1, newest + 1):
        raise InputError(
            f"its format is version {quote(version)} and this release reads {newest}; upgrade Sparring"
        )
    spec = spec.strip()
    if spec.lower() == game.spec.lower():
        return game
    name, _, options = spec.partition(":")
    if name.lower() != game.name.lower():
        raise OtherGameError(f"it is a record of {quote(spec)}, not of {game.name}")
    return with_options(
        game, dict.fromkeys(game.rules.quiet_options, False) | parse_game_options(game, options)
    )


def _logged_game(text: str, game: Game, number: int) -> Record:
    lines = [line for line in text.split("\n") if line.strip()]
    try:
        entry = json.loads(chosen(lines, number))
        game = _named(game, entry["game"], entry["format_version"], _game_log.FORMAT_VERSION)
        steps, players = list(map(Step, entry["moves"].split())), tuple(map(str, entry["players"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"line {number} is not a game as match --save writes it") from None
    return Record(game, steps, players, games_in_file=len(lines))


def write_move_list(record: Record, notes: Sequence[str]) -> str:
    moves = walk(record.game, record.steps).moves
    set_up = [step for step in record.steps if step.diagram]
    try:
        is_plain = (
            walk(record.game, [*set_up, *(replace(step, player=None) for step in moves)]).moves == moves
        )
    except IllegalMoveError:
        is_plain = False
    if not is_plain or any(step.stones for step in record.steps):
        raise InputError("a move list cannot hold set-up stones or moves against the rules; write .sgf")
    heading = " against ".join(record.players) if any(record.players) else ""
    lines = [f"# sparring moves {FORMAT_VERSION}: {record.game.spec}"]
    headers = (heading, record.result, record.comment)
    lines += [f"# {' '.join(text.split())}" for text in headers if text.strip()]
    lines += [" ".join(str(step.diagram).split()) for step in set_up]
    others = [*record.variations, *(text for step in set_up for text in step.variations)]
    for step, note in zip(moves, notes, strict=True):
        comment = " ".join(f"{step.comment} {note}".split())
        lines.append(f"{step.move}  # {comment}" if comment else str(step.move))
        lines += [f"# {' '.join(text.split())}" for text in others]
        others = list(step.variations)
    return "\n".join(lines) + "\n"
