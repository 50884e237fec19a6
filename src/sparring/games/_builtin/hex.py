"""Hex, with the swap rule."""

import numpy as np

from sparring._support.specs import require_range
from sparring.games._builtin.hex_planes import (
    MAY_SWAP,
    ONES,
    PLANE_COUNT,
    SECOND_TO_MOVE,
    mark_chains,
    mark_paths,
)
from sparring.games._builtin.stones import StoneRules, mark_empty, read_stones, split_cells
from sparring.games._conventions import CONVENTIONS, Conventions, Remark, Sgf
from sparring.games._rules import Drawing, Planes, State, cell_name, draw_stones

_NEIGHBOURS = ((-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0))


class Hex(StoneRules):
    """The first player joins top and bottom, the second left and right."""

    name = "hex"
    plane_count = 4
    board_symmetries = ("half-turn",)
    size_options = ("size",)
    lenient_options = ("swap",)

    def __init__(self, size: int = 11, swap: bool = True) -> None:
        require_range("hex size", size, 2, 26)
        self.size, self.swap, self.swap_action = size, swap, size * size
        self.board_shape = (size, size)
        self.action_count = self.max_moves = size * size + 1
        self.fields = {
            "board": ("int8", self.board_shape),
            "links": ("int16", (size * size + 4,)),  # a union-find forest over the cells and the four sides
        }
        grid = np.pad(np.arange(size * size).reshape(size, size), 1)
        grid[:, 0], grid[:, -1], grid[0], grid[-1] = size * size + np.array([2, 3, 0, 1])
        around = [grid[1 + down :, 1 + right :][:size, :size] for down, right in _NEIGHBOURS]
        self.neighbours = np.stack(around, axis=-1).reshape(-1, 6)  # a cell, or one of the sides

    def start(self, state: State) -> None:
        state.links[:] = np.arange(len(state.links))

    def legal(self, state: State, mask: np.ndarray) -> None:
        mark_empty(state.board, mask)
        mask[self.swap_action] = self.may_swap(state)

    def allows(self, state: State, action: int) -> bool:
        return self.may_swap(state) if action == self.swap_action else state.board.flat[action] == 0

    def may_swap(self, state: State) -> bool:
        return self.swap and state.ply == 1

    def play(self, state: State, action: int) -> None:
        if action == self.swap_action:  # the one stone is reflected and changes colour
            for cell in range(self.size * self.size):
                if state.board.flat[cell]:
                    action = cell % self.size * self.size + cell // self.size
                state.board.flat[cell], state.links[cell] = 0, cell
        self.place(state, action)
        state.to_move = 1 - state.to_move

    def place(self, state: State, cell: int) -> None:
        row, column = divmod(cell, self.size)
        stone = state.board[row, column] = 1 + state.to_move
        for down, right in _NEIGHBOURS:
            y, x = row + down, column + right
            if 0 <= y < self.size and 0 <= x < self.size and state.board[y, x] == stone:
                _join(state, cell, y * self.size + x)
        near_side = self.size * self.size + 2 * state.to_move
        across = column if state.to_move else row
        if across == 0 or across == self.size - 1:
            _join(state, cell, near_side + (across > 0))
        if _root(state, near_side) == _root(state, near_side + 1):
            state.is_over, state.winner = True, state.to_move

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Own stones, the opponent's, whether the second player is to move, whether a swap is legal."""
        self.observe_sides(state, planes)
        planes[2] = state.to_move
        planes[3] = self.may_swap(state)

    def observe_distances(self, state: State, planes: np.ndarray) -> None:
        """Stones by side (2) and by colour (2), those joined to an edge (2), whether the second player is to
        move, a legal swap, ones; for each side the cells on its shortest paths (6), and their length (2).
        """
        self.observe_sides(state, planes)
        by_cell = planes.reshape(PLANE_COUNT, self.size * self.size)
        roots = mark_chains(state, by_cell)
        mark_paths(state, self.neighbours, roots, by_cell)
        by_cell[SECOND_TO_MOVE] = state.to_move
        by_cell[MAY_SWAP] = self.may_swap(state)
        by_cell[ONES] = 1

    def other_planes(self) -> dict[str, Planes]:
        return super().other_planes() | {
            "distances": Planes(
                PLANE_COUNT, self.observe_distances, binary=True, scalar_count=2, suits="resnet"
            ),
            "klent": Planes(4, self.observe, binary=True),
        }

    def move_name(self, state: State, action: int) -> str:
        return "swap" if action == self.swap_action else cell_name(*divmod(action, self.size))

    def split_moves(self, word: str) -> list[str]:
        return split_cells(word)

    def read_diagram(self, text: str, state: State) -> bool:
        if found := read_stones(text, self.board_shape):
            board, to_move = found
            for cell in np.flatnonzero(board).tolist():
                state.to_move = board.flat[cell] - 1
                self.place(state, cell)
            is_opening = board.sum() == 1 == to_move  # only then may the stone be swapped
            state.to_move, state.ply = to_move, 1 if is_opening else max(2, np.count_nonzero(board))
        return bool(found)

    def draw(self, state: State) -> Drawing:
        return draw_stones(state.board, layout="hexagons", notes=["X joins top and bottom, O left and right"])


def _root(state: State, item: int) -> int:
    while state.links[item] != item:
        state.links[item] = state.links[state.links[item]]
        item = state.links[item]
    return item


def _join(state: State, cell: int, other: int) -> None:
    """The higher root wins, so a side never links to a cell."""
    first, second = _root(state, cell), _root(state, other)
    state.links[min(first, second)] = max(first, second)


def _winning_chain(rules: Hex, state: State) -> Remark:
    """The shortest way through the winner's stones."""
    if state.winner < 0:
        return Remark()
    near, is_own = rules.size**2 + 2 * state.winner, state.board.ravel() == 1 + state.winner
    ways = [[cell] for cell in np.flatnonzero(is_own).tolist() if near in rules.neighbours[cell]]
    is_own[[way[0] for way in ways]] = False
    for way in ways:  # it grows
        around = rules.neighbours[way[-1]].tolist()
        if near + 1 in around:
            return Remark("The two sides are joined.", [divmod(cell, rules.size) for cell in way])
        onward = [cell for cell in around if cell < len(is_own) and is_own[cell]]
        is_own[onward] = False
        ways += [[*way, cell] for cell in onward]
    return Remark()


CONVENTIONS[Hex] = Conventions(
    "Hex", "hex", sgf=Sgf(11, 11, numbers_rows=True), remark=_winning_chain, has_fixed_names=True
)
