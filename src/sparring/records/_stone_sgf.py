"""SGF for Hex and Gomoku, in which the players take turns."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from sgfmill import sgf_grammar

from sparring._support.errors import IllegalMoveError, quote
from sparring.games import Game, Position, Sgf, cell_name, conventions_of
from sparring.records._record import Step

Node = dict[str, list[bytes]]  # raw values, in UTF-8
SET_UP = {"AE": 0, "AB": 1, "AW": 2}
_ENDINGS = ("resign", "forfeit")


def sgf_of(game: Game) -> Sgf:
    sgf = conventions_of(game.rules).sgf
    assert sgf
    return sgf


def colours_in(nodes: Sequence[Node]) -> str:
    """The first player's and the second's. Little Golem calls the first player of Hex W."""
    is_golems = any("littlegolem" in text for node in nodes for text in _texts(node, "SO"))
    opener = next((name for node in nodes for name in node if name in ("B", "W")), "B")
    return "WB" if is_golems and opener == "W" else "BW"


def stone_steps(
    position: Position, nodes: Sequence[Node], comments: Sequence[str], colours: str
) -> Iterator[tuple[int, Step]]:
    """Each comes with the index of its node."""
    game, moves = position.game, 0
    for index, (node, comment) in enumerate(zip(nodes, comments, strict=True)):
        where = f"move {moves + 1}"
        if node.keys() & {*SET_UP, "PL"}:
            mover = next((name for own in nodes[index:] for name in own if name in ("B", "W")), "")
            named = mover or _texts(node, "PL")[0].upper()[:1] if mover or "PL" in node else ""
            to_move = colours.index(named) if named in ("B", "W") else position.to_move
            if node.keys() & SET_UP or to_move != position.to_move:
                position = game.position(diagram := _diagram(position, node, to_move))
                yield index, Step(diagram=diagram)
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
            yield index, Step(position.last_move, comment=comment)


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


def stone_node(before: Position, after: Position, step: Step, colours: str) -> Node:
    def written(move: str) -> bytes:
        is_plain = sgf_of(before.game).numbers_rows or move == "swap"
        text = move if is_plain else move[0] + chr(96 + int(move[1:]))
        return text.replace("swap", "swap-pieces").encode()

    if step.move is not None:
        return {colours[before.to_move]: [written(str(after.last_move))]}
    old, new, node = before.record().board, after.record().board, Node()
    for name, stone in SET_UP.items():
        if cells := np.argwhere((new != old) & (new == stone)).tolist():
            node[name] = [written(cell_name(*cell)) for cell in cells]
    return node | {"PL": [colours[after.to_move].encode()]}
