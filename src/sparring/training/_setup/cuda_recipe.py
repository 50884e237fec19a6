"""The recipe's part for a CUDA card, which small networks and batches leave waiting for its next launch.

No card has been measured: the sizes follow from arithmetic.
"""

import math

from sparring.games import Game
from sparring.settings import Layer
from sparring.training._growth import cell_count
from sparring.training._setup.resnet_recipe import DEEP

_CHANNELS = 128
_BLOCKS_BY_MINUTES = ((0, 6), (30, 10), (240, 16))
_ACTIVATION_BYTES = 1.5e9  # of a batch of learning, which leaves room on a card of 4 GB
_BYTES_PER_ACTIVATION = 8  # its value before and after the rectifier, and their gradients, in 16 bits
_CELLS_IN_A_CALL = 50_000  # of self-play: a millisecond or more of a card's work
_MOST_LANES = 8192  # more would finish too few games


def on_cuda(games: list[Game], kind: str, minutes: float | None, workers: int) -> Layer:
    cells = max(map(cell_count, games))
    blocks = max(count for least, count in _BLOCKS_BY_MINUTES if (minutes or 0) >= least)
    sample_bytes = _BYTES_PER_ACTIVATION * cells * _CHANNELS * (2 * blocks + 1)
    batch = 2 ** math.floor(math.log2(_ACTIVATION_BYTES / sample_bytes))
    lanes_of_a_worker = min(_CELLS_IN_A_CALL // cells, _MOST_LANES // workers)
    layer: Layer = {
        "learning.batch_size": min(2048, max(64, batch)),
        "selfplay.lanes": workers * max(8, lanes_of_a_worker),
    }
    if kind != "resnet":
        return layer
    shape = {"network.blocks": blocks, "network.channels": _CHANNELS, "network.pooled_blocks": blocks // 3}
    return layer | DEEP | shape
