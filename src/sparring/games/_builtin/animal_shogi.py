"""Animal Shogi (Dobutsu Shogi) under the rules of Pgx, which the KLENT paper used.

A square is 4x + y as the mover sees it: x = 0 is on the right, y = 0 is the far rank. The state holds the
board as the first player sees it, with that player's pieces positive.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparring._support.errors import InputError
from sparring.games._builtin.bitboards import bitboard, lowest_square
from sparring.games._builtin.gardner_notation import is_fen
from sparring.games._builtin.repetition import (
    HISTORY,
    begin_move,
    end_move,
    remember_start,
    repetition_fields,
    set_piece,
    zobrist_keys,
)
from sparring.games._conventions import CONVENTIONS, Conventions, Remark, Uci
from sparring.games._game import Position
from sparring.games._rules import Cell, Drawing, Planes, Rules, State, Symmetry, draw_pieces, square_cells

CHICK, ELEPHANT, GIRAFFE, LION, HEN = 1, 2, 3, 4, 5
_LETTERS = ".CEGLH"
_SQUARES = 12  # in `pieces`, each player's three counts of pieces in hand follow them

# Action 12k + square moves from that square by step k, or for k = 8, 9, 10 drops a piece on it.
_STEPS = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]  # (x, y)
_KINDS_OF_STEP = [(), (3,), (0, 2, 5, 7), (1, 3, 4, 6), range(8), (0, 1, 3, 4, 5, 6)]
_TARGETS = np.array(  # (square, step); -1 off the board
    [
        [
            4 * (x + right) + y + down if 0 <= x + right < 3 and 0 <= y + down < 4 else -1
            for right, down in _STEPS
        ]
        for x in range(3)
        for y in range(4)
    ]
)
_WORTH = np.array([0, 1, 3, 4, 0, 5])
_KEYS = zobrist_keys(b"animal-shogi", (_SQUARES + 6, 11))
_MOST_MOVES = 64  # three drops on each of ten squares, and the steps


def _attack_table() -> np.ndarray:
    """(HEN + piece, square): a bitboard of where it can step. The opponent's steps are turned round."""
    attacks = np.zeros((2 * HEN + 1, _SQUARES), np.int64)
    for kind, square in np.ndindex(HEN + 1, _SQUARES):
        attacks[HEN + kind, square] = bitboard(_TARGETS[square, step] for step in _KINDS_OF_STEP[kind])
        attacks[HEN - kind, square] = bitboard(_TARGETS[square, 7 - step] for step in _KINDS_OF_STEP[kind])
    return attacks


_ATTACKS = _attack_table()
_STEP_BETWEEN = (_TARGETS[:, None, :] == np.arange(_SQUARES)[:, None]).argmax(axis=2)  # (from, to)


class _Board(NamedTuple):
    """Bitboards, as the mover sees the squares."""

    own: int
    empty: int
    attacked: int  # nothing slides, so no move changes this but by a capture
    allowed: int  # where a piece other than the lion may go: anywhere, or onto the one that gives check


class AnimalShogi(Rules):
    """Shogi on 3x4: mate the lion, or bring yours safely to the far rank."""

    name = "animal-shogi"
    board_shape = (4, 3)
    action_count = 11 * _SQUARES
    max_moves = 256
    plane_count = 24
    binary_planes = True
    action_log = "log"
    history_fields = ("log", "hashes", "past")
    ply_fields = ("log", "hashes")
    fields = {"pieces": ("int8", (_SQUARES + 6,)), **repetition_fields(_SQUARES + 6, max_moves)}

    def start(self, state: State) -> None:
        files = [-ELEPHANT, 0, 0, GIRAFFE], [-LION, -CHICK, CHICK, LION], [-GIRAFFE, 0, 0, ELEPHANT]
        state.pieces[:_SQUARES] = np.ravel(files)
        remember_start(state, _KEYS)

    def legal(self, state: State, mask: np.ndarray) -> None:
        actions = np.empty(_MOST_MOVES, np.int32)
        for index in range(self.write_action_list(state, actions)):
            mask[actions[index]] = True

    def write_action_list(self, state: State, actions: np.ndarray) -> int:
        board, count = _bitboards(state), 0
        pieces = board.own
        while pieces:
            square = lowest_square(pieces)
            pieces &= pieces - 1
            targets = _legal_targets(state, board, square)
            while targets:
                actions[count] = _SQUARES * _STEP_BETWEEN[square, lowest_square(targets)] + square
                targets &= targets - 1
                count += 1
        for held in range(3):
            targets = board.empty & board.allowed if _in_hand(state, held) else 0
            while targets:
                actions[count] = _SQUARES * (8 + held) + lowest_square(targets)
                targets &= targets - 1
                count += 1
        return count

    def play(self, state: State, action: int) -> None:
        begin_move(state, action)
        step, square = divmod(action, _SQUARES)
        if step >= 8:
            kind, target = step - 7, square
            _add_to_hand(state, kind, -1)
        else:
            kind, target = _seen(state, square), _TARGETS[square, step]
            captured = -_seen(state, target)
            if captured:
                _add_to_hand(state, CHICK if captured == HEN else captured, 1)
            _put(state, square, 0)
            kind = HEN if kind == CHICK and target % 4 == 0 else kind
        _put(state, target, kind)

        state.to_move = 1 - state.to_move
        repeats = end_move(state, self.max_moves)
        if (kind == LION and target % 4 == 0) or not _can_move(state):
            state.is_over, state.winner = True, 1 - state.to_move
        elif repeats == 2:
            state.is_over = True

    def heuristic(self, state: State) -> float:
        score = 0
        for square in range(_SQUARES):
            score += _WORTH[abs(state.pieces[square])] * np.sign(state.pieces[square])
        for kind in range(3):
            score += _WORTH[1 + kind] * (state.pieces[_SQUARES + kind] - state.pieces[_SQUARES + 3 + kind])
        return -score if state.to_move else score

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Own pieces (5), the opponent's (5), one and two of each kind in either hand (12), repeats (2)."""
        _observe_ply(state, state.ply, planes, 0)

    def write_input_list(self, state: State, inputs: np.ndarray, values: np.ndarray) -> int:
        count, whole_planes = 0, _SQUARES * self.plane_count
        for square in range(_SQUARES):
            piece = _seen(state, square)
            plane = piece - 1 if piece > 0 else 4 - piece
            inputs[count], values[count] = _SQUARES * plane + 3 * (square % 4) + 2 - square // 4, 1
            count += piece != 0  # without a branch, which the processor could not predict
        for held in range(6):
            for number in range(2):
                inputs[count], values[count] = whole_planes + 10 + 2 * held + number, 1
                count += _in_hand(state, held) > number
        inputs[count], values[count] = whole_planes + 22 + state.repeats[state.ply % HISTORY], 1
        return count + 1

    def observe_klent(self, state: State, planes: np.ndarray) -> None:
        """The default planes for each of the last eight positions; the colour; moves / 256."""
        for age in range(min(HISTORY, state.ply + 1)):
            _observe_ply(state, state.ply - age, planes, 24 * age)
        planes[24 * HISTORY], planes[24 * HISTORY + 1] = state.to_move, state.ply / self.max_moves

    def other_planes(self) -> dict[str, Planes]:
        return {"klent": Planes(24 * HISTORY + 2, self.observe_klent)}

    def symmetries(self, plane_count: int) -> list[Symmetry]:
        """The mirror. It swaps the steps to the right and to the left."""
        planes = np.arange(plane_count * _SQUARES).reshape(plane_count, 4, 3)[:, :, ::-1]
        actions = np.arange(self.action_count).reshape(11, 3, 4)[[5, 6, 7, 3, 4, 0, 1, 2, 8, 9, 10], ::-1]
        return [Symmetry(planes.ravel(), actions.ravel())]

    def transform_start(self, state: State, cells: np.ndarray) -> None:
        state.pieces[:_SQUARES] = state.pieces[:_SQUARES].reshape(3, 4)[::-1].flatten()
        remember_start(state, _KEYS)

    def action_cells(self, action: int) -> list[Cell]:
        return [(action % 4, 2 - action % _SQUARES // 4)]

    def clicks(self, state: State, action: int) -> list[Cell]:
        name = self.move_name(state, action)
        return square_cells(name[2:] if "@" in name else name, 4)

    def move_name(self, state: State, action: int) -> str:
        def name(square: int) -> str:
            x, y = divmod(_SQUARES - 1 - square if state.to_move else square, 4)
            return f"{'cba'[x]}{4 - y}"

        step, square = divmod(action, _SQUARES)
        return (
            f"{_LETTERS[step - 7]}@{name(square)}"
            if step >= 8
            else name(square) + name(_TARGETS[square, step])
        )

    def split_moves(self, word: str) -> list[str]:
        """Fairy-Stockfish marks a promotion, which is never a choice."""
        return [word.rstrip("+")]

    def read_diagram(self, text: str, state: State) -> bool:
        """Fairy-Stockfish's FEN. There +C is a hen, and the pieces in hand stand in brackets."""
        if not is_fen(text):
            return False
        state.pieces[:], mover = _read_fen(text)
        state.to_move = 1 - mover
        if _bitboards(state).allowed != -1:
            raise InputError("in this FEN, the side that is not to move is in check")
        has_arrived = any(_seen(state, square) == LION for square in (0, 4, 8))
        state.to_move = mover
        if has_arrived or not _can_move(state):
            state.is_over, state.winner = True, 1 - mover
        remember_start(state, _KEYS)
        return True

    def draw(self, state: State) -> Drawing:
        held = [
            [letter for letter, count in zip("CEG", hand, strict=True) for _ in range(count)]
            for hand in state.pieces[_SQUARES:].reshape(2, 3).tolist()
        ]
        first, second = (" ".join(hand) or "nothing" for hand in held)
        notes = [f"Capitals, the first player, hold {first}; small letters hold {second.lower()}"]
        return replace(
            draw_pieces(state.pieces[:_SQUARES].reshape(3, 4)[::-1].T, _LETTERS, notes), hands=held
        )


def _seen(state: State, square: int) -> int:
    """The piece on a square as the mover sees both: positive if it is the mover's."""
    return -state.pieces[_SQUARES - 1 - square] if state.to_move else state.pieces[square] + 0


def _put(state: State, square: int, piece: int) -> None:
    if state.to_move:
        set_piece(state, _SQUARES - 1 - square, -piece, _KEYS)
    else:
        set_piece(state, square, piece, _KEYS)


def _in_hand(state: State, held: int) -> int:
    """How many chicks (0), elephants (1) or giraffes (2) the mover holds; from 3 on, the opponent."""
    return state.pieces[_SQUARES + (held + 3 * state.to_move) % 6]


def _add_to_hand(state: State, kind: int, change: int) -> None:
    place = _SQUARES + 3 * state.to_move + kind - 1
    set_piece(state, place, state.pieces[place] + change, _KEYS)


def _bitboards(state: State) -> _Board:
    own = empty = lion = attacked = 0
    for square in range(_SQUARES):  # without branches, which the processor could not predict
        piece = _seen(state, square)
        own |= (piece > 0) << square
        empty |= (piece == 0) << square
        lion |= (piece == LION) << square
        attacked |= _ATTACKS[np.uint8(HEN + min(0, piece)), square]
    allowed = -1
    if attacked & lion:
        for square in range(_SQUARES):
            if _ATTACKS[HEN + min(0, _seen(state, square)), square] & lion:
                allowed &= 1 << square
    return _Board(own, empty, attacked, allowed)


def _legal_targets(state: State, board: _Board, square: int) -> int:
    kind = _seen(state, square)
    safe = ~board.attacked if kind == LION else board.allowed
    return _ATTACKS[HEN + kind, square] & ~board.own & safe


def _can_move(state: State) -> bool:
    board = _bitboards(state)
    pieces = board.own
    while pieces:
        if _legal_targets(state, board, lowest_square(pieces)):
            return True
        pieces &= pieces - 1
    return (
        board.empty & board.allowed != 0 and _in_hand(state, 0) + _in_hand(state, 1) + _in_hand(state, 2) > 0
    )


def _observe_ply(state: State, ply: int, planes: np.ndarray, first: int) -> None:
    slot = ply % HISTORY
    for square in range(_SQUARES):
        piece = -state.past[slot, _SQUARES - 1 - square] if state.to_move else state.past[slot, square] + 0
        if piece:
            planes[first + (piece - 1 if piece > 0 else 4 - piece), square % 4, 2 - square // 4] = 1
    for index in range(6):
        for count in range(state.past[slot, _SQUARES + (index + 3 * state.to_move) % 6]):
            planes[first + 10 + 2 * index + count] = 1
    if state.repeats[slot] < 2:
        planes[first + 22 + state.repeats[slot]] = 1


def _read_fen(text: str) -> tuple[list[int], int]:
    """The field `pieces`, and the player to move."""
    parts = re.fullmatch(r"([^\s\[]+)(?:\[([CEGceg]*|-)\])?(?:\s+([wbWB])(?:\s+[-\d]+){0,4})?", text)
    placement = re.sub(r"[1-3]", lambda run: "." * int(run[0]), parts[1] if parts else "")
    ranks = placement.replace("+C", "H").replace("+c", "h").split("/")
    if not parts or len(ranks) != 4 or not all(re.fullmatch(r"(?i)[.ceglh]{3}", rank) for rank in ranks):
        raise InputError("a FEN of Animal Shogi is like gle/1c1/1C1/ELG[] w - - 0 1")
    marks, held = [rank[2 - x] for x in range(3) for rank in ranks], parts[2] or ""
    kinds = "".join([*marks, held]).upper().replace("H", "C")
    if marks.count("L") != 1 or marks.count("l") != 1 or max(map(kinds.count, "CEG")) > 2:
        raise InputError("in this FEN, a side has no lion or several, or there are over two of a kind")
    board = [_LETTERS.index(mark.upper()) * (-1 if mark.islower() else 1) for mark in marks]
    return [*board, *map(held.count, "CEGceg")], "wb".index((parts[3] or "w").lower())


def _engine_move(position: Position, action: int) -> str:
    """Fairy-Stockfish marks a promotion with "+". Without it, the chick would stay a chick."""
    step, square = divmod(action, _SQUARES)
    promotes = step < 8 and _seen(position.record(), square) == CHICK and _TARGETS[square, step] % 4 == 0
    return position.move_name(action) + ("+" if promotes else "")


def _remark_on(rules: AnimalShogi, state: State) -> Remark:
    own, other = (
        [square for square in range(_SQUARES) if _seen(state, square) == lion] for lion in (LION, -LION)
    )

    def cells(squares: list[int]) -> list[Cell]:
        placed = (_SQUARES - 1 - square if state.to_move else square for square in squares)
        return [(square % 4, 2 - square // 4) for square in placed]

    if state.winner >= 0 and other and other[0] % 4 == 3:
        return Remark("The lion has reached the far rank.", cells(other))
    if state.is_over and state.winner < 0:
        return Remark(
            "The move limit is reached." if state.ply >= rules.max_moves else "Threefold repetition."
        )
    if own and _bitboards(state).attacked >> own[0] & 1:
        return Remark("Checkmate." if state.is_over else "Check.", cells(own))
    return Remark("No move is left." if state.is_over else "")


CONVENTIONS[AnimalShogi] = Conventions(
    "Animal Shogi", "animal-shogi", uci=Uci("dobutsu", _engine_move), remark=_remark_on
)
