"""Gomoku, freestyle."""

import numpy as np

from sparring._support.specs import require_range
from sparring.games._builtin.stones import StoneRules, connection_score, makes_line, mark_empty
from sparring.games._rules import Drawing, State, draw_stones
from sparring.games._symmetries import SQUARE


class Gomoku(StoneRules):
    """Place a stone; `line` or more in a row win."""

    name = _style = "gomoku"
    _title = "Gomoku"
    board_symmetries = SQUARE

    def __init__(self, size: int = 9, line: int = 5) -> None:
        require_range("gomoku size", size, 3, 26)
        require_range(f"gomoku line, on a board of size {size},", line, 2, size)
        self.size, self.line = size, line
        self.board_shape = (size, size)
        self.action_count = self.max_moves = size * size  # a full board with no line is a draw
        self.fields = {"board": ("int8", self.board_shape)}

    def legal(self, state: State, mask: np.ndarray) -> None:
        mark_empty(state.board, mask)

    def allows(self, state: State, action: int) -> bool:
        return state.board.flat[action] == 0

    def play(self, state: State, action: int) -> None:
        row, column = divmod(action, self.size)
        state.board[row, column] = 1 + state.to_move
        if makes_line(state.board, row, column, self.line):
            state.is_over, state.winner = True, state.to_move
        state.to_move = 1 - state.to_move

    def heuristic(self, state: State) -> float:
        return connection_score(state.board, state.to_move, self.line)

    def draw(self, state: State) -> Drawing:
        return draw_stones(state.board, layout="points")
