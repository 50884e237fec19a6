"""The patterns in play: each group's activations, and their total over the board, in whole numbers."""

from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined
from sparring._support.short_vectors import lowest_bit
from sparring._support.vectors import address, aligned
from sparring.networks._backends.sparse.codes import TUPLES_AT_ONCE, Codes, Links
from sparring.networks._backends.sparse.rows import (
    SHORT_ROW_BYTES,
    add_shorts_at,
    load_totals,
    replace_activations,
    resting_shorts,
    store_totals,
)
from sparring.networks._models.patterns import ROW_WIDTH


class Pool(NamedTuple):
    activations: np.ndarray  # int16 (2, groups, ROW_WIDTH) for either side
    totals: np.ndarray  # int32 (2, ROW_WIDTH)
    pooled: np.ndarray  # (ROW_WIDTH,) the last totals, as floats


def new_pool(links: Links) -> Pool:
    pool = Pool(
        aligned((2, len(links.firsts), ROW_WIDTH), np.int16),
        aligned((2, ROW_WIDTH), np.int32),
        aligned((ROW_WIDTH,)),
    )
    for array in pool:
        array.fill(0)
    return pool


@inlined
def pool_changes(rows: np.ndarray, links: Links, codes: Codes, pool: Pool, side: int) -> None:
    """Sum the rows of each group that has changed anew."""
    totals, own, tuples = load_totals(address(pool.totals[side])), codes.codes[side], links.firsts.shape[1]
    table, activations = address(rows), address(pool.activations[side])
    for word in range(len(codes.changed)):
        mask = codes.changed[word]
        while mask:
            group = 64 * word + lowest_bit(mask)
            mask &= mask - np.uint64(1)
            sums, first = resting_shorts(), group * tuples
            while True:
                for place in range(TUPLES_AT_ONCE):
                    sums = add_shorts_at(
                        sums, table + SHORT_ROW_BYTES * np.int64(own[np.uint64(first + place)])
                    )
                first += TUPLES_AT_ONCE
                if first >= (group + 1) * tuples:
                    break
            totals = replace_activations(totals, activations + SHORT_ROW_BYTES * group, sums)
    store_totals(address(pool.totals[side]), address(pool.pooled), totals)
