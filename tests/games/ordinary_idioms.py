"""Ordinary Python, a function for each kind. Each gives a number that depends on the state."""

import copy
import functools
import itertools
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

FIELDS = {
    "board": ("int8", (4, 4)),
    "cells": ("int8", (16,)),
    "marks": ("bool", (2, 4)),
    "kings": ("int8", (2, 2)),
    "turns": "int8",
}
STEPS = [(0, 1), (1, 0), (0, -1), (-1, 0)]
CORNERS = {0, 3, 12, 15}
EDGE = frozenset((row, column) for row in range(4) for column in range(4) if {row, column} & {0, 3})
LINES = [[0, 1, 2], [4, 5, 6, 7], [3, 6]]
NEIGHBOURS = {cell: [other for other in range(16) if abs(other - cell) in (1, 4)] for cell in range(16)}
RAYS = tuple(tuple(tuple((row, k) for k in range(column)) for column in range(4)) for row in range(4))
MOVES = [(a, b) for a in range(16) for b in NEIGHBOURS[a]]
ACTION_OF = {move: action for action, move in enumerate(MOVES)}
OVER = {(0, 2): 1, (2, 0): 1, (0, 1): None}
THROUGH = defaultdict(list, {1: [LINES[0]], 6: LINES[1:]})
KINDS = [("slide", 1), ("jump", 2.5)]
SETTINGS = {"size": 4, "steps": STEPS}
MASKS = [np.array([0, 1]), np.array([5, 6, 7])]
ROWS = np.arange(16).reshape(4, 4)
QUADRANTS = [np.s_[:2, :2], np.s_[2:, 1:]]
MAYBE_FROM = [(source, target) for source in (None, 3) for target in range(16)]
AHEAD, BOTH = (1,), (1, -1)


class Piece(IntEnum):
    EMPTY = 0
    MAN = auto()
    KING = auto()

    @property
    def worth(self):
        return 3 if self is Piece.KING else self.value


class Direction(Enum):
    UP = (-1, 0)
    RIGHT = (0, 1)


class Move(NamedTuple):
    source: int
    target: int = 0

    def length(self):
        return abs(self.target - self.source)


@dataclass(frozen=True)
class Jump:
    over: int
    to: int


JUMPS = [[Jump(1, 2), Jump(4, 8)], []]


class Shapes:
    side = 4

    @staticmethod
    def inside(row, column):
        return 0 <= row < Shapes.side and 0 <= column < Shapes.side


def tables(state):
    total = sum(state.cells[cell] for line in LINES for cell in line) + len(LINES[state.turns % 3])
    for down, right in STEPS:
        total += state.board[1 + down, 1 + right] * down
    total += sum(state.board[cell] for cell in RAYS[state.turns % 4][3])
    total += (
        LINES[-1][-1]
        + sum(LINES[state.turns % 3][1:])
        + SETTINGS["size"]
        + SETTINGS["steps"][state.turns % 4][0]
    )
    return total + (state.turns in CORNERS) + ((state.kings[0, 0], state.kings[0, 1]) not in EDGE)


def dicts(state):
    cell = state.turns
    total = sum(ACTION_OF[cell, other] + MOVES.index((other, cell)) for other in NEIGHBOURS[cell])
    total += ACTION_OF.get((cell, 5), -1) + len(THROUGH[cell]) + ((cell, 3) in ACTION_OF)
    over = OVER.get((cell % 3, 2 - cell % 3))
    if over is not None:
        total += state.cells[over]
    for source, targets in NEIGHBOURS.items():
        total += source * len(targets) * (state.cells[source] == 1)
    worth = {0: 0, 1: 10, 2: 30}
    return total + worth[state.cells[cell]] + sum(1 for line in THROUGH.get(cell, []) if line)


def generators(state):
    total = any(all(state.cells[cell] == 1 for cell in line) for line in LINES)
    total += min(state.cells[cell] for cell in LINES[1]) + max(state.cells[cell] + cell for cell in CORNERS)
    total += next((cell for cell in range(16) if state.cells[cell] == 2), -1)
    total += max((cell for cell in range(4) if state.cells[cell] == 1), default=-5)
    total += min(range(16), key=lambda cell: (state.cells[cell], -cell))
    return total + sorted(NEIGHBOURS[state.turns], key=lambda cell: state.cells[cell], reverse=True)[0]


def around(row, column):
    return [
        (row + down, column + right) for down, right in STEPS if Shapes.inside(row + down, column + right)
    ]


def own_cells(state, piece=Piece.MAN):
    if state.turns == 0:
        return []
    return [cell for cell in range(16) if state.cells[cell] == piece]


def gather(state, found, *, piece):
    for cell in own_cells(state, piece=piece):
        found.append(divmod(cell, 4))


def first_king(state):
    for cell in itertools.product(range(4), repeat=2):
        if state.board[cell] == 2:
            return cell
    return None


def helpers_with_lists(state):
    found = []
    gather(state, found, piece=2)
    total = len(own_cells(state)) + sum(len(around(*cell)) for cell in found)
    king = first_king(state)
    if king:
        total += state.board[king] + king[1]
    groups = [[] for _ in range(3)]
    for cell in reversed(range(16)):
        groups[state.cells[cell]].append(cell)
    first, *rest = [*groups[1], 7, 9]
    return total + first + len(rest) + (not groups[2])


def empty_cells(state):
    for cell, piece in enumerate(state.cells):
        if not piece:
            yield cell
    yield from LINES[2]


def flood(state, cell, seen):
    seen.add(cell)
    return 1 + sum(
        flood(state, other, seen) for other in NEIGHBOURS[cell] if other not in seen and state.cells[other]
    )


def paths(state, cell, path=()):
    longer = []
    for other in NEIGHBOURS[cell]:
        if other > cell and state.cells[other] == 1:
            longer += paths(state, other, path + (other,))  # noqa: RUF005
    return longer or [path]


def recursion_and_yield(state):
    return (
        sum(empty_cells(state))
        + flood(state, state.turns, set())
        + max(len(path) for path in paths(state, 0))
    )


def inner_functions(state):
    seen, queue = {(0, 0)}, deque([(0, 0)])

    def is_open(row, column):
        return state.board[row, column] != 2 and (row, column) not in seen

    def depth(cell):
        if cell >= 16 or state.cells[cell] == 0:
            return 0
        return 1 + depth(cell + 1)

    while queue:
        for cell in around(*queue.popleft()):
            if is_open(*cell):
                seen.add(cell)
                queue.append(cell)
    return len(seen) + depth(0)


def enums_and_records(state):
    total = sum(piece.value for piece in Piece) + Piece(state.cells[0]).worth
    total += (state.cells[1] == Piece.KING) + (Piece(state.cells[2]) in (Piece.MAN, Piece.KING))
    for direction in Direction:
        down, right = direction.value
        total += state.board[1 + down, 1 + right]
    match state.cells[3]:
        case Piece.MAN:
            total += 10
        case _:
            total += 20
    total += sum(state.cells[jump.over] * jump.to for jump in JUMPS[state.to_move])
    return total + Move(state.turns).length() + Move(2, target=5).target


def arrays(state):
    total = state.board[1].tolist().count(1) + len(state.board.tolist()[0]) + (0 in state.board)
    total += state.marks[state.to_move].sum() + state.marks[1, 2] + state.marks.any()
    total += int(np.all(state.cells[LINES[2]] == 1)) + state.cells[MASKS[state.to_move]].sum()
    total += (state.cells[ROWS[0]] == 1).any()
    total += (state.board > 0).all(axis=1).any()
    seen = np.zeros([4, 4], dtype=bool)
    seen[tuple(state.kings[0])] = True
    return total + np.count_nonzero(seen) + (tuple(state.kings[1]) == (1, 2)) + np.sum([state.turns, 2])


def copies(state):
    trial = copy.deepcopy(state)
    trial.board = np.rot90(state.board)
    trial.marks[0] = [True, False, True, True]
    trial.cells *= 2
    return trial.board[0, 1] + state.board[0, 1] + trial.cells[3] + trial.marks.sum()


@functools.cache
def distance(first, second):
    return abs(first - second)


def tuples_of_two_lengths(state):
    total = 0
    for step in BOTH if state.turns % 2 else AHEAD:
        total += distance(step, 3)
    steps = STEPS if state.to_move else ((1, 1), (1, -1))
    total += len(steps) + sum(a * b for a, b in itertools.combinations(LINES[1], 2))
    assert total > 0, f"{total} is too low"
    total += len(list(itertools.takewhile(lambda cell: state.cells[cell], range(16)))) + float(total > 9)
    return total + bin(state.turns).count("1")


def texts_and_counts(state):
    kind, worth = KINDS[state.to_move]
    counts = {}
    for piece in state.cells:
        counts[piece] = counts.get(piece, 0) + 1
    return (kind == "jump") + worth + max(counts.values()) + len(set(LINES[0]) & set(own_cells(state)))


@dataclass(frozen=True)
class Point:
    row: int
    column: int

    def __add__(self, other):
        return Point(self.row + other.row, self.column + other.column)

    @property
    def index(self):
        return 4 * self.row + self.column


def first_stone(cells):
    return next((piece for piece in cells if piece), None)


def none_and_mixed_sequences(state):
    total = (first_stone(state.cells[:2]) == 1) + (10 if first_stone(state.board[0, :1]) else 0)
    for cell in range(3) if state.to_move else np.flatnonzero(state.cells == 2):
        total += cell
    point = Point(0, 1)
    point += Point(*divmod(state.turns % 8, 4))
    match KINDS[state.to_move]:
        case ("slide", worth) if worth > 0:
            total += worth
        case _:
            total -= 1
    counts = Counter(state.cells.tolist())
    return total + point.index + counts[2] + counts[7] + MAYBE_FROM.index((None, state.turns))


def slices_and_masks(state):
    board = state.board.copy()
    board[board == 1] = 5
    board[QUADRANTS[state.to_move]] = 3
    cells = {tuple(cell) for cell in np.argwhere(board == 5)}
    both = np.array([board == 5, board == 3], dtype=float)
    return np.trace(board) + len(cells & EDGE) + both.sum() + sum(np.unravel_index(state.turns, (4, 2, 2)))


def ranges_and_mixed_operands(state):
    row = range(2, 30, 3) if state.to_move else range(16, 0, -2)
    totals = state.kings[0].copy()
    totals += [state.turns, 1]
    corner = np.s_[state.to_move : state.to_move + 2, :3]
    found = row[state.turns % 8] + row[-1] + sum(row[1::2]) + row.index(14)
    return found + totals.sum() + state.board[corner].sum() + (state.board[0] == [0, 1, 2, 0]).sum()


def much_memory(state):
    return sum(len(list(range(state.turns + 3000))) for _ in range(20))


IDIOMS = [
    tables,
    dicts,
    generators,
    helpers_with_lists,
    recursion_and_yield,
    inner_functions,
    enums_and_records,
    arrays,
    copies,
    tuples_of_two_lengths,
    texts_and_counts,
    none_and_mixed_sequences,
    slices_and_masks,
    ranges_and_mixed_operands,
    much_memory,
]
