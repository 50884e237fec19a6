"""All the memory of one guided search, allocated once."""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.pinning import Pinned, reader_of
from sparring.games import OUTCOME, RuleTable
from sparring.search._trees.forest import Forest, Scoring, allocate_forest

_CACHE_BYTES = 32 << 20


class Leaves(NamedTuple):
    """The batch that goes to the evaluator, and its answers."""

    planes: np.ndarray  # (capacity, planes, rows, columns)
    legal: np.ndarray  # (capacity, actions)
    keys: np.ndarray  # (capacity,) a hash of both
    logits: np.ndarray  # (capacity, width): the logits, then the action values if they are used
    values: np.ndarray  # (capacity, value_count)
    states: np.ndarray  # (capacity,) the address of each one's state in its tree
    rows: np.ndarray  # (1,) how many are in use


class Cache(NamedTuple):
    """A direct-mapped table, keyed by all that the evaluator sees. With no slots it is off."""

    keys: np.ndarray  # (slots,) 0 where empty
    rows: np.ndarray  # (slots,) the row of the batch that will fill the slot; -1 once it is filled
    logits: np.ndarray  # (slots, width)
    values: np.ndarray  # (slots, value_count)


class Workspace(NamedTuple):
    forest: Forest
    leaves: Leaves
    cache: Cache
    rules: RuleTable
    scoring: Scoring


def allocate_leaves(
    capacity: int, planes_shape: tuple[int, ...], action_count: int, width: int, value_count: int
) -> Leaves:
    return Leaves(
        np.empty((capacity, *planes_shape), np.float32),
        np.empty((capacity, action_count), bool),
        np.empty(capacity, np.uint64),
        np.empty((capacity, width), np.float32),
        np.empty((capacity, value_count), np.float32),
        np.empty(capacity, np.int64),
        np.zeros(1, np.int64),
    )


def leaf_bytes(planes_shape: tuple[int, ...], action_count: int) -> int:
    return 4 * math.prod(planes_shape) + 17 * action_count + 16  # with the evaluator's own answer


def allocate_cache(width: int, value_count: int, enabled: bool) -> Cache:
    slots = 1 << min(17, int(math.log2(_CACHE_BYTES / (4 * width + 16)))) if enabled else 0
    return Cache(
        np.zeros(slots, np.uint64),
        np.empty(slots, np.int32),
        np.empty((slots, width), np.float32),
        np.empty((slots, value_count), np.float32),
    )


def pin(forest: Forest, leaves: Leaves, cache: Cache, rules: RuleTable, scoring: Scoring) -> Pinned:
    return Pinned(Workspace(forest, leaves, cache, rules, scoring), _EXAMPLE)


_EXAMPLE = Workspace(
    allocate_forest(1, 1, 1, 8),
    allocate_leaves(1, (1, 1, 1), 1, 1, 1),
    allocate_cache(1, 1, False),
    RuleTable(*[0] * len(RuleTable._fields)),
    Scoring(OUTCOME, False, 0, -1.0),
)
workspace_at = reader_of(_EXAMPLE)
