"""The batch of leaves on its way to the evaluator, and the cache that spares it repeats."""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.games._batch import hash_planes, mix
from sparring.games._calls import RuleTable, fill_planes
from sparring.search._tree import Forest, Scoring, back_up, edges_of, mark_pending, plant, tree_of

ROWS, WAITING = 0, 1  # what `counts` counts: distinct positions, and the nodes that wait for them
_CACHE_BYTES = 32 << 20
_MIN_PRIOR = 1e-30  # keeps the logarithm of every legal move's prior finite


class Leaves(NamedTuple):
    planes: np.ndarray  # (capacity, planes, rows, columns)
    legal: np.ndarray  # (capacity, actions)
    keys: np.ndarray  # (capacity,) a hash of both
    waiting: np.ndarray  # (capacity, 3): root, node, row
    counts: np.ndarray  # (2,)


class Cache(NamedTuple):
    """A direct-mapped table, keyed by all that the evaluator sees. With no slots it is off."""

    keys: np.ndarray  # (slots,) 0 where empty
    rows: np.ndarray  # (slots,) the row of the batch that will fill the slot; -1 once it is filled
    logits: np.ndarray  # (slots, actions)
    values: np.ndarray  # (slots,)


def allocate_leaves(capacity: int, planes_shape: tuple[int, ...], action_count: int) -> Leaves:
    return Leaves(
        np.empty((capacity, *planes_shape), np.float32),
        np.empty((capacity, action_count), bool),
        np.empty(capacity, np.uint64),
        np.empty((capacity, 3), np.int32),
        np.zeros(2, np.int64),
    )


def leaf_bytes(planes_shape: tuple[int, ...], action_count: int) -> int:
    return 4 * math.prod(planes_shape) + 5 * action_count + 24  # with the evaluator's answer


def allocate_cache(action_count: int, enabled: bool) -> Cache:
    slots = 1 << min(17, int(math.log2(_CACHE_BYTES / (4 * action_count + 16)))) if enabled else 0
    return Cache(
        np.zeros(slots, np.uint64),
        np.empty(slots, np.int32),
        np.empty((slots, action_count), np.float32),
        np.empty(slots, np.float32),
    )


@inlined
def _hash(planes: np.ndarray, edges: np.ndarray) -> np.uint64:
    key = hash_planes(planes)
    for index in range(len(edges)):
        key = mix(key, np.uint64(edges[index].action))
    return max(key, np.uint64(1))


@inlined
def _slot(cache: Cache, key: np.uint64) -> int:
    return np.int64(key & np.uint64(len(cache.keys) - 1))


@inlined
def _set_evaluation(tree: Forest, node: int, logits: np.ndarray, value: float) -> None:
    """Priors are the softmax over the legal moves alone."""
    edges = edges_of(tree, node)
    highest = np.float32(-1e30)
    for index in range(len(edges)):
        highest = max(highest, logits[edges[index].action])
    total = np.float32(0)
    for index in range(len(edges)):
        edges[index].prior = max(math.exp(logits[edges[index].action] - highest), np.float32(_MIN_PRIOR))
        total += edges[index].prior
    for index in range(len(edges)):
        edges[index].prior /= total
    record = tree.nodes[node]
    record.estimate = record.total = value
    record.value, record.weight = max(value, record.floor), 1


@inlined
def look_up(tree: Forest, rules: RuleTable, leaves: Leaves, cache: Cache, root: int, node: int) -> bool:
    """Ask for the evaluation of the node that was just made. True if it must wait; False if cached."""
    row = leaves.counts[ROWS]
    fill_planes(rules, tree.states[node], leaves.planes[row])
    if len(cache.keys):
        key = _hash(leaves.planes[row], edges_of(tree, node))
        slot = _slot(cache, key)
        if cache.keys[slot] != key:
            cache.keys[slot], cache.rows[slot], leaves.keys[row] = key, row, key
        elif cache.rows[slot] < 0:
            _set_evaluation(tree, node, cache.logits[slot], cache.values[slot])
            return False
        row = cache.rows[slot]
    if row == leaves.counts[ROWS]:
        leaves.counts[ROWS] += 1
        for action in range(len(tree.mask)):
            leaves.legal[row, action] = tree.mask[action]
    entry = leaves.waiting[leaves.counts[WAITING]]
    entry[0], entry[1], entry[2] = root, node, row
    leaves.counts[WAITING] += 1
    return True


@inlined
def end_simulation(tree: Forest, scoring: Scoring, node: int, edge: int, waits: bool) -> None:
    """End a simulation at `edge`: now, or when the evaluator has answered."""
    if waits:
        mark_pending(tree, node, edge)
    else:
        back_up(tree, scoring, node, edge, 0)


@kernel
def plant_all(
    forest: Forest, rules: RuleTable, scoring: Scoring, leaves: Leaves, cache: Cache, states: np.ndarray
) -> None:
    for root in range(len(states)):
        tree = tree_of(forest, root)
        plant(tree, rules, scoring, states[root])
        if not tree.nodes[0].proven:
            look_up(tree, rules, leaves, cache, root, 0)


@kernel
def receive(
    forest: Forest,
    scoring: Scoring,
    leaves: Leaves,
    cache: Cache,
    logits: np.ndarray,
    values: np.ndarray,
    backs_up: bool,
) -> None:
    """Hand the evaluator's answers to the nodes that wait, and empty the batch."""
    for row in range(leaves.counts[ROWS] if len(cache.keys) else 0):
        slot = _slot(cache, leaves.keys[row])
        if cache.keys[slot] == leaves.keys[row]:
            cache.rows[slot], cache.values[slot] = -1, values[row]
            for action in range(logits.shape[1]):
                cache.logits[slot, action] = logits[row, action]
    for index in range(leaves.counts[WAITING]):
        root, node, row = leaves.waiting[index, 0], leaves.waiting[index, 1], leaves.waiting[index, 2]
        tree = tree_of(forest, root)
        _set_evaluation(tree, node, logits[row], values[row])
        if backs_up:
            back_up(tree, scoring, tree.nodes[node].parent, tree.nodes[node].parent_edge, 1)
    leaves.counts[ROWS] = leaves.counts[WAITING] = 0
