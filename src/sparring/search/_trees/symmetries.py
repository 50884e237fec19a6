"""Each leaf is evaluated under a symmetry of its own, as in AlphaGo Zero, so that errors in a tree cancel.

The position's hash picks the symmetry, so a search stays repeatable and its cache exact.
"""

from collections.abc import Callable

import numpy as np

from sparring._support.compiling import kernel
from sparring._support.wasm.parts import Call, Part, Rows
from sparring.games import SymmetryTables, gathered, hash_planes

Answers = tuple[np.ndarray, np.ndarray]  # (batch, a multiple of the actions), and values (batch,)


def under_symmetries(
    tables: SymmetryTables,
    evaluate: Callable[[np.ndarray, np.ndarray], Answers],
    planes: np.ndarray,
    legal: np.ndarray,
) -> Answers:
    chosen = np.empty(len(planes), np.int64)
    _choose(planes, len(tables.planes), chosen)
    by_action, values = evaluate(tables.turn_planes(planes, chosen), gathered(legal, tables.actions, chosen))
    parts = by_action.astype(np.float32).reshape(-1, legal.shape[1])  # logits, and perhaps action values
    turned_back = tables.turn_back(parts, chosen.repeat(len(parts) // len(legal)))
    return turned_back.reshape(by_action.shape), values


def exported_symmetries(tables: SymmetryTables, planes: np.ndarray) -> Part:
    chosen = np.zeros(len(planes), np.int64)
    choose = Call(_choose, (Rows(planes), len(tables.planes), chosen))
    return {"choose": choose, "chosen": chosen, "planes": tables.planes, "images": tables.action_images}


@kernel
def _choose(planes: np.ndarray, count: int, chosen: np.ndarray) -> None:
    for row in range(len(planes)):
        chosen[row] = np.uint32(hash_planes(planes[row]) >> np.uint64(32)) % np.uint32(count)
