"""How large a network and its training are, by the work that the budget and the machine afford."""

from collections.abc import Sequence
from typing import NamedTuple

from sparring.games import Game
from sparring.training._growth import cell_count

USUAL_CELLS = 42  # costs are counted in boards of this size


class Size(NamedTuple):
    effort: float  # from which it pays
    blocks: int
    lane_factor: int
    batch: int
    rate: float
    replay_samples: int
    replay_bytes: float
    growth_share: float  # of the budget, for the smaller boards


_SIZES = (
    Size(0, 2, 1, 256, 0.012, 300_000, 100e6, 0.5),
    Size(3.5, 4, 2, 256, 0.012, 1_000_000, 100e6, 0.4),
    Size(8, 6, 2, 512, 0.012, 2_000_000, 300e6, 0.3),
    Size(40, 8, 2, 512, 0.01, 2_000_000, 300e6, 0.15),
)


def size_for(games: Sequence[Game], minutes: float | None, workers: int, speed: float) -> Size:
    """The effort is in minutes of a worker of speed 1 on the usual board. Other budgets count as none."""
    effort = (minutes or 0) * workers * speed * USUAL_CELLS / sum(map(cell_count, games))
    return max(size for size in _SIZES if size.effort <= effort)
