"""Othello in the Generic Game Format of the GGS server, which NBoard and Edax read and write too."""

import re

from sparring._support.errors import InputError, quote
from sparring.games import Game, with_options
from sparring.records._record import MAX_STEPS, Record, Step, chosen

_START = re.compile(r"(?i)\(\s*+;\s*+GM\s*+\[\s*+(?:othello|reversi)\s*+\]")
_PROPERTY = re.compile(r"([A-Za-z]{1,8}+)\s*+\[([^\]]*+)\]|;\s*+\)")


def is_ggf(text: str) -> bool:
    return bool(_START.search(text))


def read_ggf(text: str, game: Game, number: int) -> Record:
    games = _START.split(text)[1:]
    tags, moves = {}, list[Step]()
    for found in _PROPERTY.finditer(chosen(games, number)):
        if not found[1] or len(moves) > MAX_STEPS:
            break
        if found[1].upper() in ("B", "W"):  # a move, and after slashes its value and its time
            moves += map(Step, game.rules.split_moves(found[2].partition("/")[0].strip()))
        else:
            tags[found[1].upper()] = found[2].strip()
    else:
        raise InputError("it is cut short: the game does not end in ;)")
    if "a" in tags.get("TY", "").lower():
        raise InputError(f"its type {quote(tags['TY'])} is anti-Othello, in which the fewest discs win")
    board = re.fullmatch(r"([0-9]{1,2})\s([-*O\s]+)", tags.get("BO", "").upper())
    if not board:
        raise InputError("its BO must be the board's size, then -, * and O for the cells and the turn")
    game = with_options(game, {"size": int(board[1])})
    diagram = "".join(board[2].split()).replace("*", "X")
    start, usual = game.position(diagram), game.position()
    is_usual = (start.drawing(), start.to_move) == (usual.drawing(), usual.to_move)
    steps = moves if is_usual else [Step(diagram=diagram), *moves]
    return Record(game, steps, (tags.get("PB", ""), tags.get("PW", "")), tags.get("RE", ""), "", len(games))
