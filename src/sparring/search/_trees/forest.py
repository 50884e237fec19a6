"""Preallocated trees, one for each root.

An edge's value is for the player who makes its move; a node's is for the player to move in it. In a game for
a score, every value counts the points from the root on.

The edges of a chance node are its outcomes, with their probabilities as priors. The network never sees it.
"""

from typing import NamedTuple

import numba
import numpy as np

from sparring._support.compiling import inlined
from sparring.games import Game, Scale
from sparring.search._fixed_depth import Stack, allocate_stack
from sparring.settings import MAX_LOOKAHEAD

NODE = np.dtype(
    [
        ("total", "f8"),  # the estimate, plus visits times value of each edge that may still be best
        ("weight", "i4"),  # how many values `total` sums; 0 while the node waits for the network
        ("visits", "i4"),  # simulations that went on through an edge
        ("pending", "i4"),  # simulations below it that wait for the network
        ("estimate", "f4"),  # the network's value
        ("value", "f4"),
        ("floor", "f4"),  # what its best certain move is worth, in a proving search
        ("banked", "f4"),  # in a game for one, what the points so far are worth
        ("phase", "f4"),  # 0..1, where a chance node begins to go through its outcomes
        ("first_edge", "i4"),
        ("parent", "i4"),
        ("parent_edge", "i4"),
        ("row", "i4"),  # where in the batch its evaluation will be; -1 if it waits for none
        ("edge_count", "i2"),
        ("distance", "i2"),  # moves to the end, once proven
        ("to_move", "i1"),
        ("proven", "?"),
        ("opened", "?"),
        ("rolls", "i1"),  # 0 where a player decides; else which chance node in a row it is
    ],
    align=True,
)
EDGE = np.dtype(
    [
        ("prior", "f4"),  # a logit until its node is opened
        ("value", "f4"),
        ("visits", "i4"),
        ("child", "i4"),  # -1 until it is made; a finished game never gets a node
        ("action", "i2"),
        ("pending", "i2"),
        ("distance", "i2"),
        ("exact", "?"),  # the value is certain
        ("refuted", "?"),  # a certain loss, which a proving search neither tries nor averages
    ],
    align=True,
)
# What `used` counts. Steps are calls of the rules; no node before `ANSWERED` waits for the network.
NODES, EDGES, STEPS, ANSWERED = range(4)
MOST_ROLLS = 3  # in a row that get nodes; an edge of the last holds one sample of all that follow
MEAN, ESTIMATE = range(2)


class Forest(NamedTuple):
    """All the trees, or with the first axis dropped, one of them. Node 0 is the root."""

    nodes: np.ndarray  # (roots, capacity)
    edges: np.ndarray  # (roots, capacity * actions); a node's legal moves lie together
    states: np.ndarray  # (roots, capacity, state_size)
    used: np.ndarray  # (roots, 4)
    mask: np.ndarray  # (actions,) scratch
    stack: Stack  # scratch for looking ahead
    odds: np.ndarray  # (outcomes,) scratch
    seed: np.ndarray  # (1,) for the chance nodes
    # A column for each seat and one more, or none if one value says it all; see `players.py`.
    node_values: np.ndarray  # (roots, capacity, 2, columns) the MEAN, and the network's ESTIMATE
    end_values: np.ndarray  # (roots, edges, columns) of the edges that end the game
    weights: np.ndarray  # (actions or outcomes,) scratch


class Scoring(NamedTuple):
    scale: Scale
    prove: bool
    lookahead: int  # moves; beyond 1 only when scoring a duel by outcome
    loss: float  # no result is worse


def allocate_forest(
    roots: int,
    capacity: int,
    action_count: int,
    state_size: int,
    outcome_count: int = 0,
    value_count: int = 1,
) -> Forest:
    width, columns = max(action_count, outcome_count), _columns(value_count)
    return Forest(
        np.empty((roots, capacity), NODE),
        np.empty((roots, capacity * width), EDGE),
        np.empty((roots, capacity, state_size), np.uint8),
        np.zeros((roots, 4), np.int64),
        np.empty(action_count, bool),
        allocate_stack(MAX_LOOKAHEAD, state_size, action_count),
        np.empty(outcome_count),
        np.zeros(1, np.uint64),
        np.empty((roots, capacity, 2, columns), np.float32),
        np.empty((roots, capacity * width, columns), np.float32),
        np.empty(width),
    )


def node_bytes(game: Game) -> int:
    values, edges = 4 * _columns(game.value_count), max(game.action_count, game.outcome_count)
    return NODE.itemsize + 2 * values + edges * (EDGE.itemsize + values) + game.state_size


def _columns(value_count: int) -> int:
    return value_count + 1 if value_count > 1 else 0


@inlined
def tree_of(forest: Forest, root: int) -> Forest:
    return Forest(
        forest.nodes[root],
        forest.edges[root],
        forest.states[root],
        forest.used[root],
        forest.mask,
        forest.stack,
        forest.odds,
        forest.seed,
        forest.node_values[root],
        forest.end_values[root],
        forest.weights,
    )


@numba.njit(inline="always")  # without reference counts, a true function may not return a view
def edges_of(tree: Forest, node: int) -> np.ndarray:
    first = tree.nodes[node].first_edge
    return tree.edges[first : first + tree.nodes[node].edge_count]
