"""The roots of the trees as (roots, actions) arrays."""

from typing import NamedTuple

import numpy as np

from sparring._support.compiling import kernel
from sparring.search._trees.tree import edges_of, open_node, rank, tree_of
from sparring.search._trees.workspace import workspace_at


class Roots(NamedTuple):
    """Each (roots, actions) but the last two."""

    priors: np.ndarray
    visits: np.ndarray
    action_values: np.ndarray
    playable: np.ndarray  # legal, and not proven worse than another move
    values: np.ndarray
    proven: np.ndarray


def read_roots(address: int, count: int, action_count: int) -> Roots:
    shape = (count, action_count)
    roots = Roots(
        np.zeros(shape),
        np.zeros(shape, np.int32),
        np.full(shape, np.nan),
        np.zeros(shape, bool),
        np.empty(count, np.float32),
        np.empty(count, bool),
    )
    _read(address, roots)
    return roots


@kernel
def _read(address: int, roots: Roots) -> None:
    forest = workspace_at(address).forest
    for root in range(len(roots.values)):
        tree = tree_of(forest, root)
        open_node(tree, 0)
        top, edges = tree.nodes[0], edges_of(tree, 0)
        roots.values[root], roots.proven[root] = top.value, top.proven
        best = -np.inf
        for index in range(len(edges)):
            if edges[index].exact:
                best = max(best, rank(edges[index]))
        for index in range(len(edges)):
            edge = edges[index]
            roots.priors[root, edge.action], roots.visits[root, edge.action] = edge.prior, edge.visits
            if edge.exact or edge.visits > 0:
                roots.action_values[root, edge.action] = edge.value
            is_best = edge.exact and rank(edge) == best
            roots.playable[root, edge.action] = is_best if top.proven else not edge.refuted


@kernel
def write_priors(address: int, priors: np.ndarray) -> None:
    forest = workspace_at(address).forest
    for root in range(len(priors)):
        edges = edges_of(tree_of(forest, root), 0)
        for index in range(len(edges)):
            edges[index].prior = priors[root, edges[index].action]
