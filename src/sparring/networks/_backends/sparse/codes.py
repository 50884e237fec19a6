"""Each tuple's row in its table, moved from one position to the next by the cells that differ."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, prefetch
from sparring._support.short_vectors import MASK_COUNT, differences, lowest_bit
from sparring._support.vectors import address, aligned
from sparring.networks._backends.sparse.rows import SHORT_ROW_BYTES
from sparring.networks._models.patterns import TOLERANCE, Patterns

TUPLES_AT_ONCE = 4  # a group is padded to a multiple, with a row that is zero


class Links(NamedTuple):
    """What each cell takes part in."""

    planes: np.ndarray  # (contents,)
    values: np.ndarray  # (contents,)
    starts: np.ndarray  # (cells + 1,) of each cell's steps
    tuples: np.ndarray  # (links,)
    factors: np.ndarray  # (links,)
    groups: np.ndarray  # uint64 (cells, words) a bit for each group that it is in
    firsts: np.ndarray  # (groups, padded tuples)
    mask: np.uint32  # takes a code to its row


class Codes(NamedTuple):
    contents: np.ndarray  # (3, padded cells) of either side's last position, and of the new one
    codes: np.ndarray  # (2, groups * padded tuples)
    changed: np.ndarray  # uint64 (words,) a bit for each group that `read_cells` has changed


@functools.lru_cache(maxsize=16)
def _links(patterns: Patterns, cell_count: int) -> Links:
    groups, tuples, _ = used = np.nonzero(patterns.factors)
    order = patterns.cells[used].argsort(kind="stable")
    firsts = np.pad(patterns.firsts, [(0, 0), (0, -patterns.firsts.shape[1] % TUPLES_AT_ONCE)])
    bits = np.zeros((cell_count, -(-len(firsts) // 64) * 64), bool)
    bits[patterns.cells[used], groups] = True
    return Links(
        patterns.planes,
        patterns.values,
        patterns.cells[used][order].searchsorted(np.arange(cell_count + 1)).astype(np.uint32),
        (groups * firsts.shape[1] + tuples)[order].astype(np.uint32),
        patterns.factors[used][order].astype(np.uint32),
        np.packbits(bits, axis=1, bitorder="little").view(np.uint64),
        firsts.astype(np.uint32),
        np.uint32(patterns.wrap - 1),
    )


def links_of(patterns: Patterns | None, cell_count: int) -> Links:
    """Without patterns, there are no groups."""
    if patterns:
        return _links(patterns, cell_count)
    none, no_table = np.zeros(0, np.uint32), np.zeros((0, 0), np.uint32)
    return Links(
        none, none.view(np.float32), none, none, none, no_table.astype(np.uint64), no_table, np.uint32(0)
    )


def new_codes(links: Links) -> Codes:
    """They begin at the empty board."""
    cells, words = links.groups.shape
    contents = aligned((3, math.ceil(cells / MASK_COUNT) * MASK_COUNT))
    contents.fill(0)
    return Codes(contents, np.tile(links.firsts.ravel(), (2, 1)), np.zeros(words, np.uint64))


@inlined
def read_cells(links: Links, codes: Codes, side: int, planes: np.ndarray, rows: np.ndarray) -> None:
    """`planes` is flat. The `rows` that come to be needed, if any are given, are fetched ahead."""
    cells, new, known = np.uint64(len(links.groups)), codes.contents[2], codes.contents[side]
    for cell in range(cells):
        new[cell] = 0
    for content in range(np.uint64(len(links.planes))):
        first, value, number = links.planes[content] * cells, links.values[content], np.float32(content + 1)
        for cell in range(cells):
            new[cell] = number if abs(planes[first + cell] - value) < np.float32(TOLERANCE) else new[cell]

    own, words = codes.codes[side], np.uint64(len(codes.changed))
    for word in range(words):
        codes.changed[word] = 0
    for start in range(0, len(new), MASK_COUNT):
        mask = differences(address(new) + 4 * start, address(known) + 4 * start)
        while mask:
            changed = np.uint64(start + lowest_bit(mask))
            mask &= mask - np.uint64(1)
            change, known[changed] = np.uint32(np.int32(new[changed] - known[changed])), new[changed]
            for link in range(
                np.uint64(links.starts[changed]), np.uint64(links.starts[changed + np.uint64(1)])
            ):
                code = (own[links.tuples[link]] + change * links.factors[link]) & links.mask
                own[links.tuples[link]] = code
                if rows is not None:
                    prefetch(rows, SHORT_ROW_BYTES * np.int64(code))
            for word in range(words):
                codes.changed[word] |= links.groups[changed, word]
