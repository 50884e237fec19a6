"""Go's planes `komi`: the komi, and what a small network would take long to count for itself."""

import numpy as np

from sparring.games._rules import State

# The mover's plane comes before the opponent's.
STONES = 0
LIBERTIES = 2  # stones whose chain has 1, 2 and 3 liberties
ILLEGAL = 5
LAST_MOVES = 6  # the newest stone, and the one before
AREA = 8  # as the board would be scored now
LIBERTIES_AFTER = 10  # for each player: points where a stone would have at most 1 liberty, and 2
PASSED, ONES, KOMI, PLANE_COUNT = 14, 15, 16, 17
KOMI_SCALE = 12  # of the komi's share of the board, which any size can read. Much less is overlooked.


def mark_liberties(state: State, neighbours: np.ndarray, planes: np.ndarray) -> None:
    """`planes` is (PLANE_COUNT, points)."""
    board = state.board.flat
    liberties = _first_liberties(state, neighbours)
    found = np.empty(4, np.int16)
    for point in range(len(neighbours)):
        if board[point]:
            count = liberties[state.chain[point], 0]
            if count <= 3:
                planes[LIBERTIES + count - 1, point] = 1
            continue
        for side in range(2):
            stone = 1 + (state.to_move ^ side)
            count = _liberties_after(state, neighbours, liberties, point, stone, found)
            if count <= 2:
                planes[LIBERTIES_AFTER + 2 * side + (count == 2), point] = 1


def _first_liberties(state: State, neighbours: np.ndarray) -> np.ndarray:
    """(points, 5) by chain: how many liberties it has, up to four, and then those points."""
    board = state.board.flat
    liberties = np.zeros((len(neighbours), 5), np.int16)
    for point in range(len(neighbours)):
        if board[point]:
            continue
        for index in range(4):
            other = neighbours[point, index]
            if other < 0 or board[other] == 0:
                continue
            chain = state.chain[other]
            count = liberties[chain, 0]
            if count == 0 or (count < 4 and liberties[chain, count] != point):
                liberties[chain, 0] = count + 1
                liberties[chain, count + 1] = point
    return liberties


def _liberties_after(
    state: State, neighbours: np.ndarray, liberties: np.ndarray, point: int, stone: int, found: np.ndarray
) -> int:
    """The liberties of a stone played here, up to three. Only captured stones next to it count."""
    board, count = state.board.flat, 0
    for index in range(4):
        other = neighbours[point, index]
        if other < 0:
            continue
        if board[other] == stone:
            chain = state.chain[other]
            for place in range(liberties[chain, 0]):
                if liberties[chain, 1 + place] != point:
                    count = _add_new(found, count, liberties[chain, 1 + place])
        elif board[other] == 0 or liberties[state.chain[other], 0] == 1:
            count = _add_new(found, count, other)
    return count


def _add_new(found: np.ndarray, count: int, point: int) -> int:
    for index in range(count):
        if found[index] == point:
            return count
    found[count] = point
    return min(count + 1, 3)


def mark_last_moves(state: State, planes: np.ndarray) -> None:
    for point in range(planes.shape[1]):
        before, earlier = state.past[point] & 3, state.past[point] >> 2 & 3
        planes[LAST_MOVES, point] = state.board.flat[point] != 0 and before == 0
        planes[LAST_MOVES + 1, point] = before != 0 and earlier == 0
