"""2048, by Gabriele Cirulli. The board holds each tile's exponent, and 0 where it is empty."""

import numpy as np

from sparring.games._rules import Drawing, Rules, State, Symmetry, cell_name
from sparring.games._symmetries import SQUARE, cell_permutations

_DIRECTIONS = ("up", "down", "left", "right")
_CELLS = np.arange(16).reshape(4, 4)
_LINES = np.array(
    [_CELLS.T, _CELLS[::-1].T, _CELLS, _CELLS[:, ::-1]]
)  # (direction, line, place from the front)
_KINDS = 16  # of tile that the network tells apart


class Game2048(Rules):
    """Slide the tiles, and merge equal ones. One player."""

    name = "2048"
    player_count = 1
    board_shape = (4, 4)
    action_count = 4
    outcome_count = 32  # twice the cell, and 1 more for a 4
    max_moves = 30_000
    fields = {"board": ("int8", (16,)), "score": "int32"}
    plane_count = _KINDS
    binary_planes = True
    board_symmetries = SQUARE
    max_margin = 4_000_000
    margin_unit = 100
    _title = "2048"
    _style = "tiles"

    def start(self, state: State) -> None:
        state.is_chance = True

    def odds(self, state: State, weights: np.ndarray) -> None:
        for cell in range(16):
            if state.board[cell] == 0:
                weights[2 * cell], weights[2 * cell + 1] = 9, 1

    def resolve(self, state: State, outcome: int) -> None:
        state.board[outcome // 2] = 1 + outcome % 2
        state.is_chance = state.ply == 0  # the game begins with two tiles
        for action in range(4):
            if self.allows(state, action):
                return
        state.is_over = True

    def allows(self, state: State, action: int) -> bool:
        for line in range(4):
            for place in range(3):
                front, back = (
                    state.board[_LINES[action, line, place]],
                    state.board[_LINES[action, line, place + 1]],
                )
                if back and (front == 0 or front == back):
                    return True
        return False

    def legal(self, state: State, mask: np.ndarray) -> None:
        for action in range(4):
            mask[action] = self.allows(state, action)

    def play(self, state: State, action: int) -> None:
        for line in range(4):
            filled, mergeable = 0, 0
            for place in range(4):
                cell = _LINES[action, line, place]
                tile = np.int64(state.board[cell])
                if tile == 0:
                    continue
                state.board[cell] = 0
                if tile == mergeable:
                    state.board[_LINES[action, line, filled - 1]] = tile + 1
                    state.score += 2 << tile
                    mergeable = 0
                else:
                    state.board[_LINES[action, line, filled]] = tile
                    filled, mergeable = filled + 1, tile
        state.is_chance = True

    def margin(self, state: State) -> float:
        return state.score

    def observe(self, state: State, planes: np.ndarray) -> None:
        """A plane for each kind of tile."""
        for cell in range(16):
            if state.board[cell]:
                planes[min(_KINDS, state.board[cell]) - 1, cell // 4, cell % 4] = 1

    def write_input_list(self, state: State, inputs: np.ndarray, values: np.ndarray) -> int:
        count = 0
        for cell in range(16):
            if state.board[cell]:
                inputs[count], values[count] = 16 * (min(_KINDS, state.board[cell]) - 1) + cell, 1
                count += 1
        return count

    def symmetries(self, plane_count: int) -> list[Symmetry]:
        places = np.arange(16 * plane_count).reshape(plane_count, 16)
        fronts = [set(_LINES[action, :, 0].tolist()) for action in range(4)]
        return [
            Symmetry(
                places[:, cells],
                np.array([fronts.index(set(cells[list(front)].tolist())) for front in fronts]),
            )
            for cells in cell_permutations(self)[1:]
        ]

    def move_name(self, state: State, action: int) -> str:
        return _DIRECTIONS[action]

    def outcome_name(self, state: State, outcome: int) -> str:
        return f"{2 << outcome % 2}@{cell_name(*divmod(outcome // 2, 4))}"

    def draw(self, state: State) -> Drawing:
        cells = [
            [str(1 << tile) if tile else "." for tile in row] for row in state.board.reshape(4, 4).tolist()
        ]
        return Drawing(cells, list("1234"), list("abcd"), notes=[f"Score: {state.score}"])
