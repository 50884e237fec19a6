"""Othello on any even board."""

import re
from typing import Any

import numpy as np

from sparring._support.errors import InputError
from sparring._support.specs import require_range
from sparring.games._builtin.stones import StoneRules, read_stones, side
from sparring.games._conventions import CONVENTIONS, Conventions, Gtp, Pgn
from sparring.games._rules import Drawing, State, cell_name, draw_stones, end_by_lead
from sparring.games._symmetries import SQUARE

_DIRECTIONS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))

# The top left quarter of the cell values of AlphaViT's minimax (its equations 14 and 15).
_QUARTERS = {
    6: [[30, -5, 2], [-5, -15, 3], [2, 3, 0]],
    8: [[120, -20, 20, 5], [-20, -40, -5, -5], [20, -5, 15, 3], [5, -5, 3, 3]],
}

Bits = Any  # a row of the board, or all of a small one, with a bit for each cell
_INNER_COLUMNS = np.uint64(0x7E7E7E7E7E7E7E7E)  # a run that kept to these cannot wrap round the edge
_SHIFTS = tuple(np.uint64(shift) for shift in (1, 7, 8, 9))


class Othello(StoneRules):
    """Outflank discs to turn them; the most discs win."""

    name = "othello"
    plane_count = 3
    board_symmetries = SQUARE

    def __init__(self, size: int = 8) -> None:
        require_range("othello size", size, 4, 26)
        if size % 2:
            raise InputError(f"othello size must be even, not {size}")
        self.size, self.pass_action = size, size * size
        self.board_shape = (size, size)
        self.action_count = size * size + 1
        self.max_moves = 2 * size * size
        self.max_margin, self.margin_unit = size * size, size
        self.fields = {
            "board": ("int8", self.board_shape),
            "discs": ("uint32", (2, size)),  # the board again, a row of bits at a time, for each player
            "moves": ("uint32", (size,)),  # the mover's legal cells, likewise
        }
        self.all_cells = np.uint64(sum((2**size - 1) << 8 * row for row in range(size)) if size <= 8 else 0)
        quarter = np.array(_QUARTERS.get(size, np.ones((size // 2, size // 2))), np.int64)
        self.cell_values = np.pad(quarter, (0, size // 2), mode="symmetric")

    def start(self, state: State) -> None:
        middle = self.size // 2
        state.board[middle - 1 : middle + 1, middle - 1 : middle + 1] = [[2, 1], [1, 2]]
        self._board_changed(state)

    def legal(self, state: State, mask: np.ndarray) -> None:
        anywhere = 0
        for row in range(self.size):
            moves = state.moves[row]
            anywhere |= moves
            for column in range(self.size):
                mask[row * self.size + column] = moves >> column & 1
        mask[self.pass_action] = anywhere == 0

    def play(self, state: State, action: int) -> None:
        if self.size <= 8:
            self.play_in_words(state, action)
            return
        if action != self.pass_action:
            row, column = divmod(action, self.size)
            self.take(state, row, column)
            for down, right in _DIRECTIONS:
                self.turn_line(state, row, column, down, right)
        state.to_move = 1 - state.to_move
        self.begin_turn(state)

    def play_in_words(self, state: State, action: int) -> None:
        """`play` for a board whose discs fit in one word for each player, eight bits to a row."""
        mover = state.to_move & 1
        own = enemy = np.uint64(0)
        for row in range(self.size):
            own |= np.uint64(state.discs[mover, row]) << np.uint64(8 * row)
            enemy |= np.uint64(state.discs[1 - mover, row]) << np.uint64(8 * row)
        if action != self.pass_action:
            disc = np.uint64(1) << np.uint64(8 * (action // self.size) + action % self.size)
            turned = _outflanked(disc, own, enemy)
            own, enemy = own | turned | disc, enemy ^ turned
        empty = self.all_cells & ~(own | enemy)
        replies = _beyond_runs(enemy, own) & empty

        black, white = (enemy, own) if mover else (own, enemy)
        for row in range(self.size):
            state.discs[0, row] = _row_of(black, row)
            state.discs[1, row] = _row_of(white, row)
            state.moves[row] = _row_of(replies, row)
        stones = state.board.flat
        for cell in range(self.size * self.size):
            bit = np.uint64(1) << np.uint64(8 * (cell // self.size) + cell % self.size)
            stones[cell] = 1 if black & bit else 2 if white & bit else 0
        state.to_move = 1 - mover
        if not replies and not _beyond_runs(own, enemy) & empty:
            end_by_lead(state, self.margin(state))

    def take(self, state: State, row: int, column: int) -> None:
        state.board[row, column] = 1 + state.to_move
        state.discs[state.to_move, row] |= 1 << column
        state.discs[1 - state.to_move, row] &= ~(1 << column)

    def turn_line(self, state: State, row: int, column: int, down: int, right: int) -> None:
        y, x = row + down, column + right
        while 0 <= y < self.size and 0 <= x < self.size and state.board[y, x] == 2 - state.to_move:
            y, x = y + down, x + right
        if 0 <= y < self.size and 0 <= x < self.size and state.board[y, x] != 0:
            y, x = y - down, x - right
            while y != row or x != column:
                self.take(state, y, x)
                y, x = y - down, x - right

    def begin_turn(self, state: State) -> None:
        """List the mover's moves, and end the game if neither side has any."""
        if self.find_moves(state, state.to_move):
            return
        if not self.find_moves(state, 1 - state.to_move):
            end_by_lead(state, self.margin(state))
        state.moves[:] = 0

    def find_moves(self, state: State, player: int) -> bool:
        """Fill `state.moves`. Each sweep carries the runs of enemy discs that began at an own disc."""
        straight = left = right = 0  # where such runs have reached, in the row before
        for row in range(self.size):
            own, enemy = np.int64(state.discs[player, row]), np.int64(state.discs[1 - player, row])
            rightwards, leftwards = own << 1 & enemy, own >> 1 & enemy
            for _ in range(self.size - 3):
                leftwards |= leftwards >> 1 & enemy
            along = (rightwards + enemy) & ~enemy | leftwards >> 1  # a carry runs to the end of the run
            state.moves[row] = along | straight | left >> 1 | right << 1
            above = np.int64(state.discs[player, row - 1]) if row > 0 else 0
            straight, left, right = _extend(straight, left, right, above, enemy)
        straight = left = right = anywhere = 0
        for row in range(self.size - 1, -1, -1):
            own, enemy = np.int64(state.discs[player, row]), np.int64(state.discs[1 - player, row])
            empty = ~(own | enemy) & (1 << self.size) - 1
            state.moves[row] = (state.moves[row] | straight | left >> 1 | right << 1) & empty
            anywhere |= state.moves[row]
            below = np.int64(state.discs[player, row + 1]) if row + 1 < self.size else 0
            straight, left, right = _extend(straight, left, right, below, enemy)
        return anywhere != 0

    def margin(self, state: State) -> float:
        """Discs ahead. Empty cells go to nobody."""
        lead = 0
        for stone in state.board.flat:
            lead += side(stone, state.to_move)
        return lead

    def heuristic(self, state: State) -> float:
        score: Any = 0
        for cell in range(self.size * self.size):
            score += self.cell_values.flat[cell] * side(state.board.flat[cell], state.to_move)
        return score

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Own discs, the opponent's, and the legal moves."""
        self.observe_sides(state, planes)
        for row in range(self.size):
            for column in range(self.size):
                planes[2, row, column] = state.moves[row] >> column & 1

    def move_name(self, state: State, action: int) -> str:
        return "pass" if action == self.pass_action else cell_name(*divmod(action, self.size))

    def split_moves(self, word: str) -> list[str]:
        moves = re.findall(r"pass|pa|ps|--|[a-z]\d+|.+", word, re.IGNORECASE)
        return ["pass" if move.lower() in ("pa", "ps", "--") else move for move in moves]

    def read_diagram(self, text: str, state: State) -> bool:
        scores = r"(?i);\s*+(?=%|(?:[a-z]\d{1,2}|pa|ps)\s*+:)"  # as OBF adds them
        if not (found := read_stones(re.split(scores, text, maxsplit=1)[0], self.board_shape)):
            return False
        state.board[:], state.to_move = found
        self._board_changed(state)
        return True

    def draw(self, state: State) -> Drawing:
        black, white = (int((state.board == stone).sum()) for stone in (1, 2))
        return draw_stones(state.board, notes=[f"X {black}, O {white}"])

    def transform_start(self, state: State, cells: np.ndarray) -> None:
        super().transform_start(state, cells)
        self._board_changed(state)

    def _board_changed(self, state: State) -> None:
        state.discs[:] = [(state.board == stone) @ (1 << np.arange(self.size)) for stone in (1, 2)]
        self.begin_turn(state)

    def minimax_depth(self, state: State, depth: int) -> int:
        """The last six cells are read out, and each of their moves may come with a pass."""
        return 12 if (state.board == 0).sum() <= 6 else depth


def _row_of(cells: Bits, row: int) -> Bits:
    return cells >> np.uint64(8 * row) & np.uint64(255)


def _runs(sources: Bits, enemy: Bits, shift: Bits) -> tuple[Bits, Bits]:
    """The enemy discs in unbroken lines from the sources: towards the higher bits, and the lower."""
    inner = enemy if shift == 8 else enemy & _INNER_COLUMNS
    up, down = sources << shift & inner, sources >> shift & inner
    for _ in range(5):
        up |= up << shift & inner
        down |= down >> shift & inner
    return up, down


def _beyond_runs(own: Bits, enemy: Bits) -> Bits:
    """The cells that follow such lines. The empty ones are the legal moves."""
    cells = np.uint64(0)
    for shift in _SHIFTS:
        up, down = _runs(own, enemy, shift)
        cells |= up << shift | down >> shift
    return cells


def _outflanked(disc: Bits, own: Bits, enemy: Bits) -> Bits:
    turned = np.uint64(0)
    for shift in _SHIFTS:
        up, down = _runs(disc, enemy, shift)
        turned |= up if up << shift & own else np.uint64(0)
        turned |= down if down >> shift & own else np.uint64(0)
    return turned


def _extend(
    straight: Bits, left: Bits, right: Bits, own_before: Bits, enemy: Bits
) -> tuple[Bits, Bits, Bits]:
    """The three kinds of run, one row further on."""
    return (
        (straight | own_before) & enemy,
        (left | own_before) >> 1 & enemy,
        (right | own_before) << 1 & enemy,
    )


CONVENTIONS[Othello] = Conventions(
    "Othello", "othello", pgn=Pgn(), gtp=Gtp(passes_itself=True), has_transcripts=True, has_fixed_names=True
)
