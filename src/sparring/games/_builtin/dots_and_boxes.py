"""Dots-and-Boxes."""

import re

import numpy as np

from sparring._support.specs import require_range
from sparring.games._builtin.stones import side
from sparring.games._conventions import CONVENTIONS, Conventions
from sparring.games._rules import Cell, Drawing, Planes, Rules, State, Symmetry, cell_name, end_by_lead


class DotsAndBoxes(Rules):
    """Draw a line; closing a box scores it and gives another move."""

    name = "dots-and-boxes"
    plane_count = 7
    binary_planes = True
    size_options = ("width", "height")

    def __init__(self, width: int = 4, height: int = 4) -> None:
        require_range("dots-and-boxes width", width, 1, 25)
        require_range("dots-and-boxes height", height, 1, 25)
        self.width, self.height = width, height
        # The planes have a cell for each dot: the lines to its right and below it, and the box between them.
        self.board_shape = (height + 1, width + 1)
        self.horizontals = (height + 1) * width  # they come first among the actions, row by row
        self.action_count = self.max_moves = self.horizontals + height * (width + 1)
        self.max_margin = width * height
        self.fields = {
            "lines": ("int8", (self.action_count,)),
            "sides": ("int8", (height, width)),  # how many of each box are drawn
            "owners": ("int8", (height, width)),  # 0, or 1 + the player
            "scores": ("int16", (2,)),
        }

    def legal(self, state: State, mask: np.ndarray) -> None:
        for action in range(self.action_count):
            mask[action] = not state.lines[action]

    def allows(self, state: State, action: int) -> bool:
        return not state.lines[action]

    def locate(self, action: int) -> tuple[int, int, int]:
        """Whether a line is vertical, and the row and column of its top or left dot."""
        if action < self.horizontals:
            return 0, action // self.width, action % self.width
        return (
            1,
            (action - self.horizontals) // (self.width + 1),
            (action - self.horizontals) % (self.width + 1),
        )

    def play(self, state: State, action: int) -> None:
        state.lines[action] = True
        vertical, row, column = self.locate(action)
        before = state.scores[state.to_move]
        for y, x in ((row, column), (row - 1 + vertical, column - vertical)):
            if 0 <= y < self.height and 0 <= x < self.width:
                state.sides[y, x] += 1
                if state.sides[y, x] == 4:
                    state.owners[y, x] = 1 + state.to_move
                    state.scores[state.to_move] += 1
        if state.scores[state.to_move] == before:
            state.to_move = 1 - state.to_move
        if state.ply + 1 == self.action_count:
            end_by_lead(state, self.margin(state))

    def margin(self, state: State) -> float:
        return state.scores[state.to_move] - state.scores[1 - state.to_move]

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Horizontal lines, vertical lines, own boxes, the opponent's, and boxes with 1, 2 and 3 sides."""
        self.observe_lines(state, planes)
        for row in range(self.height):
            for column in range(self.width):
                owner, sides = state.owners[row, column], state.sides[row, column]
                if owner:
                    planes[2 + (owner != 1 + state.to_move), row, column] = 1
                elif sides:
                    planes[3 + sides, row, column] = 1

    def observe_lines(self, state: State, planes: np.ndarray) -> None:
        for row in range(self.height + 1):
            for column in range(self.width):
                planes[0, row, column] = state.lines[row * self.width + column]
        for row in range(self.height):
            for column in range(self.width + 1):
                planes[1, row, column] = state.lines[self.horizontals + row * (self.width + 1) + column]

    def observe_rmcts(self, state: State, planes: np.ndarray) -> None:
        """Horizontal lines, vertical lines, and boxes: +1 for the mover's, -1 for the opponent's."""
        self.observe_lines(state, planes)
        for row in range(self.height):
            for column in range(self.width):
                planes[2, row, column] = side(state.owners[row, column], state.to_move)

    def other_planes(self) -> dict[str, Planes]:
        return {"rmcts": Planes(3, self.observe_rmcts)}

    def symmetries(self, plane_count: int) -> list[Symmetry]:
        flips = [(slice(None, None, down), slice(None, None, right)) for down in (1, -1) for right in (1, -1)]
        turns = (False, True) if self.width == self.height else (False,)
        return [self._symmetry(plane_count, flip, turn) for turn in turns for flip in flips][1:]

    def _symmetry(self, plane_count: int, flip: tuple[slice, slice], transpose: bool) -> Symmetry:
        """Lines and boxes fill parts of the planes of different sizes, and each part moves within itself."""
        planes = np.arange(plane_count * np.prod(self.board_shape)).reshape(plane_count, *self.board_shape)
        parts = [planes[0, :, :-1], planes[1, :-1, :], *planes[2:, :-1, :-1]]
        horizontal, vertical = np.split(np.arange(self.action_count), [self.horizontals])
        lines = [horizontal.reshape(parts[0].shape), vertical.reshape(parts[1].shape)]
        for group in (parts, lines):
            moved = [part[flip].copy() for part in group]
            if transpose:
                moved = [part.T for part in (moved[1], moved[0], *moved[2:])]
            for part, image in zip(group, moved, strict=True):
                part[:] = image
        return Symmetry(planes.ravel(), np.concatenate([part.ravel() for part in lines]))

    def action_cells(self, action: int) -> list[Cell]:
        return [self.locate(action)[1:]]

    def clicks(self, state: State, action: int) -> list[Cell]:
        vertical, row, column = self.locate(action)
        return [(2 * row + vertical, 2 * column + 1 - vertical)]

    def move_name(self, state: State, action: int) -> str:
        vertical, row, column = self.locate(action)
        return cell_name(row, column) + cell_name(row + vertical, column + 1 - vertical)

    def split_moves(self, word: str) -> list[str]:
        """The two dots may come in either order."""
        dots = re.fullmatch(r"([a-z]\d{1,2})([a-z]\d{1,2})", word.lower())
        return ["".join(sorted(dots.groups(), key=lambda dot: (dot[0], int(dot[1:]))))] if dots else [word]

    def draw(self, state: State) -> Drawing:
        cells = np.full((2 * self.height + 1, 2 * self.width + 1), " ")
        cells[::2, ::2] = "+"
        cells[1::2, 1::2] = np.array(list(" XO"))[state.owners]
        for vertical, row, column in map(self.locate, np.flatnonzero(state.lines).tolist()):
            cells[2 * row + vertical, 2 * column + 1 - vertical] = "-|"[vertical]
        return Drawing(
            cells.tolist(),
            row_labels=["" if row % 2 else str(row // 2 + 1) for row in range(cells.shape[0])],
            column_labels=[
                "" if column % 2 else chr(ord("a") + column // 2) for column in range(cells.shape[1])
            ],
            owners={
                (2 * y + 1, 2 * x + 1): int(state.owners[y, x]) - 1
                for y, x in np.argwhere(state.owners).tolist()
            },
            notes=["X {}, O {}".format(*state.scores)],
        )


CONVENTIONS[DotsAndBoxes] = Conventions("Dots-and-Boxes", "dots-and-boxes", has_fixed_names=True)
