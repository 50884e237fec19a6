"""How the pieces of Gardner chess move and attack, on bitboards. A square is 5 * file + rank."""

from typing import NamedTuple

import numpy as np

from sparring.games._builtin.bitboards import bitboard, lowest_square
from sparring.games._rules import State

PAWN, KNIGHT, BISHOP, ROOK, QUEEN, KING = 1, 2, 3, 4, 5, 6

# Action 49 * square + k moves from that square by offset k, as (rank, file).
_DISTANCES = (-4, -3, -2, -1, 1, 2, 3, 4)
OFFSETS = [(1, 0), (1, 1), (1, -1)] * 3  # under-promotions; a plain move to the last rank makes a queen
OFFSETS += [(up * far, right * far) for up, right in ((1, 0), (0, 1), (1, 1), (-1, 1)) for far in _DISTANCES]
OFFSETS += [(-1, -2), (1, -2), (-2, -1), (2, -1), (-1, 2), (1, 2), (-2, 1), (2, 1)]
UNDER_PROMOTIONS = (ROOK, BISHOP, KNIGHT)
KNIGHT_MOVES = 41
PAWN_MOVES = (13, 29, 36)  # ahead, right, left
TARGETS = np.array(  # (square, offset); -1 off the board
    [
        [
            5 * (file + right) + rank + up if 0 <= file + right < 5 and 0 <= rank + up < 5 else -1
            for up, right in OFFSETS
        ]
        for file in range(5)
        for rank in range(5)
    ]
)
# (ray, distance): offsets from near to far. The first four rays are a rook's, the others a bishop's.
RAYS = np.array(
    [
        [first + 4 + far if sign > 0 else first + 3 - far for far in range(4)]
        for first in (9, 17, 25, 33)
        for sign in (1, -1)
    ]
)
SQUARE_FOR = np.array([np.arange(25), np.arange(25).reshape(5, 5)[:, ::-1].ravel()])  # (mover, square)

# Bitboards are in White's squares.
LAST_RANKS = bitboard([*range(0, 25, 5), *range(4, 25, 5)])
_DARK = bitboard(range(0, 25, 2))
_KNIGHT_ATTACKS = np.array([bitboard(targets) for targets in TARGETS[:, KNIGHT_MOVES:]])
_KING_ATTACKS = np.array([bitboard(targets) for targets in TARGETS[:, RAYS[:, 0]]])
_PAWN_ATTACKS = np.array(  # (mover, square)
    [
        [bitboard(view[target] for target in TARGETS[seen, PAWN_MOVES[1:]] if target >= 0) for seen in view]
        for view in SQUARE_FOR
    ]
)
_LINE_STEPS = (1, 5, 6, 4)  # from square to square along a file, a rank and the two diagonals


def _line_tables() -> tuple[np.ndarray, np.ndarray]:
    """For each (line, square), the line's second square, and the attacks along it by its next three.

    A line has at most five squares, and a piece on its first or last one blocks nothing.
    """
    seconds, attacks = np.zeros((4, 25), np.int64), np.zeros((4, 25, 8), np.int64)
    for line, square in np.ndindex(4, 25):
        rays = [[int(t) for t in TARGETS[square, ray] if t >= 0] for ray in RAYS[2 * line : 2 * line + 2]]
        seconds[line, square] = min([square, *rays[0], *rays[1]]) + _LINE_STEPS[line]
        for pattern in range(8):
            blockers = [seconds[line, square] + n * _LINE_STEPS[line] for n in range(3) if pattern >> n & 1]
            for ray in rays:
                reach = next((far + 1 for far, target in enumerate(ray) if target in blockers), len(ray))
                attacks[line, square, pattern] |= bitboard(ray[:reach])
    return seconds, attacks


_SECOND_SQUARES, _LINE_ATTACKS = _line_tables()
# A piece's four bits (it is Black's, and its kind), two to a word, to be shifted to its square.
_PIECE_BITS = np.array(
    [
        [(piece < 0) | (abs(piece) & 1) << 32, abs(piece) >> 1 & 1 | abs(piece) >> 2 << 32]
        for piece in range(-KING, KING + 1)
    ]
)


class _Board(NamedTuple):
    """Bitboards."""

    own: int
    enemy: int
    pawns: int
    knights: int
    diagonal: int  # bishops and queens
    straight: int  # rooks and queens
    kings: int
    mover: int


def bitboards_of(state: State) -> _Board:
    low = high = 0
    for square in range(25):
        piece = np.uint8(state.pieces[square] + KING)
        low |= _PIECE_BITS[piece, 0] << square
        high |= _PIECE_BITS[piece, 1] << square
    black, ones, twos, fours = low & 0xFFFFFFFF, low >> 32, high & 0xFFFFFFFF, high >> 32
    occupied = ones | twos | fours
    own = black if state.to_move else occupied ^ black
    return _Board(
        own=own,
        enemy=occupied ^ own,
        pawns=ones & ~twos & ~fours,
        knights=twos & ~ones & ~fours,
        diagonal=ones & (twos | fours),
        straight=fours & ~twos,
        kings=fours & twos,
        mover=int(state.to_move & 1),
    )


def _line_attacks(line: int, square: int, occupied: int) -> int:
    step, inner = _LINE_STEPS[line], occupied >> _SECOND_SQUARES[line, square]
    return _LINE_ATTACKS[line, square, inner & 1 | inner >> step - 1 & 2 | inner >> 2 * step - 2 & 4]


def _straight_attacks(square: int, occupied: int) -> int:
    return _line_attacks(0, square, occupied) | _line_attacks(1, square, occupied)


def _diagonal_attacks(square: int, occupied: int) -> int:
    return _line_attacks(2, square, occupied) | _line_attacks(3, square, occupied)


def is_attacked(board: _Board, square: int, occupied: int, enemy: int) -> bool:
    attackers = (
        _straight_attacks(square, occupied) & board.straight
        | _diagonal_attacks(square, occupied) & board.diagonal
        | _KNIGHT_ATTACKS[square] & board.knights
        | _PAWN_ATTACKS[board.mover, square] & board.pawns
        | _KING_ATTACKS[square] & board.kings
    )
    return attackers & enemy != 0


def watched_pieces(board: _Board) -> int:
    """The pieces whose moves might expose the king: all of them in check, else those that it sees."""
    king, occupied = lowest_square(board.own & board.kings), board.own | board.enemy
    if is_attacked(board, king, occupied, board.enemy):
        return board.own
    return board.kings | _straight_attacks(king, occupied) | _diagonal_attacks(king, occupied)


def legal_targets(board: _Board, square: int, watched: int) -> int:
    piece, occupied, targets = 1 << square, board.own | board.enemy, 0
    if piece & board.pawns:
        ahead = piece >> 1 if board.mover else piece << 1
        targets = ahead & ~occupied | _PAWN_ATTACKS[board.mover, square] & board.enemy
    elif piece & board.knights:
        targets = _KNIGHT_ATTACKS[square]
    elif piece & board.kings:
        targets = _KING_ATTACKS[square]
    if piece & board.straight:
        targets |= _straight_attacks(square, occupied)
    if piece & board.diagonal:
        targets |= _diagonal_attacks(square, occupied)
    targets &= ~board.own

    unchecked = targets if piece & watched else 0
    while unchecked:
        target = unchecked & -unchecked
        unchecked ^= target
        king = lowest_square(target if piece & board.kings else board.own & board.kings)
        if is_attacked(board, king, occupied ^ piece | target, board.enemy & ~target):
            targets ^= target
    return targets


def can_move(board: _Board) -> bool:
    pieces, watched = board.own, watched_pieces(board)
    while pieces:
        if legal_targets(board, lowest_square(pieces), watched):
            return True
        pieces &= pieces - 1
    return False


def cannot_mate(board: _Board) -> bool:
    """Bare kings, one minor piece, or only bishops that all stand on one colour."""
    if board.pawns | board.straight:
        return False
    if board.knights:
        return board.diagonal == 0 and board.knights & board.knights - 1 == 0
    return board.diagonal & _DARK == 0 or board.diagonal & ~_DARK == 0
