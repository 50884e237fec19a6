"""The recipe's part for a CUDA card, which small networks and batches leave waiting for its next launch.

No card has been measured: the sizes follow from arithmetic.
"""

import math

from sparring.games import Game
from sparring.settings import Layer
from sparring.training._growth import MOST_LANES

_CHANNELS = 128
_BLOCKS_BY_MINUTES = ((0, 6), (30, 10), (240, 16))
_ACTIVATION_BYTES = 1.5e9  # of a batch of learning, which leaves room on a card of 4 GB
_BYTES_PER_ACTIVATION = 8  # its value before and after the rectifier, and their gradients, in 16 bits
_CELLS_IN_A_CALL = 50_000  # of self-play: a millisecond or more of a card's work
_GAMES_IN_PROGRESS_BYTES = 4e9  # of the host's memory, were they all as long as the rules allow


def card_blocks(minutes: float) -> int:
    return max(count for least, count in _BLOCKS_BY_MINUTES if minutes >= least)


def card_sizes(games: list[Game], kind: str, minutes: float, workers: int) -> Layer:
    layer: Layer = {}
    if all(game.is_compiled for game in games):  # plain Python could not keep so many games going
        layer["selfplay.lanes"] = _lanes(games, workers)
    if kind != "resnet":
        return layer
    blocks = card_blocks(minutes)
    sample_bytes = (
        _BYTES_PER_ACTIVATION * max(game.cell_count for game in games) * _CHANNELS * (2 * blocks + 1)
    )
    batch = 2 ** math.floor(math.log2(_ACTIVATION_BYTES / sample_bytes))
    layer["learning.batch_size"] = min(2048, max(64, batch))
    shape = {"network.blocks": blocks, "network.channels": _CHANNELS, "network.pooled_blocks": blocks // 3}
    return layer | shape


def _lanes(games: list[Game], workers: int) -> int:
    game_bytes = sum(game.state_size * game.rules.max_moves for game in games)
    most = min(MOST_LANES, int(_GAMES_IN_PROGRESS_BYTES / game_bytes))
    return workers * max(8, min(_CELLS_IN_A_CALL // max(game.cell_count for game in games), most // workers))
