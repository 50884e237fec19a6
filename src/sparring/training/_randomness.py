"""A run's random numbers. They follow from the seed and the counters, so a checkpoint need not hold them."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Each use of randomness has a stream of its own."""

    STORING = 0
    SELF_PLAY = 1
    BATCHES = 2
    PREFILL = 3
    HISTORY = 4


def generator(seed: int, stream: Stream, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *key)))
