"""Gardner's 5x5 chess under the rules of Pgx, which the KLENT paper used.

A square is 5 * file + rank. The state holds the board as White sees it, with White's pieces positive;
actions and planes are the mover's, for whom Black's ranks are mirrored.
"""

from typing import NamedTuple

import numpy as np

from sparring.games._builtin.bitboards import bitboard, lowest_square
from sparring.games._builtin.repetition import (
    HISTORY,
    begin_move,
    end_move,
    history_fields,
    remember_start,
    set_piece,
    zobrist_keys,
)
from sparring.games._rules import Cell, Drawing, Planes, Rules, State, Symmetry, draw_pieces, square_cells

PAWN, KNIGHT, BISHOP, ROOK, QUEEN, KING = 1, 2, 3, 4, 5, 6
_LETTERS = ".PNBRQK"
_WORTH = np.array([0, 1, 3, 3, 5, 9, 0])
_KEYS = zobrist_keys(b"gardner-chess", (25, 13))

# Action 49 * square + k moves from that square by offset k, as (rank, file).
_DISTANCES = (-4, -3, -2, -1, 1, 2, 3, 4)
_OFFSETS = [(1, 0), (1, 1), (1, -1)] * 3  # under-promotions; a plain move to the last rank makes a queen
_OFFSETS += [(up * far, right * far) for up, right in ((1, 0), (0, 1), (1, 1), (-1, 1)) for far in _DISTANCES]
_OFFSETS += [(-1, -2), (1, -2), (-2, -1), (2, -1), (-1, 2), (1, 2), (-2, 1), (2, 1)]
_UNDER_PROMOTIONS = (ROOK, BISHOP, KNIGHT)
_KNIGHT_MOVES = 41
_MOST_MOVES = 10 * 16  # no piece has more than a queen in the centre
_PAWN_MOVES = (13, 29, 36)  # ahead, right, left
_TARGETS = np.array(  # (square, offset); -1 off the board
    [
        [
            5 * (file + right) + rank + up if 0 <= file + right < 5 and 0 <= rank + up < 5 else -1
            for up, right in _OFFSETS
        ]
        for file in range(5)
        for rank in range(5)
    ]
)
# (ray, distance): offsets from near to far. The first four rays are a rook's, the others a bishop's.
_RAYS = np.array(
    [
        [first + 4 + far if sign > 0 else first + 3 - far for far in range(4)]
        for first in (9, 17, 25, 33)
        for sign in (1, -1)
    ]
)
_SQUARE_FOR = np.array([np.arange(25), np.arange(25).reshape(5, 5)[:, ::-1].ravel()])  # (mover, square)

# (kind, square, offset): the moves that a piece has on an open board.
_KIND_OFFSETS: list = [(), _PAWN_MOVES, range(_KNIGHT_MOVES, 49), _RAYS[4:], _RAYS[:4], _RAYS, _RAYS[:, 0]]
_IS_OPEN = np.array([np.isin(range(49), offsets) & (_TARGETS >= 0) for offsets in _KIND_OFFSETS])
_IS_OPEN[PAWN, 3::5, :9] = _TARGETS[3::5, :9] >= 0
_OPEN_COUNTS, _OPEN_OFFSETS = _IS_OPEN.sum(axis=2), np.argsort(~_IS_OPEN, kind="stable")

# Bitboards are in White's squares.
_LAST_RANKS = bitboard([*range(0, 25, 5), *range(4, 25, 5)])
_DARK = bitboard(range(0, 25, 2))
_KNIGHT_ATTACKS = np.array([bitboard(targets) for targets in _TARGETS[:, _KNIGHT_MOVES:]])
_KING_ATTACKS = np.array([bitboard(targets) for targets in _TARGETS[:, _RAYS[:, 0]]])
_PAWN_ATTACKS = np.array(  # (mover, square)
    [
        [bitboard(view[target] for target in _TARGETS[seen, _PAWN_MOVES[1:]] if target >= 0) for seen in view]
        for view in _SQUARE_FOR
    ]
)
_LINE_STEPS = (1, 5, 6, 4)  # from square to square along a file, a rank and the two diagonals


def _line_tables() -> tuple[np.ndarray, np.ndarray]:
    """For each (line, square), the line's second square, and the attacks along it by its next three.

    A line has at most five squares, and a piece on its first or last one blocks nothing.
    """
    seconds, attacks = np.zeros((4, 25), np.int64), np.zeros((4, 25, 8), np.int64)
    for line, square in np.ndindex(4, 25):
        rays = [[int(t) for t in _TARGETS[square, ray] if t >= 0] for ray in _RAYS[2 * line : 2 * line + 2]]
        seconds[line, square] = min([square, *rays[0], *rays[1]]) + _LINE_STEPS[line]
        for pattern in range(8):
            blockers = [seconds[line, square] + n * _LINE_STEPS[line] for n in range(3) if pattern >> n & 1]
            for ray in rays:
                reach = next((far + 1 for far, target in enumerate(ray) if target in blockers), len(ray))
                attacks[line, square, pattern] |= bitboard(ray[:reach])
    return seconds, attacks


def _action_table() -> np.ndarray:
    """(mover, from, to): the move between two squares, with a queen if it promotes."""
    actions = np.zeros((2, 25, 25), np.int32)
    for mover, square, offset in np.ndindex(2, 25, 49):
        if offset >= 9 and (target := _TARGETS[square, offset]) >= 0:
            actions[mover, _SQUARE_FOR[mover, square], _SQUARE_FOR[mover, target]] = 49 * square + offset
    return actions


def _input_table() -> np.ndarray:
    """(mover, KING + piece, square): its place in the flattened default planes."""
    inputs = np.zeros((2, 2 * KING + 1, 25), np.int32)
    for mover, code, square in np.ndindex(inputs.shape):
        piece, (file, rank) = (code - KING) * (1 - 2 * mover), divmod(_SQUARE_FOR[mover, square], 5)
        inputs[mover, code, square] = 25 * (piece - 1 if piece > 0 else 5 - piece) + 5 * (4 - rank) + file
    return inputs


_SECOND_SQUARES, _LINE_ATTACKS = _line_tables()
_ACTIONS, _INPUTS = _action_table(), _input_table()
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


class GardnerChess(Rules):
    """Chess on 5x5, without double steps, en passant or castling."""

    name = _style = "gardner-chess"
    _title = "Gardner chess"
    _engine_protocol = "uci"
    _engine_variant = "gardner"
    board_shape = (5, 5)
    action_count = 25 * 49
    max_moves = 256
    plane_count = 15
    _logs_moves = True
    _history_fields = ("log", "hashes", "past")
    _log_fields = ("log", "hashes")
    fields = {
        "pieces": ("int8", (25,)),
        "quiet_plies": "int16",  # since the last capture or pawn move
        **history_fields(25, max_moves),
    }

    def start(self, state: State) -> None:
        for file, kind in enumerate((ROOK, KNIGHT, BISHOP, QUEEN, KING)):
            state.pieces[5 * file : 5 * file + 5] = [kind, PAWN, 0, -PAWN, -kind]
        remember_start(state, _KEYS)

    def legal(self, state: State, mask: np.ndarray) -> None:
        actions = np.empty(_MOST_MOVES, np.int32)
        for index in range(self.write_action_list(state, actions)):
            mask[actions[index]] = True

    def write_action_list(self, state: State, actions: np.ndarray) -> int:
        board, count = _bitboards(state), 0
        pieces, watched = board.own, _watched_pieces(board)
        while pieces:
            square = lowest_square(pieces)
            pieces &= pieces - 1
            targets = _legal_targets(board, square, watched)
            while targets:
                target = lowest_square(targets)
                targets &= targets - 1
                actions[count] = _ACTIONS[board.mover, square, target]
                count += 1
                if board.pawns >> square & _LAST_RANKS >> target & 1:
                    files = target // 5 - square // 5
                    first = 49 * _SQUARE_FOR[board.mover, square] + files % 3  # ahead, right, left
                    for promotion in range(len(_UNDER_PROMOTIONS)):
                        actions[count] = first + 3 * promotion
                        count += 1
        return count

    def _guess(self, state: State, fraction: float) -> int:
        total = 0
        for square in range(25):
            total += _OPEN_COUNTS[max(0, _seen(state, square)), square]
        index = int(fraction * total)
        for square in range(25):
            kind = max(0, _seen(state, square))
            if index < _OPEN_COUNTS[kind, square]:
                break
            index -= _OPEN_COUNTS[kind, square]
        offset = _OPEN_OFFSETS[kind, square, index]
        board = _bitboards(state)
        targets = _legal_targets(board, _SQUARE_FOR[board.mover, square], board.own)
        is_legal = targets >> _SQUARE_FOR[board.mover, _TARGETS[square, offset]] & 1
        return 49 * square + offset if is_legal else -1

    def play(self, state: State, action: int) -> None:
        begin_move(state, action)
        square, offset = divmod(action, 49)
        kind, target = _seen(state, square), _TARGETS[square, offset]
        state.quiet_plies = 0 if kind == PAWN or _seen(state, target) else state.quiet_plies + 1
        if kind == PAWN and target % 5 == 4:
            kind = _UNDER_PROMOTIONS[offset // 3] if offset < 9 else QUEEN
        set_piece(state, _SQUARE_FOR[state.to_move, square], 0, _KEYS)
        set_piece(state, _SQUARE_FOR[state.to_move, target], -kind if state.to_move else kind, _KEYS)

        state.to_move = 1 - state.to_move
        repeats, board = end_move(state, state.quiet_plies), _bitboards(state)
        if not _can_move(board):
            state.is_over = True
            if _is_attacked(
                board, lowest_square(board.own & board.kings), board.own | board.enemy, board.enemy
            ):
                state.winner = 1 - state.to_move
        elif repeats == 2 or state.quiet_plies >= 100 or _cannot_mate(board):
            state.is_over = True

    def heuristic(self, state: State) -> float:
        score = 0
        for square in range(25):
            score += _WORTH[abs(_seen(state, square))] * np.sign(_seen(state, square))
        return score

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Own P N B R Q K, the opponent's, not repeated, repeated, quiet moves / 100. Black's are flipped."""
        _observe_ply(state, state.ply, planes, 0)
        planes[14] = state.quiet_plies / 100

    def write_input_list(self, state: State, inputs: np.ndarray, values: np.ndarray) -> int:
        mover, count = state.to_move & 1, 0
        for square in range(25):
            piece = np.uint8(state.pieces[square] + KING)
            inputs[count], values[count] = _INPUTS[mover, piece, square], 1
            count += piece != KING  # without a branch, which the processor could not predict
        whole_planes = 25 * self.plane_count
        inputs[count], values[count] = whole_planes + 12 + min(1, state.repeats[state.ply % HISTORY]), 1
        inputs[count + 1], values[count + 1] = whole_planes + 14, state.quiet_plies / 100
        return count + 2

    def observe_klent(self, state: State, planes: np.ndarray) -> None:
        """The first 14 default planes of the last 8 positions; colour; moves / 256; quiet moves / 100."""
        for age in range(HISTORY):
            if age <= state.ply:
                _observe_ply(state, state.ply - age, planes, 14 * age)
            else:
                planes[14 * age + 12] = 1  # before the start: an empty board, not repeated
        last = 14 * HISTORY
        planes[last], planes[last + 1], planes[last + 2] = (
            state.to_move,
            state.ply / 256,
            state.quiet_plies / 100,
        )

    def other_planes(self) -> dict[str, Planes]:
        return {"klent": Planes(14 * HISTORY + 3, self.observe_klent)}

    def symmetries(self, plane_count: int) -> list[Symmetry]:
        """The mirror, which holds because there is no castling."""
        planes = np.arange(plane_count * 25).reshape(plane_count, 5, 5)[:, :, ::-1]
        mirrored = [
            _OFFSETS.index((up, -right), k // 3 * 3 if k < 9 else 9) for k, (up, right) in enumerate(_OFFSETS)
        ]
        actions = np.arange(self.action_count).reshape(5, 5, 49)[::-1, :, mirrored]
        return [Symmetry(planes.ravel(), actions.ravel())]

    def _transform_start(self, state: State, cells: np.ndarray) -> None:
        state.pieces[:] = state.pieces.reshape(5, 5)[::-1].flatten()
        remember_start(state, _KEYS)

    def action_cells(self, action: int) -> list[Cell]:
        file, rank = divmod(action // 49, 5)
        return [(4 - rank, file)]

    def clicks(self, state: State, action: int) -> list[Cell]:
        return square_cells(self.move_name(state, action)[:4], 5)

    def move_name(self, state: State, action: int) -> str:
        square, offset = divmod(action, 49)
        target = _TARGETS[square, offset]
        name = "".join(
            f"{'abcde'[real // 5]}{real % 5 + 1}" for real in _SQUARE_FOR[state.to_move, [square, target]]
        )
        if _seen(state, square) == PAWN and target % 5 == 4:
            name += "rbn"[offset // 3] if offset < 9 else "q"
        return name

    def draw(self, state: State) -> Drawing:
        return draw_pieces(
            state.pieces.reshape(5, 5).T[::-1], _LETTERS, ["Capitals are White, the first player"]
        )


def _seen(state: State, square: int) -> int:
    """The piece on a square as the mover sees both: positive if it is the mover's."""
    return state.pieces[_SQUARE_FOR[state.to_move, square]] * (1 - 2 * state.to_move)


def _bitboards(state: State) -> _Board:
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


def _is_attacked(board: _Board, square: int, occupied: int, enemy: int) -> bool:
    attackers = (
        _straight_attacks(square, occupied) & board.straight
        | _diagonal_attacks(square, occupied) & board.diagonal
        | _KNIGHT_ATTACKS[square] & board.knights
        | _PAWN_ATTACKS[board.mover, square] & board.pawns
        | _KING_ATTACKS[square] & board.kings
    )
    return attackers & enemy != 0


def _watched_pieces(board: _Board) -> int:
    """Those whose moves might leave the king attacked: all of them in check, else those that it sees."""
    king, occupied = lowest_square(board.own & board.kings), board.own | board.enemy
    if _is_attacked(board, king, occupied, board.enemy):
        return board.own
    return board.kings | _straight_attacks(king, occupied) | _diagonal_attacks(king, occupied)


def _legal_targets(board: _Board, square: int, watched: int) -> int:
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
        if _is_attacked(board, king, occupied ^ piece | target, board.enemy & ~target):
            targets ^= target
    return targets


def _can_move(board: _Board) -> bool:
    pieces, watched = board.own, _watched_pieces(board)
    while pieces:
        if _legal_targets(board, lowest_square(pieces), watched):
            return True
        pieces &= pieces - 1
    return False


def _cannot_mate(board: _Board) -> bool:
    """Bare kings, one minor piece, or only bishops that all stand on one colour."""
    if board.pawns | board.straight:
        return False
    if board.knights:
        return board.diagonal == 0 and board.knights & board.knights - 1 == 0
    return board.diagonal & _DARK == 0 or board.diagonal & ~_DARK == 0


def _observe_ply(state: State, ply: int, planes: np.ndarray, first: int) -> None:
    slot = ply % HISTORY
    for square in range(25):
        piece = state.past[slot, _SQUARE_FOR[state.to_move, square]] * (1 - 2 * state.to_move)
        if piece:
            planes[first + (piece - 1 if piece > 0 else 5 - piece), 4 - square % 5, square // 5] = 1
    planes[first + 12 + min(1, state.repeats[slot])] = 1
