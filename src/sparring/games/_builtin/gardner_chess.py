"""Gardner's 5x5 chess under the rules of Pgx, which the KLENT paper used.

A square is 5 * file + rank. The state holds the board as White sees it, with White's pieces positive;
actions and planes are the mover's, for whom Black's ranks are mirrored.
"""

import re
from collections.abc import Sequence

import numpy as np

from sparring.games._builtin.bitboards import lowest_square
from sparring.games._builtin.gardner_moves import (
    BISHOP,
    KING,
    KNIGHT,
    LAST_RANKS,
    OFFSETS,
    PAWN,
    QUEEN,
    ROOK,
    SQUARE_FOR,
    TARGETS,
    UNDER_PROMOTIONS,
    bitboards_of,
    can_move,
    cannot_mate,
    is_attacked,
    legal_targets,
    watched_pieces,
)
from sparring.games._builtin.gardner_notation import (
    LETTERS,
    is_fen,
    read_fen,
    read_san,
    remark_on,
    write_fen,
    write_san,
)
from sparring.games._builtin.repetition import (
    HISTORY,
    begin_move,
    end_move,
    remember_start,
    repetition_fields,
    set_piece,
    zobrist_keys,
)
from sparring.games._conventions import CONVENTIONS, Conventions, Pgn, Uci
from sparring.games._rules import Cell, Drawing, Planes, Rules, State, Symmetry, draw_pieces, square_cells

_MOST_MOVES = 10 * 16  # no piece has more than a queen in the centre
_WORTH = np.array([0, 1, 3, 3, 5, 9, 0])
_KEYS = zobrist_keys(b"gardner-chess", (25, 13))


def _action_table() -> np.ndarray:
    """(mover, from, to): the move between two squares, with a queen if it promotes."""
    actions = np.zeros((2, 25, 25), np.int32)
    for mover, square, offset in np.ndindex(2, 25, 49):
        if offset >= 9 and (target := TARGETS[square, offset]) >= 0:
            actions[mover, SQUARE_FOR[mover, square], SQUARE_FOR[mover, target]] = 49 * square + offset
    return actions


def _input_table() -> np.ndarray:
    """(mover, KING + piece, square): its place in the flattened default planes."""
    inputs = np.zeros((2, 2 * KING + 1, 25), np.int32)
    for mover, code, square in np.ndindex(inputs.shape):
        piece, (file, rank) = (code - KING) * (1 - 2 * mover), divmod(SQUARE_FOR[mover, square], 5)
        inputs[mover, code, square] = 25 * (piece - 1 if piece > 0 else 5 - piece) + 5 * (4 - rank) + file
    return inputs


_ACTIONS, _INPUTS = _action_table(), _input_table()


class GardnerChess(Rules):
    """Chess on 5x5, without double steps, en passant or castling."""

    name = "gardner-chess"
    board_shape = (5, 5)
    action_count = 25 * 49
    max_moves = 256
    plane_count = 15
    action_log = "log"
    history_fields = ("log", "hashes", "past")
    ply_fields = ("log", "hashes")
    fields = {
        "pieces": ("int8", (25,)),
        "quiet_plies": "int16",  # since the last capture or pawn move
        **repetition_fields(25, max_moves),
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
        board, count = bitboards_of(state), 0
        pieces, watched = board.own, watched_pieces(board)
        while pieces:
            square = lowest_square(pieces)
            pieces &= pieces - 1
            targets = legal_targets(board, square, watched)
            while targets:
                target = lowest_square(targets)
                targets &= targets - 1
                actions[count] = _ACTIONS[board.mover, square, target]
                count += 1
                if board.pawns >> square & LAST_RANKS >> target & 1:
                    files = target // 5 - square // 5
                    first = 49 * SQUARE_FOR[board.mover, square] + files % 3  # ahead, right, left
                    for promotion in range(len(UNDER_PROMOTIONS)):
                        actions[count] = first + 3 * promotion
                        count += 1
        return count

    def play(self, state: State, action: int) -> None:
        begin_move(state, action)
        square, offset = divmod(action, 49)
        kind, target = _seen(state, square), TARGETS[square, offset]
        state.quiet_plies = 0 if kind == PAWN or _seen(state, target) else state.quiet_plies + 1
        if kind == PAWN and target % 5 == 4:
            kind = UNDER_PROMOTIONS[offset // 3] if offset < 9 else QUEEN
        set_piece(state, SQUARE_FOR[state.to_move, square], 0, _KEYS)
        set_piece(state, SQUARE_FOR[state.to_move, target], -kind if state.to_move else kind, _KEYS)

        state.to_move = 1 - state.to_move
        repeats, board = end_move(state, state.quiet_plies), bitboards_of(state)
        if not can_move(board):
            state.is_over = True
            if is_attacked(
                board, lowest_square(board.own & board.kings), board.own | board.enemy, board.enemy
            ):
                state.winner = 1 - state.to_move
        elif repeats == 2 or state.quiet_plies >= 100 or cannot_mate(board):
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
            OFFSETS.index((up, -right), k // 3 * 3 if k < 9 else 9) for k, (up, right) in enumerate(OFFSETS)
        ]
        actions = np.arange(self.action_count).reshape(5, 5, 49)[::-1, :, mirrored]
        return [Symmetry(planes.ravel(), actions.ravel())]

    def transform_start(self, state: State, cells: np.ndarray) -> None:
        state.pieces[:] = state.pieces.reshape(5, 5)[::-1].flatten()
        remember_start(state, _KEYS)

    def action_cells(self, action: int) -> list[Cell]:
        file, rank = divmod(action // 49, 5)
        return [(4 - rank, file)]

    def clicks(self, state: State, action: int) -> list[Cell]:
        return square_cells(self.move_name(state, action)[:4], 5)

    def move_name(self, state: State, action: int) -> str:
        square, offset = divmod(action, 49)
        target = TARGETS[square, offset]
        name = "".join(
            f"{'abcde'[real // 5]}{real % 5 + 1}" for real in SQUARE_FOR[state.to_move, [square, target]]
        )
        if _seen(state, square) == PAWN and target % 5 == 4:
            name += "rbn"[offset // 3] if offset < 9 else "q"
        return name

    def split_moves(self, word: str) -> list[str]:
        """It drops the number in `1. b3` or `1.b3`."""
        move = re.sub(r"^[0-9]+\.+", "", word)
        return [move] if move else []

    def read_diagram(self, text: str, state: State) -> bool:
        if is_fen(text):
            read_fen(text, state)
            remember_start(state, _KEYS)
        return is_fen(text)

    def interpret_move(self, state: State, text: str, legal_moves: Sequence[str]) -> str | None:
        return read_san(state, text, legal_moves)

    def draw(self, state: State) -> Drawing:
        return draw_pieces(
            state.pieces.reshape(5, 5).T[::-1], LETTERS, ["Capitals are White, the first player"]
        )


def _seen(state: State, square: int) -> int:
    """The piece on a square as the mover sees both: positive if it is the mover's."""
    return state.pieces[SQUARE_FOR[state.to_move, square]] * (1 - 2 * state.to_move)


def _observe_ply(state: State, ply: int, planes: np.ndarray, first: int) -> None:
    slot = ply % HISTORY
    for square in range(25):
        piece = state.past[slot, SQUARE_FOR[state.to_move, square]] * (1 - 2 * state.to_move)
        if piece:
            planes[first + (piece - 1 if piece > 0 else 5 - piece), 4 - square % 5, square // 5] = 1
    planes[first + 12 + min(1, state.repeats[slot])] = 1


CONVENTIONS[GardnerChess] = Conventions(
    "Gardner chess",
    "gardner-chess",
    pgn=Pgn(("white", "black"), "gardner", write_san),
    remark=remark_on,
    uci=Uci("gardner", write_fen=write_fen),
)
