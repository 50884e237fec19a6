"""Animal Shogi (Dobutsu Shogi) under the rules of Pgx, which the KLENT paper used.

A square is 4x + y as the mover sees it: x = 0 is on the right, y = 0 is the far rank. The state holds the
board as the first player sees it, with that player's pieces positive.
"""

from dataclasses import replace

import numpy as np

from sparring.games._builtin.repetition import HISTORY, history_fields, remember, zobrist_keys
from sparring.games._rules import Cell, Drawing, Planes, Rules, State, Symmetry, draw_pieces, square_cells

CHICK, ELEPHANT, GIRAFFE, LION, HEN = 1, 2, 3, 4, 5
_LETTERS = ".CEGLH"
_SQUARES = 12  # in `pieces`, each player's three counts of pieces in hand follow them

# Action 12k + square moves from that square by step k, or for k = 8, 9, 10 drops a piece on it.
_STEPS = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]  # (x, y)
_KINDS_OF_STEP = [(), (3,), (0, 2, 5, 7), (1, 3, 4, 6), range(8), (0, 1, 3, 4, 5, 6)]
_MAY_STEP = np.array([[step in steps for step in range(8)] for steps in _KINDS_OF_STEP])  # (kind, step)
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


class AnimalShogi(Rules):
    """Shogi on 3x4: mate the lion, or bring yours safely to the far rank."""

    name = _style = "animal-shogi"
    _title = "Animal Shogi"
    _engine_protocol = "uci"
    _engine_variant = "dobutsu"
    board_shape = (4, 3)
    action_count = 11 * _SQUARES
    max_moves = 256
    plane_count = 24
    binary_planes = True
    _logs_moves = True
    fields = {"pieces": ("int8", (_SQUARES + 6,)), **history_fields(_SQUARES + 6, max_moves)}

    def start(self, state: State) -> None:
        state.pieces[:_SQUARES] = [
            -ELEPHANT,
            0,
            0,
            GIRAFFE,
            -LION,
            -CHICK,
            CHICK,
            LION,
            -GIRAFFE,
            0,
            0,
            ELEPHANT,
        ]
        remember(state, 0, _KEYS)

    def legal(self, state: State, mask: np.ndarray) -> None:
        lion = _find_lion(state)
        for action in range(self.action_count):
            mask[action] = _is_legal(state, action, lion)

    def allows(self, state: State, action: int) -> bool:
        piece = _seen(state, action % _SQUARES)
        may = piece == 0 if action >= 8 * _SQUARES else piece > 0
        return may and _is_legal(state, action, _find_lion(state))

    def play(self, state: State, action: int) -> None:
        state.log[state.ply] = action
        step, square = divmod(action, _SQUARES)
        hand = _SQUARES + 3 * state.to_move - 1
        if step >= 8:
            kind, target = step - 7, square
            state.pieces[hand + kind] -= 1
        else:
            kind, target = _seen(state, square), _TARGETS[square, step]
            captured = -_seen(state, target)
            if captured:
                state.pieces[hand + (CHICK if captured == HEN else captured)] += 1
            _put(state, square, 0)
            kind = HEN if kind == CHICK and target % 4 == 0 else kind
        _put(state, target, kind)

        state.to_move = 1 - state.to_move
        repeats = remember(state, state.ply + 1, _KEYS)
        if (kind == LION and target % 4 == 0) or not self.can_move(state):
            state.is_over, state.winner = True, 1 - state.to_move
        elif repeats == 2:
            state.is_over = True

    def can_move(self, state: State) -> bool:
        lion = _find_lion(state)
        for step in range(8):  # the lion alone mostly settles it
            if _is_legal(state, _SQUARES * step + lion, lion):
                return True
        action = 0
        while action < self.action_count and not _is_legal(state, action, lion):
            action += 1
        return action < self.action_count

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

    def _transform_start(self, state: State, cells: np.ndarray) -> None:
        state.pieces[:_SQUARES] = state.pieces[:_SQUARES].reshape(3, 4)[::-1].flatten()
        remember(state, 0, _KEYS)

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

    def _engine_move(self, state: State, action: int) -> str:
        """Fairy-Stockfish marks a promotion with "+". Without it, the chick would stay a chick."""
        step, square = divmod(action, _SQUARES)
        promotes = step < 8 and _seen(state, square) == CHICK and _TARGETS[square, step] % 4 == 0
        return self.move_name(state, action) + ("+" if promotes else "")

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
    state.pieces[_SQUARES - 1 - square if state.to_move else square] = -piece if state.to_move else piece


def _find_lion(state: State) -> int:
    square = 0
    while square < _SQUARES - 1 and _seen(state, square) != LION:
        square += 1
    return square


def _is_legal(state: State, action: int, lion: int) -> bool:
    step, square = divmod(action, _SQUARES)
    piece = _seen(state, square)
    if step >= 8:
        held = state.pieces[_SQUARES + 3 * state.to_move + step - 8]
        return piece == 0 and held > 0 and not _is_attacked(state, lion, -1)
    target = _TARGETS[square, step]
    if piece <= 0 or target < 0 or not _MAY_STEP[piece, step] or _seen(state, target) > 0:
        return False
    return not _is_attacked(state, target if piece == LION else lion, target)


def _is_attacked(state: State, square: int, captured: int) -> bool:
    """Nothing slides, so only neighbours matter. The opponent's steps are the mover's, turned round."""
    for step in range(8):
        other = _TARGETS[square, step]
        if (
            other >= 0
            and other != captured
            and _seen(state, other) < 0
            and _MAY_STEP[-_seen(state, other), step]
        ):
            return True
    return False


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
