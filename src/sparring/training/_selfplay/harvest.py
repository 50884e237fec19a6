"""One worker's share of an iteration: self-play, turned into packed samples as it goes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sparring.methods import Columns
from sparring.training._buffers.ring import take
from sparring.training._selfplay.games import Lanes, Worker

STRETCH = 64  # moves; whole states are large, so a long iteration does not keep them all


@dataclass
class Harvest:
    lanes: Lanes
    samples: list[Columns] = field(default_factory=list)
    for_archive: list[np.ndarray] = field(default_factory=list)
    visited: list[np.ndarray] = field(default_factory=list)  # only if unique states are counted
    games: int = 0
    evaluations: int = 0
    simulator_steps: int = 0

    @property
    def sample_count(self) -> int:
        return sum(len(part["action"]) for part in self.samples)


def harvest(
    worker: Worker, lanes: Lanes, pack: Callable[[Columns, Columns], Columns], rng: np.random.Generator
) -> Harvest:
    settings, crop = worker.method.settings, Harvest(lanes)
    worker.method.begin_iteration()
    for left in range(1 if settings.selfplay.whole_games else settings.selfplay.moves, 0, -STRETCH):
        played = worker.play(crop.lanes, rng, min(left, STRETCH), ends_iteration=left <= STRETCH)
        crop.lanes = played.lanes
        crop.games += played.games
        crop.evaluations += played.evaluations
        crop.simulator_steps += played.simulator_steps
        crop.for_archive += played.for_archive
        steps, trained = played.finished, played.finished["trained"]
        if settings.selfplay.count_states:
            crop.visited.append(steps["state"])
        if trained.any():
            rows = slice(None) if trained.all() else trained
            crop.samples.append(pack(take(steps, rows), take(worker.method.targets(steps), rows)))
    return crop
