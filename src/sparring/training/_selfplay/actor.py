"""Self-play as jobs that carry all they need, so that any thread or machine gives the same result."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring.methods import METHODS, Columns, RolloutTeacher, Stage, Turn
from sparring.networks import load_weights, make_backend, pick_backend
from sparring.settings import StartsSettings
from sparring.training._buffers.on_policy import keep_legal
from sparring.training._buffers.samples import codec_for
from sparring.training._selfplay.games import Lanes, Worker
from sparring.training._selfplay.harvest import Harvest, harvest
from sparring.training._selfplay.starts.archive import Archive
from sparring.training._setup.lineup import Lineup


class Weights(NamedTuple):
    version: int  # the iterations that they have learnt from
    arrays: Arrays


class Job(NamedTuple):
    """One iteration's moves in one group of lanes."""

    game: int
    lane_count: int
    lanes: Lanes
    starts: np.ndarray  # what the archive lends
    stage: Stage
    rng: np.random.Generator
    prefill: bool = False  # rollout MCTS plays, not the method


def usual_batch(lineup: Lineup) -> int:
    """In a search, cached and decided positions leave a batch about half full."""
    settings = lineup.own_settings[0]
    lanes = settings.selfplay.lanes // (settings.workers or 1)
    return min(256, max(1, lanes // 2 if METHODS[settings.method].search_kind else lanes))


class Replica:
    """A copy of the network, ready to play each of the games."""

    def __init__(self, lineup: Lineup, device: str) -> None:
        networks = lineup.networks(device)
        name: str = lineup.settings.backend
        if name == "auto":
            name, _ = pick_backend(
                networks[0],
                lineup.games[0].planes_shape,
                usual_batch(lineup),
                timed=False,
                int8=lineup.settings.int8,
            )
        self.backends = [
            make_backend(name, network, game.planes_shape)
            for network, game in zip(networks, lineup.games, strict=True)
        ]
        self._network = networks[0]
        self._version = -1
        self._lock = threading.Lock()

    def load(self, weights: Weights) -> None:
        with self._lock:
            if weights.version != self._version:
                load_weights(self._network, weights.arrays, "the learner")
                for backend in self.backends:
                    backend.refresh()
                self._version = weights.version


class Actor:
    """Does one job at a time, and keeps nothing from it but memory to reuse."""

    def __init__(self, lineup: Lineup, replica: Replica, should_stop: Callable[[], bool]) -> None:
        self._lineup = lineup
        self._replica = replica
        self._should_stop = should_stop
        self._workers: dict[tuple[int, int, bool], tuple[Worker, Archive]] = {}

    def warm_up(self) -> None:
        """Compile what takes long."""
        for game, settings, backend in zip(
            self._lineup.games, self._lineup.own_settings, self._replica.backends, strict=True
        ):
            turn = Turn.at(game.start_states(1), np.zeros(1, np.int32), np.random.default_rng(0))
            METHODS[settings.method](game, settings, backend).act(turn)

    def play(self, job: Job, weights: Weights) -> Harvest:
        self._replica.load(weights)
        worker, archive = self._worker(job)
        archive.borrow(job.starts)
        method = worker.method
        method.stage, codec = job.stage, codec_for(method.game, method.settings)

        def pack(steps: Columns, targets: Columns) -> Columns:
            return (
                keep_legal(codec, codec.pack(steps, targets))
                if method.on_policy
                else codec.pack(steps, targets)
            )

        return harvest(worker, job.lanes, pack, job.rng)

    def _worker(self, job: Job) -> tuple[Worker, Archive]:
        key = (job.game, job.lane_count, job.prefill)
        if key not in self._workers:
            game, settings = self._lineup.games[job.game], self._lineup.own_settings[job.game]
            method = RolloutTeacher if job.prefill else METHODS[settings.method]
            archive, backend = Archive(game, StartsSettings()), self._replica.backends[job.game]
            worker = Worker(game, settings, method, backend, archive, job.lane_count, self._should_stop)
            self._workers[key] = worker, archive
        return self._workers[key]
