"""Hex's planes `distances`: how far each player is from joining its edges, and through which cells.

The measure is the two-distance of van Rijswijck, "Computer Hex: Are Bees Better Than Fruitflies?" (2000).
An empty cell is one further from an edge than its second nearest neighbour, since the opponent can block
the nearest. Cells that touch one chain of the player's stones are neighbours.
"""

import numpy as np

from sparring.games._rules import State

BY_COLOUR = 2  # the first player's stones and the second's, after the mover's and the opponent's
AT_AN_EDGE = 4  # those of them that are joined to one of their edges
SECOND_TO_MOVE, MAY_SWAP, ONES = 6, 7, 8
PATHS = 9  # for the mover and the opponent: the cells whose path is longer than the best by each of DETOURS
LENGTHS = 15  # for both: the length of the best path
PLANE_COUNT = 17
DETOURS = (0, 1, 3)


def mark_chains(state: State, planes: np.ndarray) -> np.ndarray:
    """`planes` is (PLANE_COUNT, cells). Returns each cell's root in the forest of links, or -1 if empty."""
    cells = planes.shape[1]
    roots = np.full(cells, -1, np.int16)
    for cell in range(cells):
        stone = state.board.flat[cell]
        if stone:
            root = cell
            while state.links[root] != root:
                root = state.links[root]
            roots[cell] = root
            planes[BY_COLOUR + stone - 1, cell] = 1
            planes[AT_AN_EDGE + stone - 1, cell] = root >= cells
    return roots


def mark_paths(state: State, neighbours: np.ndarray, roots: np.ndarray, planes: np.ndarray) -> None:
    """`neighbours` is (cells, 6). Beyond the board they are the four edges, numbered after the cells."""
    cells, size = len(neighbours), len(state.board)
    for side in range(2):
        player = state.to_move ^ side
        touched, firsts, followers = _chains_touched(state, neighbours, roots, player)
        lengths = np.zeros(cells, np.int16)  # of the best path through each cell
        for edge in range(cells + 2 * player, cells + 2 * player + 2):
            lengths += _two_distances(neighbours, roots, touched, firsts, followers, edge, 2 * size)
        best = min(lengths.min(), 2 * size)
        for cell in range(cells):
            for number in range(len(DETOURS)):
                longest = min(best + DETOURS[number], 2 * size)
                planes[PATHS + len(DETOURS) * side + number, cell] = lengths[cell] <= longest
            planes[LENGTHS + side, cell] = best / 8


def _chains_touched(
    state: State, neighbours: np.ndarray, roots: np.ndarray, player: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The player's chain or edge at each of an empty cell's six sides (cells * 6,), or -1.

    The sides that touch one chain are also linked in a list: `firsts` by chain, `followers` by side.
    """
    cells = len(neighbours)
    touched = np.full(6 * cells, -1, np.int16)
    firsts, followers = np.full(cells + 4, -1, np.int16), np.empty(6 * cells, np.int16)
    for cell in range(cells):
        if roots[cell] >= 0:
            continue
        for direction in range(6):
            other = neighbours[cell, direction]
            if other >= cells and (other - cells) // 2 == player:
                chain = other
            elif other < cells and state.board.flat[other] == 1 + player:
                chain = roots[other]
            else:
                continue
            place = 6 * cell + direction
            touched[place], followers[place] = chain, firsts[chain]
            firsts[chain] = place
    return touched, firsts, followers


def _two_distances(
    neighbours: np.ndarray,
    roots: np.ndarray,
    touched: np.ndarray,
    firsts: np.ndarray,
    followers: np.ndarray,
    edge: int,
    unreached: int,
) -> np.ndarray:
    """(cells,) from one edge, by a breadth-first search that enters a cell when it is met a second time."""
    cells = len(neighbours)
    distances = np.full(cells, unreached, np.int16)
    met_from = np.full(cells + 4, -1, np.int16)  # for a cell or a chain; -2 once it has been met twice
    queue, queued = np.empty(cells, np.int16), 0
    place = firsts[edge]
    while place >= 0:
        if met_from[place // 6] == -1:
            met_from[place // 6], distances[place // 6], queue[queued] = -2, 1, place // 6
            queued += 1
        place = followers[place]
    met_from[edge] = -2

    def meet(cell: int, source: int, queued: int) -> int:
        """Returns the queue's new length. Numba inlines it here; a call would count references."""
        if met_from[cell] == -1:
            met_from[cell] = source
        elif met_from[cell] != -2 and met_from[cell] != source:
            met_from[cell], distances[cell], queue[queued] = -2, distances[source] + 1, cell
            queued += 1
        return queued

    done = 0
    while done < queued:
        cell = queue[done]
        done += 1
        for direction in range(6):
            other, chain = neighbours[cell, direction], touched[6 * cell + direction]
            if other < cells and roots[other] < 0:
                queued = meet(other, cell, queued)
            elif chain >= 0 and met_from[chain] != -2 and met_from[chain] != cell:
                met_from[chain] = cell if met_from[chain] == -1 else -2
                place = firsts[chain]
                while place >= 0:
                    queued = meet(place // 6, cell, queued)
                    place = followers[place]
    return distances
