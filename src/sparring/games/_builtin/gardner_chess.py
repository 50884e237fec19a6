"""Gardner's 5x5 chess under the rules of Pgx, which the KLENT paper used.

A square is 5 * file + rank. The state holds the board as White sees it, with White's pieces positive;
actions and planes are the mover's, for whom Black's ranks are mirrored.
"""

import numpy as np

from sparring.games._builtin.repetition import HISTORY, history_fields, remember, zobrist_keys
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
    fields = {
        "pieces": ("int8", (25,)),
        "quiet_plies": "int16",  # since the last capture or pawn move
        **history_fields(25, max_moves),
    }

    def start(self, state: State) -> None:
        for file, kind in enumerate((ROOK, KNIGHT, BISHOP, QUEEN, KING)):
            state.pieces[5 * file : 5 * file + 5] = [kind, PAWN, 0, -PAWN, -kind]
        remember(state, 0, _KEYS)

    def legal(self, state: State, mask: np.ndarray) -> None:
        _find_moves(state, mask)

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
        target = _TARGETS[square, offset]
        if _seen(state, target) > 0 or not _reachable(state, square, kind) >> offset & 1:
            return -1
        is_exposed = _is_attacked(state, target if kind == KING else _find_king(state), square, target)
        return -1 if is_exposed else 49 * square + offset

    def play(self, state: State, action: int) -> None:
        state.log[state.ply] = action
        square, offset = divmod(action, 49)
        kind, target = _seen(state, square), _TARGETS[square, offset]
        state.quiet_plies = 0 if kind == PAWN or _seen(state, target) else state.quiet_plies + 1
        if kind == PAWN and target % 5 == 4:
            kind = _UNDER_PROMOTIONS[offset // 3] if offset < 9 else QUEEN
        state.pieces[_SQUARE_FOR[state.to_move, square]] = 0
        state.pieces[_SQUARE_FOR[state.to_move, target]] = -kind if state.to_move else kind

        state.to_move = 1 - state.to_move
        repeats = remember(state, state.ply + 1, _KEYS)
        if not _find_moves(state, None):
            state.is_over = True
            if _is_attacked(state, _find_king(state), -1, -1):
                state.winner = 1 - state.to_move
        elif repeats == 2 or state.quiet_plies >= 100 or _cannot_mate(state):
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
        remember(state, 0, _KEYS)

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


def _find_king(state: State) -> int:
    square = 0
    while square < 24 and _seen(state, square) != KING:
        square += 1
    return square


def _find_moves(state: State, mask: np.ndarray | None) -> bool:
    """Mark the legal moves; with no mask, only say whether there is one."""
    king, found = _find_king(state), False
    for square in range(25):
        kind = _seen(state, square)
        offsets = _reachable(state, square, kind) if kind > 0 else 0
        offset = 0
        while offsets >> offset:
            target = _TARGETS[square, offset]
            if offsets >> offset & 1 and not _is_attacked(
                state, target if kind == KING else king, square, target
            ):
                if mask is None:
                    return True
                mask[49 * square + offset] = found = True
            offset += 1
    return found


def _reachable(state: State, square: int, kind: int) -> int:
    """A bit for each offset by which a piece could move, were its king's safety no concern."""
    offsets = 0
    if kind == PAWN:
        for direction, offset in enumerate(_PAWN_MOVES):
            target = _TARGETS[square, offset]
            if target >= 0 and (_seen(state, target) < 0 if direction else _seen(state, target) == 0):
                offsets |= 1 << offset | (0b001001001 << direction if target % 5 == 4 else 0)
    elif kind == KNIGHT:
        for offset in range(_KNIGHT_MOVES, 49):
            if _TARGETS[square, offset] >= 0 and _seen(state, _TARGETS[square, offset]) <= 0:
                offsets |= 1 << offset
    else:
        for ray in range(4 if kind == BISHOP else 0, 4 if kind == ROOK else 8):
            for distance in range(1 if kind == KING else 4):
                target = _TARGETS[square, _RAYS[ray, distance]]
                if target < 0 or _seen(state, target) > 0:
                    break
                offsets |= 1 << _RAYS[ray, distance]
                if _seen(state, target):
                    break
    return offsets


def _is_attacked(state: State, square: int, vacated: int, filled: int) -> bool:
    """Whether the opponent attacks a square once a piece has gone from `vacated` to `filled`."""
    for offset in range(_KNIGHT_MOVES, 49):
        other = _TARGETS[square, offset]
        if other >= 0 and other != filled and _seen(state, other) == -KNIGHT:
            return True
    for ray in range(8):
        for distance in range(4):
            offset = _RAYS[ray, distance]
            other = _TARGETS[square, offset]
            if other < 0 or other == filled:
                break
            kind = 0 if other == vacated else -_seen(state, other)
            if kind in (QUEEN, ROOK if ray < 4 else BISHOP) or (kind == KING and distance == 0):
                return True
            if kind == PAWN and offset in _PAWN_MOVES[1:]:
                return True
            if kind:
                break
    return False


def _cannot_mate(state: State) -> bool:
    """Bare kings, one minor piece, or only bishops that all stand on one colour."""
    knights = bishop_colours = 0
    for square in range(25):
        kind = abs(state.pieces[square])
        if kind in (PAWN, ROOK, QUEEN):
            return False
        knights += kind == KNIGHT
        bishop_colours |= (kind == BISHOP) << square % 2
    return bishop_colours != 3 if knights == 0 else knights == 1 and bishop_colours == 0


def _observe_ply(state: State, ply: int, planes: np.ndarray, first: int) -> None:
    slot = ply % HISTORY
    for square in range(25):
        piece = state.past[slot, _SQUARE_FOR[state.to_move, square]] * (1 - 2 * state.to_move)
        if piece:
            planes[first + (piece - 1 if piece > 0 else 5 - piece), 4 - square % 5, square // 5] = 1
    planes[first + 12 + min(1, state.repeats[slot])] = 1
