"""Numbers in the planes, shown to the sparse network in one way however the game's author drew them.

Each becomes a fraction, which teaches a trend at once. With `network.number_steps` it also sets one input for
its step of the range, which tells near numbers apart.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from sparring._support.errors import InputError, quote
from sparring.settings import NetworkSettings

_MOST_STEPS = 16_384
_NUMBER = r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_RANGE = rf"{_NUMBER}:{_NUMBER}:([1-9]\d{{0,3}})"
_ENTRY = re.compile(rf"(\d{{1,5}})=(?:(mark|bar):(plane|rows)|(cells|plane):{_RANGE})", re.ASCII)


class Numbers(NamedTuple):
    """A number is the sum over a run of cells of their values, each times 1 + slope * its place.

    The run is replaced by that number over its length, in its first cell.
    """

    runs: np.ndarray  # (numbers, 3) the first cell among all the planes', how many, and the slope
    ends: np.ndarray  # (numbers,) of each one's steps
    floors: np.ndarray  # (steps,) a step is set by a number above this
    ceilings: np.ndarray  # (steps,) and up to this


def numbers_in(settings: NetworkSettings, planes_shape: tuple[int, ...]) -> Numbers:
    cells, runs, floors = math.prod(planes_shape[1:]), list[tuple[int, int, bool]](), []
    for word in settings.numbers.split():
        entry = _ENTRY.fullmatch(word)
        if not entry or int(entry[1]) >= planes_shape[0]:
            raise InputError(
                f"network.numbers has {quote(word)}; write PLANE=DRAWING, with a plane from 0 to "
                f"{planes_shape[0] - 1} and a drawing such as mark:plane, bar:rows or cells:0:1:16"
            )
        plane, drawing, extent, spread, low, high, steps = entry.groups()
        if any(first // cells == int(plane) for first, _, _ in runs):
            raise InputError(f"network.numbers names plane {plane} twice")
        length = {"plane": cells, "rows": planes_shape[2]}.get(extent, 1)
        low, high, steps = (0, length, length) if drawing else (float(low), float(high), int(steps))
        for first in range(0, 1 if spread == "plane" else cells, length):
            runs.append((int(plane) * cells + first, length, drawing == "mark"))
            floors.append(low + (np.arange(steps * settings.number_steps) + 0.5) * (high - low) / steps)
        if sum(map(len, floors)) > _MOST_STEPS:
            raise InputError(f"network.numbers asks for more than {_MOST_STEPS:,} steps")
    return Numbers(
        np.array(runs, np.uint32).reshape(-1, 3),
        np.cumsum(list(map(len, floors)), dtype=np.uint32),
        np.concatenate([[], *floors]).astype(np.float32),
        np.concatenate([[], *(np.append(own, np.inf)[1:] for own in floors)]).astype(np.float32),
    )


NO_NUMBERS = numbers_in(NetworkSettings(), (1, 1, 1))
