"""How chess players write: positions in FEN, and moves in standard algebraic notation (SAN)."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games._builtin.bitboards import lowest_square
from sparring.games._builtin.gardner_moves import KING, PAWN, bitboards_of, can_move, cannot_mate, is_attacked
from sparring.games._conventions import Remark
from sparring.games._game import Position
from sparring.games._rules import State

LETTERS = ".PNBRQK"
_PIECES = {letter: piece for piece, letter in enumerate(LETTERS)}
_PIECES |= {letter.lower(): -piece for letter, piece in _PIECES.items()}
_USUAL_FIELDS = ["w", "-", "-", "0", "1"]  # of a FEN, after its ranks
_MOST_PIECES = 10  # of one side
_SAN = re.compile(
    r"(?P<piece>[NBRQKP])?(?P<file>[a-e])?(?P<rank>[1-5])?(?P<takes>[x:])?-?(?P<target>[a-e][1-5])=?(?P<new>[NBRQ])?"
)


def is_fen(text: str) -> bool:
    return text.partition(" ")[0].count("/") >= 2


def read_fen(text: str, state: State) -> None:
    """Set the pieces, the turn and the quiet moves, and end the game if it is over."""
    words = text.split()
    placement, side, castling, passing, quiet, _, *extra = words + _USUAL_FIELDS[len(words) - 1 :]
    if side.lower() not in ("w", "b") or not re.fullmatch(r"- - [0-9]{1,3}", f"{castling} {passing} {quiet}"):
        raise InputError("after its ranks, a FEN of Gardner chess has w or b, then - - and two numbers")
    if extra:
        raise InputError(f"{quote(extra[0])} follows the FEN; for moves from a position, use a PGN record")
    board = _read_placement(placement)
    if (board == KING).sum() != 1 or (board == -KING).sum() != 1:
        raise InputError("in this FEN, a side has no king or several")
    if (np.abs(board[[0, -1]]) == PAWN).any() or max((board > 0).sum(), (board < 0).sum()) > _MOST_PIECES:
        raise InputError(f"in this FEN, a pawn is on a last rank, or a side has over {_MOST_PIECES} pieces")
    state.pieces[:], state.quiet_plies = board[::-1].T.ravel(), int(quiet)
    state.to_move = "bw".index(side.lower())
    if _is_in_check(state):
        raise InputError("in this FEN, the side that is not to move is in check")
    state.to_move = 1 - state.to_move
    if not can_move(bitboards_of(state)):
        state.is_over, state.winner = True, 1 - state.to_move if _is_in_check(state) else -1
    elif state.quiet_plies >= 100 or cannot_mate(bitboards_of(state)):
        state.is_over = True


def _read_placement(placement: str) -> np.ndarray:
    """(ranks, files), from the fifth rank down."""
    ranks = [re.sub(r"[1-9]", lambda run: "." * int(run[0]), rank) for rank in placement.split("/")]
    if len(ranks) != 5 or not all(re.fullmatch(r"[.pnbrqkPNBRQK]{5}", rank) for rank in ranks):
        raise InputError(f"a FEN of Gardner chess has five ranks of five squares, unlike {quote(placement)}")
    return np.array([[_PIECES[mark] for mark in rank] for rank in ranks])


def write_fen(state: State) -> str:
    marks = [
        [LETTERS[piece] if piece >= 0 else LETTERS[-piece].lower() for piece in rank]
        for rank in state.pieces.reshape(5, 5).T[::-1]
    ]
    placement = re.sub(r"\.+", lambda run: str(len(run[0])), "/".join(map("".join, marks)))
    return f"{placement} {'wb'[state.to_move]} - - {state.quiet_plies} 1"


def _is_in_check(state: State) -> bool:
    board = bitboards_of(state)
    return bool(
        is_attacked(board, lowest_square(board.own & board.kings), board.own | board.enemy, board.enemy)
    )


def _piece_on(state: State, square: str) -> str:
    return LETTERS[abs(state.pieces[5 * "abcde".index(square[0]) + int(square[1]) - 1])]


def read_san(state: State, text: str, legal_moves: Sequence[str]) -> str | None:
    """The legal move that it stands for. Only a capital B is a bishop, or in all capitals a file too."""
    text = text.rstrip("+#!?")
    readings = {text[:1].upper() + text[1:] if text[:1] in "nrqk" else text}
    if text.isupper():
        readings = {text.lower(), text[0] + text[1:].lower()}
    found = {move for reading in readings for move in _moves_like(state, reading, legal_moves)}
    if len(found) > 1:
        raise IllegalMoveError(f"the move {quote(text)} is ambiguous: it may be {' or '.join(sorted(found))}")
    return found.pop() if found else None


def _moves_like(state: State, text: str, legal_moves: Sequence[str]) -> list[str]:
    parts = _SAN.fullmatch(re.sub(r"(?<=[1-5=])[nbrq]$", lambda new: new[0].upper(), text))
    if not parts:
        return []
    return [
        move
        for move in legal_moves
        if _piece_on(state, move) == (parts["piece"] or "P")
        and move[2:4] == parts["target"]
        and parts["file"] in (None, move[0])
        and parts["rank"] in (None, move[1])
        and parts["new"] in (None, move[4:].upper())
        and (parts["piece"] or parts["file"] or move[0] == move[2])
        and not (parts["takes"] and _piece_on(state, move[2:]) == ".")
    ]


def write_san(position: Position, move: str) -> str:
    state, source, target = position.record(), move[:2], move[2:4]
    piece, takes = _piece_on(state, source), "" if _piece_on(state, target) == "." else "x"
    if piece == "P":
        text = (source[0] if takes else "") + takes + target + (f"={move[4].upper()}" if move[4:] else "")
    else:
        choices = (piece + origin + takes + target for origin in ("", source[0], source[1], source))
        text = next(
            choice for choice in choices if _moves_like(state, choice, position.legal_moves()) == [move]
        )
    after = position.play(move)
    return text + ("#" if after.winner is not None else "+" if _is_in_check(after.record()) else "")


def remark_on(rules: Any, state: State) -> Remark:
    if _is_in_check(state):
        file, rank = divmod(int((state.pieces == KING * (1 - 2 * state.to_move)).argmax()), 5)
        if state.winner >= 0 or not state.is_over:
            return Remark("Checkmate." if state.is_over else "Check.", [(4 - rank, file)])
    if not state.is_over:
        return Remark()
    board = bitboards_of(state)
    if not can_move(board):
        return Remark("Stalemate.")
    if cannot_mate(board):
        return Remark("Neither side can mate.")
    if state.quiet_plies >= 100:
        return Remark("Fifty moves have passed without a capture or a pawn's move.")
    return Remark("The move limit is reached." if state.ply >= rules.max_moves else "Threefold repetition.")
