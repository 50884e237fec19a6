"""Backgammon matches, as Jellyfish's .mat and as GNU Backgammon's SGF. The cube's actions are left out."""

import contextlib
import itertools
import re
from collections.abc import Sequence

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games import Game, Position
from sparring.records._record import OtherGameError, Record, Step, chosen, most_steps
from sparring.records._sgf import first_value, main_line, parse_trees, text_of

_GAME = re.compile(r"(?im)^[ \t]*+game[ \t]++\d++[ \t]*+$")
_PLAYERS = re.compile(r"(?m)^[ \t]*+(\S[^\n]{0,200}?) ?: ?\d++\s++(\S[^\n]{0,200}?) ?: ?\d++[ \t]*+$")
_TURN = re.compile(r"(?i)([1-6]{2}):((?:[ \t]*+\w++\*?(?:/\w++\*?)++(?:\(\d\))?\*?)*+)")
_RIGHT_COLUMN = 20  # characters, at the least


def is_mat(text: str) -> bool:
    return bool(_GAME.search(text) and re.search(r"(?m)^[ \t]*+1\)", text))


def read_mat(text: str, game: Game, number: int) -> Record:
    games = _GAME.split(text)[1:]
    _require_usual(" ".join(re.findall(r"(?i)\[variation[^\]]*+", text)))
    lines = re.findall(r"(?m)^[ \t]*+\d++\).*", chosen(games, number))
    turns = [turn for line in lines for turn in _TURN.finditer(line.expandtabs())]
    names = found.groups() if (found := _PLAYERS.search(chosen(games, number))) else ("", "")
    is_swapped = bool(turns) and turns[0].start() >= _RIGHT_COLUMN
    steps = _steps(game, [(turn[1], turn[2].split()) for turn in turns])
    return Record(game, steps, names[::-1] if is_swapped else names, games_in_file=len(games))


def read_match_sgf(text: str, game: Game, number: int) -> Record:
    trees = parse_trees(text)
    nodes = main_line(chosen(trees, number))
    if (kind := first_value(nodes, "GM")) != "6":
        raise OtherGameError(f"it is an SGF of another game, not of backgammon: GM is {quote(kind)}")
    _require_usual(first_value(nodes, "RU"))
    if any(node.keys() & {"AB", "AW", "AE"} for node in nodes):
        raise InputError("it sets checkers up; give that position by its ID")
    played = [
        (side, text_of(node[side][0]).strip().lower()) for node in nodes for side in "WB" if side in node
    ]
    played = [(side, move) for side, move in played if move not in ("double", "take", "drop")]
    turns = []
    for side, move in played:
        if not re.fullmatch(r"[1-6]{2}(?:[a-z]{2}){0,4}", move):
            raise IllegalMoveError(f"{quote(move)} is no roll with its play")
        points = [_sgf_point(letter, side) for letter in move[2:]]
        turns.append((move[:2], [f"{a}/{b}" for a, b in zip(points[::2], points[1::2], strict=True)]))
    players = tuple(
        first_value(nodes, f"P{side}") for side in ("BW" if played and played[0][0] == "B" else "WB")
    )
    return Record(game, _steps(game, turns), players, first_value(nodes, "RE"), games_in_file=len(trees))


def _sgf_point(letter: str, side: str) -> int:
    whites = ord(letter) - ord("a") + 1
    return {"y": 25, "z": 0}.get(letter, whites if side == "W" else 25 - whites)


def _require_usual(rules: str) -> None:
    if found := re.search(r"(?i)(nack|hyper)gammon", rules):
        raise InputError(f"its rule is {found[0]}, which has another start than backgammon")


def _steps(game: Game, turns: Sequence[tuple[str, list[str]]]) -> list[Step]:
    if 2 * len(turns) > most_steps(game):
        raise InputError(f"a record is limited to {most_steps(game):,} moves")
    position = game.position()
    for number, (dice, words) in enumerate(turns, 1):
        (roll,), moves = (
            game.rules.split_moves(dice),
            [own for word in words for own in game.rules.split_moves(word)],
        )
        try:
            position = _after(position.ready_for(roll).play(roll), moves)
        except IllegalMoveError as error:
            raise IllegalMoveError(f"turn {number}: {error}") from None
    return list(map(Step, position.moves))


def _after(position: Position, moves: list[str]) -> Position:
    """A play need not be written in an order in which it can be made."""
    for order in itertools.islice(itertools.permutations(moves), 24):
        with contextlib.suppress(IllegalMoveError):
            return _in_order(position, order)
    return _in_order(position, moves)


def _in_order(position: Position, moves: Sequence[str]) -> Position:
    for move in moves:
        for own in position.spelt_out(move):
            position = position.play(own)
    return position
