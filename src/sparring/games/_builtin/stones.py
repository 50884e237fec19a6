"""What the games of black and white stones share. A board holds 0, or 1 + the player who owns the cell."""

import re

import numpy as np

from sparring._support.errors import InputError
from sparring.games._conventions import Remark
from sparring.games._rules import Planes, Rules, State

DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


class StoneRules(Rules):
    """Rules whose state has such a `board`, with the planes that several papers use for any of them."""

    plane_count = 2
    binary_planes = True

    def observe(self, state: State, planes: np.ndarray) -> None:
        """The mover's stones, then the opponent's."""
        self.observe_sides(state, planes)

    def other_planes(self) -> dict[str, Planes]:
        return {
            "klent": Planes(2, self.observe_sides, binary=True),
            "alphavit": Planes(3, self.observe_alphavit, levels=(-1, 0, 1)),
            "rmcts": Planes(1, self.observe_rmcts, levels=(-1, 0, 1)),
        }

    def observe_sides(self, state: State, planes: np.ndarray) -> None:
        """The mover's stones, then the opponent's."""
        mark(state.board, 1 + state.to_move, planes[0])
        mark(state.board, 2 - state.to_move, planes[1])

    def observe_alphavit(self, state: State, planes: np.ndarray) -> None:
        """2T+1 planes with T = 1: the first player's stones, the second's, and +1 or -1 for the turn."""
        mark(state.board, 1, planes[0])
        mark(state.board, 2, planes[1])
        planes[2] = 1 - 2 * state.to_move

    def observe_rmcts(self, state: State, planes: np.ndarray) -> None:
        """+1 for the mover's stones and -1 for the opponent's."""
        for cell in range(state.board.size):
            planes.flat[cell] = side(state.board.flat[cell], state.to_move)


def read_stones(text: str, shape: tuple[int, int]) -> tuple[np.ndarray, int] | None:
    """A diagram's board and its player to move. Black is X or *, and an empty cell - or a dot."""
    marks = re.sub(r"[\s,;]", "", text).upper().replace("*", "X").replace(".", "-")
    if not re.fullmatch(r"[XO-]{5,}", marks):
        return None
    if len(marks) != shape[0] * shape[1] + 1 or marks[-1] == "-":
        raise InputError(
            f"a diagram is {shape[0] * shape[1]} of X, O and -, then X or O to move; "
            f"this has {len(marks)} marks in all"
        )
    return np.reshape(list(map("-XO".index, marks[:-1])), shape), "XO".index(marks[-1])


def split_cells(word: str) -> list[str]:
    """Cells may run together, as in e5d4f6."""
    return re.findall(r"swap|[a-z]\d+|.+", word, re.IGNORECASE)


def side(stone: int, player: int) -> int:
    """1 for the player's stone, -1 for the opponent's, 0 for none."""
    return int(stone == 1 + player) - int(stone == 2 - player)


def mark_empty(board: np.ndarray, mask: np.ndarray) -> None:
    cells = board.flat
    for cell in range(board.size):
        mask[cell] = cells[cell] == 0


def mark(board: np.ndarray, stone: int, plane: np.ndarray) -> None:
    """Set `plane` to 1 where the board holds `stone`, and to 0 elsewhere."""
    cells, marks = board.flat, plane.flat
    for cell in range(board.size):
        marks[cell] = cells[cell] == stone


def run_length(board: np.ndarray, row: int, column: int, down: int, right: int) -> int:
    """How many stones like the one on a cell follow it without a gap, in one direction."""
    stone, length = board[row, column], 0
    row, column = row + down, column + right
    while 0 <= row < board.shape[0] and 0 <= column < board.shape[1] and board[row, column] == stone:
        row, column, length = row + down, column + right, length + 1
    return length


def makes_line(board: np.ndarray, row: int, column: int, line: int, longest: int = 100) -> bool:
    """Whether the stone on a cell is one of `line` to `longest` in a row."""
    for down, right in DIRECTIONS:
        length = (
            1 + run_length(board, row, column, down, right) + run_length(board, row, column, -down, -right)
        )
        if line <= length <= longest:
            return True
    return False


def connection_score(board: np.ndarray, player: int, line: int) -> float:
    """AlphaViT's Appendix E: each whole run of k >= 2 stones counts 100^(k-1), the opponent's against."""
    score = 0.0
    for row in range(board.shape[0]):
        for column in range(board.shape[1]):
            if board[row, column] == 0:
                continue
            for down, right in DIRECTIONS:
                if run_length(board, row, column, -down, -right) == 0:
                    following = min(run_length(board, row, column, down, right), line - 2)
                    if following > 0:
                        score += 100.0**following * side(board[row, column], player)
    return score


def winning_line(state: State, line: int, longest: int = 100) -> Remark:
    cells = []
    for row, column in np.argwhere(state.board == 1 + state.winner).tolist() if state.winner >= 0 else ():
        for down, right in DIRECTIONS:
            length = 1 + run_length(state.board, row, column, down, right)
            if line <= length <= longest and not run_length(state.board, row, column, -down, -right):
                cells += [(row + down * step, column + right * step) for step in range(length)]
    return Remark(f"{line} in a row." if cells else "The board is full." if state.is_over else "", cells)
