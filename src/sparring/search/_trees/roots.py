"""The roots of the trees as arrays with a column for each action.

Among very many actions, the columns are instead each root's legal moves, so that the cost follows those.
"""

from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring._support.wasm.parts import Call, Part
from sparring.search._trees.forest import MEAN, Forest, edges_of, tree_of
from sparring.search._trees.players import is_certain, seat_count, values_after
from sparring.search._trees.tree import open_node, rank
from sparring.search._trees.workspace import workspace_at

_MOST_COLUMNS = 1500


class Roots(NamedTuple):
    """Each (roots, columns) but the last three."""

    priors: np.ndarray
    visits: np.ndarray
    action_values: np.ndarray
    playable: np.ndarray  # legal, and not proven worse than another move
    actions: np.ndarray  # of each column, or -1
    values: np.ndarray
    proven: np.ndarray  # the search has nothing left to find
    certain: np.ndarray  # and the value hangs on no other player's choice between equal moves


@inlined
def column_of(tree: Forest, index: int) -> int:
    """The column of the root's edge with this index."""
    return index if len(tree.mask) > _MOST_COLUMNS else edges_of(tree, 0)[index].action


def by_action(roots: Roots, columns: np.ndarray, action_count: int, blank: float = 0) -> np.ndarray:
    """(roots, actions)."""
    if action_count <= _MOST_COLUMNS:
        return columns
    spread = np.full((len(columns), action_count), blank, columns.dtype)
    rows, places = np.nonzero(roots.actions >= 0)
    spread[rows, roots.actions[rows, places]] = columns[rows, places]
    return spread


def read_roots(address: int, forest: Forest, count: int) -> Roots:
    action_count = len(forest.mask)
    columns = action_count if action_count <= _MOST_COLUMNS else forest.nodes["edge_count"][:count, 0].max()
    _read(address, roots := _blank_roots(count, columns))
    return roots


def exported_roots(address: int, action_count: int) -> Part:
    roots = _blank_roots(1, action_count)
    return roots._asdict() | {"read": Call(_read, (address, roots))}


def _blank_roots(count: int, columns: int) -> Roots:
    shape = count, columns
    return Roots(
        np.zeros(shape),
        np.zeros(shape, np.int32),
        np.full(shape, np.nan),
        np.zeros(shape, bool),
        np.full(shape, -1),
        np.empty(count, np.float32),
        np.empty(count, bool),
        np.empty(count, bool),
    )


@kernel
def _read(address: int, roots: Roots) -> None:
    forest = workspace_at(address).forest
    for root in range(len(roots.values)):
        tree = tree_of(forest, root)
        open_node(tree, 0)
        top, edges = tree.nodes[0], edges_of(tree, 0)
        roots.values[root], roots.proven[root] = top.value, top.proven
        roots.certain[root] = is_certain(tree, 0)
        best = -np.inf
        for index in range(len(edges)):
            if edges[index].exact:
                best = max(best, rank(edges[index]))
        for index in range(len(edges)):
            edge, column = edges[index], column_of(tree, index)
            roots.actions[root, column] = edge.action
            roots.priors[root, column], roots.visits[root, column] = edge.prior, edge.visits
            if edge.exact or edge.visits > 0:
                roots.action_values[root, column] = edge.value
            is_best = edge.exact and rank(edge) == best
            roots.playable[root, column] = is_best if top.proven else not edge.refuted


@kernel
def read_others_values(address: int, columns: np.ndarray, values: np.ndarray) -> None:
    """Fill `values` (roots, players) after the mover's, which is first, by the move in each of `columns`."""
    forest = workspace_at(address).forest
    for root in range(len(values)):
        tree = tree_of(forest, root)
        by_seat, edges = tree.node_values[0, MEAN], edges_of(tree, 0)
        for index in range(len(edges)):
            if column_of(tree, index) == columns[root] and (edges[index].exact or edges[index].visits > 0):
                by_seat = values_after(tree, index)
        for place in range(1, seat_count(tree)):
            values[root, place] = by_seat[(tree.nodes[0].to_move + place) % seat_count(tree)]


@kernel
def write_priors(address: int, priors: np.ndarray) -> None:
    forest = workspace_at(address).forest
    for root in range(len(priors)):
        tree = tree_of(forest, root)
        edges = edges_of(tree, 0)
        for index in range(len(edges)):
            edges[index].prior = priors[root, column_of(tree, index)]
