"""SGF for Hex and Gomoku, whose records are plain sequences of moves."""

import re
from collections.abc import Iterator, Sequence

from sgfmill import sgf_grammar

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games import Game, Sgf, cell_name, conventions_of
from sparring.records._record import Record, Step, walk

Node = dict[str, list[bytes]]  # raw values, in UTF-8
_ENDINGS = ("resign", "forfeit")


def sgf_of(game: Game) -> Sgf:
    sgf = conventions_of(game.rules).sgf
    assert sgf
    return sgf


def stone_steps(game: Game, nodes: Sequence[Node], comments: Sequence[str]) -> Iterator[Step]:
    position = game.position()
    for node, comment in zip(nodes, comments, strict=True):
        where = f"move {len(position.moves) + 1}"
        if node.keys() & {"AB", "AW", "AE"}:
            raise InputError(f"it sets stones up before {where}, which {game.name} does not allow")
        for colour in (name for name in node if name in ("B", "W")):
            text = "".join(sgf_grammar.text_value(node[colour][0]).decode().split()).lower()
            if text in _ENDINGS:
                return
            if text == "swap-sides":  # the players change colours, and the board stays as it is
                continue
            if "BW".index(colour) != position.to_move:
                raise IllegalMoveError(f"{where} is {colour}'s, but it is {'BW'[position.to_move]}'s turn")
            try:
                position = position.play(_move(text))
            except IllegalMoveError as error:
                raise IllegalMoveError(f"{where}: {error}") from None
            yield Step(position.moves[-1], comment=comment)


def _move(text: str) -> str:
    """A cell is two letters, or in Hex mostly a letter and a number."""
    if text in ("swap", "swap-pieces"):
        return "swap"
    if re.fullmatch(r"[a-z]{2}", text):
        return cell_name(ord(text[1]) - ord("a"), ord(text[0]) - ord("a"))
    if not re.fullmatch(r"[a-z][0-9]{1,2}", text):
        raise IllegalMoveError(f"{quote(text)} is no cell")
    return text


def stone_nodes(record: Record) -> Iterator[Node]:
    for step in walk(record.game, record.steps).moves:
        text = "swap-pieces" if step.move == "swap" else str(step.move)
        if not sgf_of(record.game).numbers_rows:
            text = text[0] + chr(ord("a") + int(text[1:]) - 1)
        comment = {"C": [sgf_grammar.escape_text(step.comment.encode())]} if step.comment else {}
        yield {"BW"[step.player or 0]: [text.encode()]} | comment
