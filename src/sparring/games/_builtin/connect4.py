"""Connect 4 in any size."""

import numpy as np

from sparring._support.specs import require_range
from sparring.games._builtin.stones import StoneRules, connection_score, makes_line, mark, winning_line
from sparring.games._conventions import CONVENTIONS, Conventions
from sparring.games._rules import Cell, Drawing, Planes, State, draw_stones


class Connect4(StoneRules):
    """Drop a stone into a column; four in a row win."""

    name = "connect4"
    plane_count = 3
    board_symmetries = ("mirror",)

    def __init__(self, width: int = 7, height: int = 6) -> None:
        require_range("connect4 width", width, 1, 32)
        require_range("connect4 height", height, 1, 32)
        self.width, self.height = width, height
        self.board_shape = (height, width)
        self.action_count = width
        self.max_moves = width * height
        self.fields = {
            "bits": ("int64", (2,)),  # each player's stones again, where the board fits in a word
            "board": ("int8", self.board_shape),
            "filled": ("int8", (width,)),
        }

    def legal(self, state: State, mask: np.ndarray) -> None:
        for column in range(self.width):
            mask[column] = state.filled[column] < self.height

    def play(self, state: State, action: int) -> None:
        row = self.height - 1 - state.filled[action]
        state.board[row, action] = 1 + state.to_move
        state.filled[action] += 1
        if self.completes_four(state, row, action):
            state.winner = state.to_move
        state.is_over = state.winner >= 0 or state.ply + 1 == self.max_moves
        state.to_move = 1 - state.to_move

    def completes_four(self, state: State, row: int, column: int) -> bool:
        stride = self.height + 1  # a spare bit keeps the columns apart
        if self.width * stride > 63:
            return makes_line(state.board, row, column, 4)
        state.bits[state.to_move] |= 1 << column * stride + row
        stones, fours = state.bits[state.to_move], 0
        for shift in (1, stride - 1, stride, stride + 1):
            if 3 * shift < 63:
                pairs = stones & stones >> shift
                fours |= pairs & pairs >> 2 * shift
        return fours != 0

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Own stones, the opponent's, and the cells where the legal moves land."""
        self.observe_sides(state, planes)
        for column in range(self.width):
            if state.filled[column] < self.height:
                planes[2, self.height - 1 - state.filled[column], column] = 1

    def observe_go_exploit(self, state: State, planes: np.ndarray) -> None:
        """The opponent's stones, the mover's, and the empty cells."""
        mark(state.board, 2 - state.to_move, planes[0])
        mark(state.board, 1 + state.to_move, planes[1])
        mark(state.board, 0, planes[2])

    def other_planes(self) -> dict[str, Planes]:
        return super().other_planes() | {"go-exploit": Planes(3, self.observe_go_exploit, binary=True)}

    def heuristic(self, state: State) -> float:
        return connection_score(state.board, state.to_move, 4)

    def action_cells(self, action: int) -> list[Cell]:
        return [(row, action) for row in reversed(range(self.height))]

    def move_name(self, state: State, action: int) -> str:
        return str(action + 1)

    def split_moves(self, word: str) -> list[str]:
        # On a board wider than nine, "12" is a column.
        return list(word) if self.width <= 9 and word.isdigit() else [word]

    def draw(self, state: State) -> Drawing:
        return draw_stones(state.board, row_labels=(), column_labels=[str(n + 1) for n in range(self.width)])


CONVENTIONS[Connect4] = Conventions(
    "Connect 4",
    "connect4",
    remark=lambda rules, state: winning_line(state, 4),
    has_solver_lines=True,
    has_fixed_names=True,
)
