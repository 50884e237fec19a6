"""2048, by Gabriele Cirulli. The board holds each tile's exponent, and 0 where it is empty."""

import re

import numpy as np

from sparring._support.errors import InputError
from sparring.games._conventions import CONVENTIONS, Conventions
from sparring.games._rules import Cell, Drawing, Rules, State, Symmetry, cell_name
from sparring.games._symmetries import SQUARE, cell_permutations

_DIRECTIONS = ("up", "down", "left", "right")
_CELLS = np.arange(16).reshape(4, 4)
_LINES = np.array(
    [_CELLS.T, _CELLS[::-1].T, _CELLS, _CELLS[:, ::-1]]
)  # (direction, line, place from the front)
_KINDS = 16  # of tile that the network tells apart
_NEIGHBOURS = np.full((16, 4), -1)  # (cell, direction)
for _direction, _lines in enumerate(_LINES):
    _NEIGHBOURS[_lines[:, 1:], _direction] = _lines[:, :-1]


class Game2048(Rules):
    """Slide the tiles, and merge equal ones. One player."""

    name = "2048"
    player_count = 1
    board_shape = (4, 4)
    action_count = 4
    outcome_count = 32  # twice the cell, and 1 more for a 4
    max_moves = 30_000
    fields = {"board": ("int8", (16,)), "score": "int32"}
    plane_count = _KINDS + 3 * 4
    binary_planes = True
    board_symmetries = SQUARE
    max_margin = 4_000_000
    margin_unit = 100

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
                tile = int(state.board[cell])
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
        """Each kind of tile (16); by direction, tiles whose neighbour is equal, twice and more (12)."""
        for cell in range(16):
            if state.board[cell]:
                planes[min(_KINDS, state.board[cell]) - 1, cell // 4, cell % 4] = 1
                for direction in range(4):
                    plane = _neighbour_plane(state, cell, direction)
                    if plane:
                        planes[plane, cell // 4, cell % 4] = 1

    def symmetries(self, plane_count: int) -> list[Symmetry]:
        places = np.arange(16 * plane_count).reshape(plane_count, 16)
        fronts = [set(_LINES[action, :, 0].tolist()) for action in range(4)]
        found = []
        for cells in cell_permutations(self)[1:]:
            directions = np.array([fronts.index(set(cells[list(front)].tolist())) for front in fronts])
            planes = [*range(_KINDS), *(_KINDS + 3 * directions[:, None] + np.arange(3)).ravel()]
            found.append(Symmetry(places[planes][:, cells], directions))
        return found

    def move_name(self, state: State, action: int) -> str:
        return _DIRECTIONS[action]

    def clicks(self, state: State, action: int) -> list[Cell]:
        return []  # even where only one tile slides

    def outcome_name(self, state: State, outcome: int) -> str:
        return f"{2 << outcome % 2}@{cell_name(*divmod(outcome // 2, 4))}"

    def read_diagram(self, text: str, state: State) -> bool:
        """The tiles row by row, with 0 or a dot for none."""
        words = re.findall(r"[^\s,;/|\[\]]+", text)
        if len(words) < 2 or not all(re.fullmatch(r"[0-9]{1,9}|[.-]", word) for word in words):
            return False
        tiles = [int(word) if word.isdigit() else 0 for word in words]
        if len(tiles) != 16 or not any(tiles) or not set(tiles) <= {0, *(2 << power for power in range(17))}:
            raise InputError(
                "a board of 2048 is 16 numbers, each 0 or a tile from 2 to 131072, and not all 0"
            )
        state.board[:] = [max(0, tile.bit_length() - 1) for tile in tiles]
        state.ply, state.is_chance = 2, False
        state.is_over = not any(self.allows(state, action) for action in range(4))
        return True

    def draw(self, state: State) -> Drawing:
        cells = [
            [str(1 << tile) if tile else "." for tile in row] for row in state.board.reshape(4, 4).tolist()
        ]
        return Drawing(cells, list("1234"), list("abcd"), notes=[f"Score: {state.score}"])


def _neighbour_plane(state: State, cell: int, direction: int) -> int:
    """0 if there is no tile that way, or a lower one. A shape is then learnt once, for tiles of all sizes."""
    other = _NEIGHBOURS[cell, direction]
    if other < 0 or state.board[other] < state.board[cell]:
        return 0
    return _KINDS + 3 * direction + min(2, state.board[other] - state.board[cell])


CONVENTIONS[Game2048] = Conventions("2048", "tiles")
