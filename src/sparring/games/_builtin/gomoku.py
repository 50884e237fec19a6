"""Gomoku, freestyle or with exactly five."""

import itertools
import re
from typing import Any

import numpy as np

from sparring._support.errors import InputError, quote
from sparring._support.specs import require_range
from sparring.games._builtin.stones import (
    DIRECTIONS,
    StoneRules,
    connection_score,
    makes_line,
    mark_empty,
    read_stones,
    split_cells,
    winning_line,
)
from sparring.games._conventions import CONVENTIONS, Conventions, Sgf
from sparring.games._rules import Drawing, Planes, State, Symmetry, draw_stones
from sparring.games._symmetries import SQUARE, cell_permutations

# A window is `line` cells in a row. Its pattern is whose stones it holds, and how many it lacks.
_MOST_LACKING = 3
_PATTERN_PLANES = 2 + 2 * _MOST_LACKING * len(DIRECTIONS)


class Gomoku(StoneRules):
    """Place a stone; `line` in a row win, and unless `exact`, so do more."""

    name = "gomoku"
    board_symmetries = SQUARE
    size_options = ("size",)
    quiet_options = ("exact",)

    def __init__(self, size: int = 9, line: int = 5, exact: bool = False) -> None:
        require_range("gomoku size", size, 3, 26)
        require_range(f"gomoku line, on a board of size {size},", line, 2, size)
        self.size, self.line, self.longest = size, line, line if exact else size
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
        if makes_line(state.board, row, column, self.line, self.longest):
            state.is_over, state.winner = True, state.to_move
        state.to_move = 1 - state.to_move

    def observe_patterns(self, state: State, planes: np.ndarray) -> None:
        """After the stones, planes by (side, stones lacking, direction) mark each window's first cell."""
        self.observe_sides(state, planes)
        for direction, (down, right) in enumerate(DIRECTIONS):
            rows, columns = self.window_starts(down, right)
            for row in rows:
                for column in columns:
                    black = white = 0
                    for step in range(self.line):
                        stone = state.board[row + step * down, column + step * right]
                        black += stone & 1
                        white += stone >> 1
                    lacking = self.line - black - white
                    if 0 < lacking <= _MOST_LACKING and (black == 0) != (white == 0):
                        side = state.to_move if black else 1 - state.to_move  # 0 for the mover's
                        pattern = side * _MOST_LACKING + lacking - 1
                        planes[2 + pattern * len(DIRECTIONS) + direction, row, column] = 1

    def window_starts(self, down: int, right: int) -> tuple[range, range]:
        """The rows and the columns from which a window in this direction stays on the board."""
        reach = self.line - 1
        rows = range(self.size - reach * down)
        return rows, range(reach * max(0, -right), self.size - reach * max(0, right))

    def other_planes(self) -> dict[str, Planes]:
        patterns = Planes(_PATTERN_PLANES, self.observe_patterns, binary=True)
        return super().other_planes() | {"patterns": patterns}

    def symmetries(self, plane_count: int) -> list[Symmetry] | None:
        """A window may turn into one of another direction, and so move to another plane."""
        if plane_count != _PATTERN_PLANES or plane_count == self.plane_count:
            return None
        area = self.size**2
        place_of = {}  # by a window's cells: its place in the four planes of one pattern
        for direction, (down, right) in enumerate(DIRECTIONS):
            for row, column in itertools.product(*self.window_starts(down, right)):
                first = row * self.size + column
                window = first + (down * self.size + right) * np.arange(self.line)
                place_of[frozenset(window.tolist())] = direction * area + first
        symmetries = []
        for cells in cell_permutations(self)[1:]:
            sources = np.arange(len(DIRECTIONS) * area)
            for window_cells, place in place_of.items():
                sources[place] = place_of[frozenset(cells[list(window_cells)].tolist())]
            places = np.arange(plane_count * area)
            stones = places[: 2 * area].reshape(2, area)[:, cells]
            patterns = places[2 * area :].reshape(-1, len(sources))[:, sources]
            symmetries.append(Symmetry(np.append(stones, patterns), cells))
        return symmetries

    def heuristic(self, state: State) -> float:
        return connection_score(state.board, state.to_move, self.line)

    def split_moves(self, word: str) -> list[str]:
        return split_cells(word)

    def read_diagram(self, text: str, state: State) -> bool:
        if found := read_stones(text, self.board_shape):
            (state.board[:], state.to_move), state.ply = found, np.count_nonzero(found[0])
            for row, column in np.argwhere(state.board).tolist():
                if makes_line(state.board, row, column, self.line, self.longest):
                    state.winner = state.board[row, column] - 1
            state.is_over = state.winner >= 0 or state.board.all()
        return bool(found)

    def draw(self, state: State) -> Drawing:
        return draw_stones(state.board, layout="points")


def _read_rule(text: str) -> dict[str, Any]:
    """Programs write Gomocup's number for it, or its name."""
    name = {"0": "freestyle", "1": "standard", "4": "renju", "8": "caro", "9": "caro"}.get(text, text.lower())
    if not (found := re.search(r"(free)|standard|exact", name)) or "renju" in name:
        raise InputError(f"its rule is {quote(name)}, and Gomoku has only freestyle and exactly five")
    return {"exact": not found[1]}


CONVENTIONS[Gomoku] = Conventions(
    "Gomoku",
    "gomoku",
    sgf=Sgf(4, 15, read_rule=_read_rule, write_rule=lambda options: str(int(options["exact"]))),
    remark=lambda rules, state: winning_line(state, rules.line, rules.longest),
    has_fixed_names=True,
)
