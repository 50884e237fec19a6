"""Leaves on their way to the evaluator and back, and the cache that spares it repeats."""

import math

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring._support.errors import NOT_A_NUMBER, EvaluatorError
from sparring._support.vectors import address as address_of_array
from sparring.games import fill_planes, hash_planes, mix, pointer_to
from sparring.search._trees.forest import ANSWERED, NODES, Forest, edges_of, tree_of
from sparring.search._trees.players import follow_visits, note_estimates
from sparring.search._trees.tree import back_up, from_root, plant
from sparring.search._trees.workspace import Cache, Workspace, workspace_at


@inlined
def _hash(planes: np.ndarray, mask: np.ndarray) -> np.uint64:
    key = hash_planes(planes)
    for action in range(len(mask)):
        if mask[action]:
            key = mix(key, np.uint64(action))
    return max(key, np.uint64(1))


@inlined
def _slot(cache: Cache, key: np.uint64) -> np.uint64:
    return key & np.uint64(len(cache.keys) - 1)


@inlined
def _set_evaluation(work: Workspace, tree: Forest, node: int, logits: np.ndarray, values: np.ndarray) -> None:
    record, edges, scoring = tree.nodes[node], edges_of(tree, node), work.scoring
    for index in range(len(edges)):
        edges[index].prior = logits[np.uint16(edges[index].action)]
    if len(logits) > len(tree.mask):  # action values follow the logits
        for index in range(len(edges)):
            if not edges[index].exact:
                edges[index].value = from_root(
                    tree, scoring, logits[len(tree.mask) + edges[index].action], record.banked
                )
    value = np.float32(from_root(tree, scoring, values[0], record.banked))
    record.estimate = record.total = value
    record.value, record.weight, record.row = max(value, record.floor), 1, -1
    note_estimates(tree, node, values)
    follow_visits(tree, work.rules, node)


@inlined
def look_up(work: Workspace, tree: Forest, node: int) -> bool:
    """Ask for the evaluation of the node that was just made. True if it must wait; False if cached."""
    leaves, cache = work.leaves, work.cache
    row = leaves.rows[0]
    fill_planes(work.rules, tree.states[node], leaves.planes[row])
    if len(cache.keys):
        key = _hash(leaves.planes[row], tree.mask)
        slot = _slot(cache, key)
        if cache.keys[slot] != key:
            cache.keys[slot], cache.rows[slot], leaves.keys[row] = key, row, key
        elif cache.rows[slot] < 0:
            _set_evaluation(work, tree, node, cache.logits[slot], cache.values[slot])
            return False
        row = cache.rows[slot]
    if row == leaves.rows[0]:
        leaves.rows[0] += 1
        leaves.states[row] = address_of_array(tree.states[node])
        for action in range(len(tree.mask)):
            leaves.legal[row, action] = tree.mask[action]
    tree.nodes[node].row = row
    return True


@inlined
def accept_answers(work: Workspace) -> None:
    """Check the evaluator's answers, cache them, and empty the batch. They stay there to be delivered."""
    leaves, cache = work.leaves, work.cache
    rows, logits, sound = leaves.rows[0], pointer_to(leaves.logits, np.float32), True
    for index in range(rows * leaves.logits.shape[1]):
        sound &= logits[index] < np.float32(np.inf)  # -inf is a probability of 0
    for index in range(rows * leaves.values.shape[1]):
        sound &= math.isfinite(pointer_to(leaves.values, np.float32)[index])
    if not sound:
        raise EvaluatorError(NOT_A_NUMBER)
    leaves.rows[0] = 0
    if len(cache.keys) == 0:
        return
    for row in range(rows):
        slot = _slot(cache, leaves.keys[row])
        if cache.keys[slot] == leaves.keys[row]:
            cache.rows[slot] = -1
            for place in range(leaves.values.shape[1]):
                cache.values[slot, place] = leaves.values[row, place]
            for action in range(leaves.logits.shape[1]):
                cache.logits[slot, action] = leaves.logits[row, action]


@inlined
def deliver(work: Workspace, tree: Forest, backs_up: bool) -> None:
    """Hand the answers to this tree's nodes that wait. One tree at a time suits the processor's cache."""
    for node in range(tree.used[ANSWERED], tree.used[NODES]):
        record = tree.nodes[node]
        if record.row >= 0:
            _set_evaluation(work, tree, node, work.leaves.logits[record.row], work.leaves.values[record.row])
            if backs_up:
                pending = tree.edges[record.parent_edge].pending
                back_up(tree, work.rules, work.scoring, record.parent, record.parent_edge, pending)
    tree.used[ANSWERED] = tree.used[NODES]


@kernel
def plant_all(address: int, states: np.ndarray) -> int:
    """Returns the rows to evaluate, as each kernel that asks for evaluations does."""
    work = workspace_at(address)
    for root in range(len(states)):
        tree = tree_of(work.forest, root)
        plant(tree, work.rules, work.scoring, states[root])
        if not tree.nodes[0].proven:
            look_up(work, tree, 0)
    return work.leaves.rows[0]


@kernel
def deliver_to_roots(address: int, roots: int) -> None:
    work = workspace_at(address)
    accept_answers(work)
    for root in range(roots):
        deliver(work, tree_of(work.forest, root), False)
