"""Keeping a subtree from one move to the next."""

import numpy as np

from sparring._support.compiling import kernel
from sparring.games import copy_state
from sparring.search._trees.forest import ANSWERED, EDGES, NODES, Forest, tree_of
from sparring.search._trees.workspace import workspace_at


def has_root(forest: Forest, state: np.ndarray) -> bool:
    return bool(forest.used[0, NODES] and (forest.states[0, 0] == state).all())


def reroot(forest: Forest, address: int, state: np.ndarray) -> bool:
    """Make `state` the root of the first tree if it lies below its root. Otherwise return False."""
    count = int(forest.used[0, NODES])
    nodes = forest.nodes[0, :count]
    matches = (forest.states[0, :count] == state).all(axis=1) & (nodes["parent"] >= 0) & (nodes["weight"] > 0)
    if not matches.any():
        return False
    _keep_subtree(address, int(np.where(matches, nodes["visits"], -1).argmax()), np.full(count, -1))
    return True


@kernel
def _keep_subtree(address: int, new_root: int, moved_to: np.ndarray) -> None:
    """Slide the subtree to the front. A child comes after its parent, so one pass in order suffices."""
    tree = tree_of(workspace_at(address).forest, 0)
    node_count = edge_count = 0
    for node in range(new_root, len(moved_to)):
        if node != new_root and moved_to[tree.nodes[node].parent] < 0:
            continue
        moved_to[node] = node_count
        tree.nodes[node_count] = tree.nodes[node]
        copy_state(tree.states[node], tree.states[node_count])
        record = tree.nodes[node_count]
        if node == new_root:
            record.parent = record.parent_edge = -1
        else:
            record.parent = moved_to[record.parent]
            record.parent_edge = tree.nodes[record.parent].first_edge
            while tree.edges[record.parent_edge].child != node:
                record.parent_edge += 1
            tree.edges[record.parent_edge].child = node_count
        for index in range(record.edge_count):
            tree.edges[edge_count + index] = tree.edges[record.first_edge + index]
        record.first_edge = edge_count
        node_count, edge_count = node_count + 1, edge_count + record.edge_count
    tree.used[NODES], tree.used[ANSWERED], tree.used[EDGES] = node_count, node_count, edge_count
