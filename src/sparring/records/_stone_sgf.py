"""SGF for Hex and Gomoku, in which the players take turns."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from sgfmill import sgf_grammar

from sparring._support.errors import IllegalMoveError, quote
from sparring.games import Game, Position, Sgf, cell_name, conventions_of
from sparring.records._record import Record, Step, take_step

Node = dict[str, list[bytes]]  # raw values, in UTF-8
SET_UP = {"AE": 0, "AB": 1, "AW": 2}
_ENDINGS = ("resign", "forfeit")


def sgf_of(game: Game) -> Sgf:
    sgf = conventions_of(game.rules).sgf
    assert sgf
    return sgf


def stone_steps(
    game: Game, nodes: Sequence[Node], comments: Sequence[str], is_golems: bool
) -> Iterator[Step]:
    """Little Golem calls the first player of Hex W."""
    position, moves = game.position(), 0
    opener = next((name for node in nodes for name in node if name in ("B", "W")), "B")
    colours = "WB" if is_golems and opener == "W" else "BW"
    for index, (node, comment) in enumerate(zip(nodes, comments, strict=True)):
        where = f"move {moves + 1}"
        if node.keys() & {*SET_UP, "PL"}:
            mover = next((name for own in nodes[index:] for name in own if name in ("B", "W")), "")
            named = mover or _texts(node, "PL")[0].upper()[:1] if mover or "PL" in node else ""
            to_move = colours.index(named) if named in ("B", "W") else position.to_move
            if node.keys() & SET_UP or to_move != position.to_move:
                position = game.position(diagram := _diagram(position, node, to_move))
                yield Step(diagram=diagram)
        for colour in (name for name in node if name in ("B", "W")):
            text = _texts(node, colour)[0]
            if text in _ENDINGS:
                return
            if text == "swap-sides":  # the players change colours, and the board stays as it is
                continue
            if colours.index(colour) != position.to_move:
                raise IllegalMoveError(f"{where} is {colour}'s, but it is {colours[position.to_move]}'s turn")
            try:
                position = position.play(_move(text))
            except IllegalMoveError as error:
                raise IllegalMoveError(f"{where}: {error}") from None
            moves += 1
            yield Step(position.moves[-1], comment=comment)


def _texts(node: Node, name: str) -> list[str]:
    return ["".join(sgf_grammar.text_value(value).decode().split()).lower() for value in node.get(name, ())]


def _diagram(position: Position, node: Node, to_move: int) -> str:
    board = position.record().board
    stones = {cell_name(*cell): int(board[cell]) for cell in np.ndindex(board.shape)}
    for name, stone in SET_UP.items():
        for cell in map(_move, filter(None, _texts(node, name))):
            if cell not in stones:
                raise IllegalMoveError(f"it sets a stone on {quote(cell)}, which is no cell")
            stones[cell] = stone
    return "".join("-XO"[stone] for stone in stones.values()) + f" {'XO'[to_move]}"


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
    def written(move: str) -> bytes:
        is_plain = sgf_of(record.game).numbers_rows
        return {"swap": "swap-pieces"}.get(
            move, move if is_plain else move[0] + chr(96 + int(move[1:]))
        ).encode()

    position = record.game.position()
    for step in record.steps:
        before, position = take_step(position, step)
        node: Node = {"C": [sgf_grammar.escape_text(step.comment.encode())]} if step.comment else {}
        if step.move is not None:
            yield {"BW"[before.to_move]: [written(position.moves[-1])]} | node
            continue
        old, new = before.record().board, position.record().board
        for name, stone in SET_UP.items():
            if cells := np.argwhere((new != old) & (new == stone)).tolist():
                node[name] = [written(cell_name(*cell)) for cell in cells]
        yield node | {"PL": [(b"B", b"W")[position.to_move]]}
