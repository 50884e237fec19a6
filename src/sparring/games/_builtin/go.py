"""Go under area scoring, as in the Tromp-Taylor rules but without suicide.

Each chain keeps its stones in a ring, and the count, sum and sum of squares of its liberties (each counted
once for every stone that it touches). So captures and ataris are known without a flood fill.
"""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from sparring._support.errors import unknown
from sparring._support.specs import BoardSize, board_sides, require_range
from sparring.games._builtin.go_planes import (
    AREA,
    ILLEGAL,
    KOMI,
    KOMI_SCALE,
    ONES,
    PASSED,
    PLANE_COUNT,
    mark_last_moves,
    mark_liberties,
)
from sparring.games._builtin.go_starts import with_komi_and_handicap
from sparring.games._builtin.repetition import HISTORY, zobrist_keys
from sparring.games._builtin.stones import StoneRules, mark, side
from sparring.games._conventions import CONVENTIONS, Conventions, Gtp, Sgf
from sparring.games._rules import Drawing, Planes, State, draw_stones, end_by_lead
from sparring.games._symmetries import SQUARE

KoRule = Literal["positional", "simple"]
_COLUMNS = "ABCDEFGHJKLMNOPQRST"


class Go(StoneRules):
    """Surround the larger area; two passes end the game."""

    name = "go"
    plane_count = 10
    board_symmetries: Sequence[str] = SQUARE
    size_options = ("size",)
    lenient_options = ("komi", "ko")
    action_log = "log"

    def __init__(self, size: BoardSize = 9, komi: float = 7.5, ko: KoRule = "positional") -> None:
        rows, columns = board_sides(size)
        for length in (rows, columns):
            require_range("go size", length, 5, 19)
        require_range("go komi", komi, -rows * columns, rows * columns)
        if ko not in get_args(KoRule):
            raise unknown("ko rule", ko, get_args(KoRule))
        if rows != columns:
            self.board_symmetries = ("mirror", "flip")
        self.size, self.komi, self.superko = size, komi, ko == "positional"
        self.points = self.pass_action = rows * columns
        self.board_shape = (rows, columns)
        self.action_count, self.max_moves = self.points + 1, 2 * self.points
        self.max_margin, self.margin_unit = self.points + abs(komi), (rows + columns) // 2
        self.filter_bits = 1 << (8 * self.max_moves).bit_length()
        by_point = (self.points,)
        self.fields = {
            "hash": "uint64",
            "ko_point": "int16",  # 1 + the point that the simple ko rule forbids, or 0
            "passes": "int8",
            "board": ("int8", self.board_shape),
            "past": ("uint16", by_point),  # the last eight boards, two bits each
            "chain": ("int16", by_point),  # the stone that stands for this one's chain
            "next_stone": ("int16", by_point),
            "liberties": ("int16", by_point),
            "liberty_sum": ("int32", by_point),
            "liberty_squares": ("int32", by_point),
            "log": ("int16", (self.max_moves - 1,)),  # the last move of all needs no entry
            "extra_komi": "int16",  # of self-play's varied starts, and for a handicap
            "hashes": ("uint64", (self.max_moves + 1 if self.superko else 1,)),  # of the board after each ply
            "seen": ("uint8", (self.filter_bits // 8 if self.superko else 1,)),  # a bit each: a quick "no"
        }
        grid = np.pad(np.arange(self.points).reshape(rows, columns), 1, constant_values=-1)
        around = (grid[:-2, 1:-1], grid[2:, 1:-1], grid[1:-1, :-2], grid[1:-1, 2:])
        self.neighbours = np.stack(around, axis=-1).reshape(self.points, 4)  # -1 off the board
        self.stone_keys = zobrist_keys(b"go", (3, self.points))

    def start(self, state: State) -> None:
        state.seen[0] = 1  # the empty board

    def legal(self, state: State, mask: np.ndarray) -> None:
        for action in range(self.action_count):
            mask[action] = self.allows(state, action)

    def allows(self, state: State, action: int) -> bool:
        if action == self.pass_action:
            return True
        board, own = state.board.flat, 1 + state.to_move
        if board[action] != 0 or action + 1 == state.ko_point:
            return False
        breathes = captures = False
        for index in range(4):
            other = self.neighbours[action, index]
            if other < 0:
                continue
            if board[other] == 0:
                breathes = True
            elif board[other] == own:
                breathes |= not _in_atari(state, state.chain[other])
            else:
                captures |= _in_atari(state, state.chain[other])
        if not (breathes or captures) or not self.superko:
            return breathes or captures
        after = state.hash ^ self.stone_keys[own, action]
        return not self.has_occurred(state, after ^ self.captured_keys(state, action) if captures else after)

    def captured_keys(self, state: State, point: int) -> np.uint64:
        """The hash of the stones that a move would capture."""
        keys, enemy = np.uint64(0), 2 - state.to_move
        for index in range(4):
            other = self.neighbours[point, index]
            if other < 0 or state.board.flat[other] != enemy or not _in_atari(state, state.chain[other]):
                continue
            counted = False
            for earlier in self.neighbours[point, :index]:
                counted |= (
                    earlier >= 0
                    and state.board.flat[earlier] != 0
                    and state.chain[earlier] == state.chain[other]
                )
            stone = other
            while not counted:
                keys ^= self.stone_keys[enemy, stone]
                stone = state.next_stone[stone]
                counted = stone == other
        return keys

    def has_occurred(self, state: State, key: np.uint64) -> bool:
        bit = np.int64(key & np.uint64(self.filter_bits - 1))
        matches = 0
        if state.seen[bit >> 3] >> (bit & 7) & 1:
            for ply in range(state.ply + 1):
                matches += state.hashes[ply] == key
        return matches > 0

    def play(self, state: State, action: int) -> None:
        for point in range(self.points):
            state.past[point] = (state.past[point] << 2 | state.board.flat[point]) & 0xFFFF
        if state.ply < len(state.log):
            state.log[state.ply] = action
        state.ko_point = 0
        state.passes = state.passes + 1 if action == self.pass_action else 0
        if action != self.pass_action:
            self.place(state, action)
        if self.superko:
            state.hashes[state.ply + 1] = state.hash
            bit = np.int64(state.hash & np.uint64(self.filter_bits - 1))
            state.seen[bit >> 3] |= 1 << (bit & 7)
        state.to_move = 1 - state.to_move
        if state.passes == 2 or state.ply + 1 == self.max_moves:
            end_by_lead(state, self.margin(state))

    def place(self, state: State, point: int) -> None:
        board, own = state.board.flat, 1 + state.to_move
        board[point] = own
        state.hash ^= self.stone_keys[own, point]
        state.chain[point] = state.next_stone[point] = point
        state.liberties[point] = state.liberty_sum[point] = state.liberty_squares[point] = 0
        for index in range(4):
            other = self.neighbours[point, index]
            if other >= 0 and board[other] == 0:
                _count_liberty(state, point, other, 1)
            elif other >= 0:
                _count_liberty(state, state.chain[other], point, -1)
        captured = last_captured = 0
        for index in range(4):
            other = self.neighbours[point, index]
            if other < 0 or board[other] == 0:
                continue
            if board[other] != own and state.liberties[state.chain[other]] == 0:
                captured, last_captured = captured + self.remove_chain(state, other), other
            elif board[other] == own and state.chain[other] != state.chain[point]:
                _merge(state, state.chain[other], state.chain[point])
        if captured == 1 and state.next_stone[point] == point and state.liberties[point] == 1:
            state.ko_point = 1 + last_captured

    def remove_chain(self, state: State, first: int) -> int:
        board, stone, count = state.board.flat, first, 0
        while count == 0 or stone != first:
            state.hash ^= self.stone_keys[board[stone], stone]
            board[stone] = 0
            for index in range(4):
                other = self.neighbours[stone, index]
                if other >= 0 and board[other] == 1 + state.to_move:
                    _count_liberty(state, state.chain[other], stone, 1)
            stone, count = state.next_stone[stone], count + 1
        return count

    def margin(self, state: State) -> float:
        """Stones, and empty points that reach one colour only, less komi. Dead stones count as alive."""
        reach = self.colours_reached(state)
        lead = -self.komi - state.extra_komi
        for point in range(self.points):
            lead += side(reach[point], 0)
        lead = min(max(lead, -self.max_margin), self.max_margin)  # extra komi could take it beyond
        return -lead if state.to_move else lead

    def colours_reached(self, state: State) -> np.ndarray:
        """(points,) with bit 0 for Black and bit 1 for White. A stone reaches only its own colour."""
        reach = np.empty(self.points, np.int8)
        for point in range(self.points):
            reach[point] = state.board.flat[point]
        changed, step = True, 1
        while changed:
            changed = False
            for point in range(0 if step > 0 else self.points - 1, self.points if step > 0 else -1, step):
                if state.board.flat[point] == 0:
                    before = reach[point]
                    for index in range(4):
                        if self.neighbours[point, index] >= 0:
                            reach[point] |= reach[self.neighbours[point, index]]
                    changed |= reach[point] != before
            step = -step
        return reach

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Stones (2), those in atari (2), the board before (2), illegal points, colour, a pass, ones."""
        self.observe_sides(state, planes)
        flat = planes.flat
        for point in range(self.points):
            stone, before = state.board.flat[point], state.past[point] & 3
            if stone == 0:
                flat[6 * self.points + point] = not self.allows(state, point)
            elif _in_atari(state, state.chain[point]):
                flat[(2 + (stone != 1 + state.to_move)) * self.points + point] = 1
            if before:
                flat[(4 + (before != 1 + state.to_move)) * self.points + point] = 1
        planes[7], planes[8], planes[9] = state.to_move, state.passes > 0, 1

    def observe_komi(self, state: State, planes: np.ndarray) -> None:
        """Stones (2), those with 1, 2 and 3 liberties, illegal points, the last two moves, area (2),
        points that would leave each side 1 and 2 liberties (4), a pass, ones, the mover's komi.
        """
        self.observe_sides(state, planes)
        by_point = planes.reshape(PLANE_COUNT, self.points)
        mark_liberties(state, self.neighbours, by_point)
        mark_last_moves(state, by_point)
        reach = self.colours_reached(state)
        komi = (self.komi + state.extra_komi) * (1 if state.to_move else -1)
        for point in range(self.points):
            by_point[ILLEGAL, point] = state.board.flat[point] == 0 and not self.allows(state, point)
            by_point[AREA, point] = reach[point] == 1 + state.to_move
            by_point[AREA + 1, point] = reach[point] == 2 - state.to_move
            by_point[PASSED, point] = state.passes > 0
            by_point[ONES, point] = 1
            by_point[KOMI, point] = KOMI_SCALE * komi / self.points

    def observe_klent(self, state: State, planes: np.ndarray) -> None:
        """Own stones and the opponent's, on each of the last eight boards; then the colour to move."""
        self.observe_sides(state, planes)
        flat = planes.flat
        for age in range(1, HISTORY):
            for point in range(self.points):
                stone = state.past[point] >> 2 * (age - 1) & 3
                flat[2 * age * self.points + point] = stone == 1 + state.to_move
                flat[(2 * age + 1) * self.points + point] = stone == 2 - state.to_move
        planes[2 * HISTORY] = state.to_move

    def observe_qzero(self, state: State, planes: np.ndarray) -> None:
        """Black is -1, White 1 and the ko point 0.5; then the colour to move."""
        for point in range(self.points):
            planes.flat[point] = 0.5 if point + 1 == state.ko_point else side(state.board.flat[point], 1)
        planes[1] = state.to_move

    def observe_go_exploit(self, state: State, planes: np.ndarray) -> None:
        """Black stones, white ones, empty points, and the colour to move."""
        for plane, stone in enumerate((1, 2, 0)):
            mark(state.board, stone, planes[plane])
        planes[3] = state.to_move

    def other_planes(self) -> dict[str, Planes]:
        komi = Planes(PLANE_COUNT, self.observe_komi, binary=True, scalar_count=1, ownership=(AREA, AREA + 1))
        return super().other_planes() | {
            "komi": komi._replace(suits="resnet", shown_options=("komi",)),
            "klent": Planes(2 * HISTORY + 1, self.observe_klent, binary=True),
            "qzero": Planes(2, self.observe_qzero, levels=(-1, 0, 0.5, 1)),
            "go-exploit": Planes(4, self.observe_go_exploit, binary=True),
        }

    def varied_starts(self, game: Any, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return with_komi_and_handicap(game, states, rng)

    def move_name(self, state: State, action: int) -> str:
        rows, columns = self.board_shape
        row, column = divmod(action, columns)
        return "pass" if action == self.pass_action else f"{_COLUMNS[column]}{rows - row}"

    def draw(self, state: State) -> Drawing:
        rows, columns = self.board_shape
        return draw_stones(
            state.board,
            row_labels=[str(rows - row) for row in range(rows)],
            column_labels=list(_COLUMNS[:columns]),
            layout="points",
            notes=[f"X is Black; komi {self.komi:g}"],
        )


def _in_atari(state: State, chain: int) -> bool:
    """Numbers are all equal just when their count times their sum of squares is their sum squared."""
    total = np.int64(state.liberty_sum[chain])
    return np.int64(state.liberties[chain]) * state.liberty_squares[chain] == total * total


def _count_liberty(state: State, chain: int, point: int, change: int) -> None:
    state.liberties[chain] += change
    state.liberty_sum[chain] += change * point
    state.liberty_squares[chain] += change * point * point


def _merge(state: State, kept: int, joining: int) -> None:
    state.liberties[kept] += state.liberties[joining]
    state.liberty_sum[kept] += state.liberty_sum[joining]
    state.liberty_squares[kept] += state.liberty_squares[joining]
    stone = joining
    while state.chain[stone] != kept:
        state.chain[stone] = kept
        stone = state.next_stone[stone]
    state.next_stone[kept], state.next_stone[joining] = state.next_stone[joining], state.next_stone[kept]


CONVENTIONS[Go] = Conventions("Go", "go", sgf=Sgf(1, 19), gtp=Gtp(), is_editable=True, has_fixed_names=True)
