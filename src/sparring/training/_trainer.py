"""The loop's two halves, self-play and learning, and all that they keep."""

import copy
import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, wait
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from torch import nn

from sparring._support.errors import TrainingError
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.games import Game
from sparring.games._identity import identify
from sparring.methods import Method, Stage, Turn
from sparring.methods._method import METHODS
from sparring.networks._agent import Agent, AgentDescription, weights_of
from sparring.networks._inference import make_backend, pick_backend
from sparring.settings import Settings
from sparring.training._archive import Archive
from sparring.training._budget import Counters
from sparring.training._coverage import Coverage
from sparring.training._disk_ring import DiskRing
from sparring.training._folder import RunFolder
from sparring.training._harvest import Harvest, harvest
from sparring.training._history import History
from sparring.training._ladder import Ladder
from sparring.training._learner import Learner, scheduled_rate
from sparring.training._on_policy import OnPolicyBuffer
from sparring.training._replay import Replay
from sparring.training._ring import Ring
from sparring.training._samples import SampleCodec
from sparring.training._selfplay import Lanes, Worker

_log = logging.getLogger("sparring")


class Stream(IntEnum):
    """Each use of randomness has a stream of its own."""

    ARCHIVE = 0
    SELF_PLAY = 1
    BATCHES = 2
    EPOCHS = 3
    HISTORY = 4


class Trainer:
    """Between any two calls its state is whole, and a checkpoint of it resumes exactly."""

    def __init__(
        self, game: Game, settings: Settings, network: nn.Module, pool: Executor, folder: RunFolder
    ) -> None:
        assert settings.workers is not None
        self.counters = Counters()
        self.should_stop: Callable[[], bool] = lambda: False
        self.identity = identify(game)
        self._game = game
        self._pool = pool

        method = METHODS[settings.method]
        rule = method.target_rule(settings)
        network.to(settings.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        target = copy.deepcopy(network).eval().requires_grad_(False) if rule else None
        self._playing = target if target and rule and rule.plays else network

        parts = np.array_split(range(settings.selfplay.lanes), settings.workers)
        lane_counts = [len(part) for part in parts if len(part)]
        if settings.backend == "auto":
            timed = settings.iterations is None and settings.evaluations is None
            # In a search, cached and decided positions leave a batch about half full.
            rows = min(256, max(1, lane_counts[0] // (2 if method.search_kind else 1)))
            name, self._backend = pick_backend(self._playing, game.planes_shape, rows, timed=timed)
            settings = settings.model_copy(update={"backend": name})
        else:
            self._backend = make_backend(settings.backend, self._playing, game.planes_shape)
        self.settings = settings

        self._archive = Archive(game, settings.starts)
        self._workers = [
            Worker(game, settings, method, self._backend, self._archive, count, lambda: self.should_stop())
            for count in lane_counts
        ]
        self._lanes = [Lanes({}, {}, {}) for _ in lane_counts]
        self._method = self._workers[0].method
        self._learner = Learner(network, target, self._method, pool, settings.workers or 1)
        self._samples = _sample_store(self._method, folder)
        self._coverage = Coverage(game)
        self._history = History(game, settings.history, folder.history, settings.device)
        self._warned = False
        self.ladder = Ladder(game, settings, self._playing, self._method)

    def warm_up(self) -> None:
        """Compile what takes long, while a signal may still end the process at once."""
        self._method.act(Turn.at(self._game.start_states(1), np.zeros(1, np.int32), np.random.default_rng(0)))
        self.ladder.warm_up()

    def self_play(self, progress: float) -> dict[str, Any]:
        """Every lane plays its moves. If that is stopped, nothing has changed."""
        began = time.perf_counter()
        self._backend.refresh()
        futures = [self._pool.submit(self._play, index, progress) for index in range(len(self._workers))]
        wait(futures)
        crops = [future.result() for future in futures]

        counters, settings = self.counters, self.settings
        parts = [part for crop in crops for part in crop.samples]
        self._samples.add(parts, counters.updates, self._rng(Stream.EPOCHS, counters.iterations))
        self._lanes = [crop.lanes for crop in crops]
        for index, crop in enumerate(crops):
            if crop.for_archive:
                rng = self._rng(Stream.ARCHIVE, counters.iterations, index)
                self._archive.add(np.concatenate(crop.for_archive), rng)
            for states in crop.visited:
                self._coverage.add(states)
        games, evaluations = sum(crop.games for crop in crops), sum(crop.evaluations for crop in crops)
        counters.games += games
        counters.evaluations += evaluations
        counters.simulator_steps += sum(crop.simulator_steps for crop in crops)
        counters.samples += sum(len(part["action"]) for part in parts)
        counters.learning = True
        seconds = time.perf_counter() - began
        metrics = {"selfplay_seconds": seconds, "evaluations_per_second": evaluations / seconds}
        coverage = (
            {"unique_states_by_depth": self._coverage.by_depth()} if settings.selfplay.count_states else {}
        )
        return {**metrics, "trajectories": games, **coverage}

    def _play(self, index: int, progress: float) -> Harvest:
        worker, rng = self._workers[index], self._rng(Stream.SELF_PLAY, self.counters.iterations, index)
        worker.method.stage = Stage(progress, self.counters.updates)
        return harvest(worker, self._lanes[index], self._samples.pack, rng)

    def learn(self, progress: Callable[[], float]) -> dict[str, float]:
        """Make the updates that the samples so far have earned, unless asked to stop first."""
        began, counters = time.perf_counter(), self.counters
        torch.set_num_threads(1 if self._learner.shards > 1 else self.settings.workers or 1)
        due, made = self._samples.updates_due(), 0
        sums: Counter[str] = Counter()
        while counters.updates < due and not self.should_stop():
            self._method.stage = Stage(progress(), counters.updates)
            rng = self._rng(Stream.BATCHES, counters.updates)
            rate = scheduled_rate(self.settings.learning, *self._method.stage)
            losses = self._learner.update(
                self._samples.batch(counters.updates, rng), rate, int(rng.integers(2**63))
            )
            sums.update({**losses, "learning_rate": rate})
            counters.updates, made = counters.updates + 1, made + 1
        counters.learning = counters.updates < due
        if isinstance(self._samples, OnPolicyBuffer) and not counters.learning:
            self._samples.finish()
        means = {name: total / made for name, total in sums.items()}
        if means and not self._warned and (concern := self._method.concern(means)):
            _log.warning(concern)
            self._warned = True
        return means | {"learning_seconds": time.perf_counter() - began}

    def meet_history(self) -> dict[str, float]:
        every, iterations = self.settings.history.every, self.counters.iterations
        if not every or iterations % every:
            return {}
        return self._history.advance(self.agent(), self._rng(Stream.HISTORY, iterations))

    def agent(self) -> Agent:
        """The present network. One that has diverged raises, so that it is never saved."""
        network = self._playing.eval()
        weights = weights_of(network)
        with torch.no_grad():
            planes = torch.from_numpy(self._game.observations(self._game.start_states(1)))
            outputs = [output.cpu().numpy() for output in network(planes.to(self.settings.device)).values()]
        if not all(np.isfinite(array).all() for array in (*weights.values(), *outputs)):
            raise TrainingError("the network's output is not a number")
        description = AgentDescription(
            games=(self.identity,),
            network=self.settings.network,
            heads=self._method.heads,
            method=self.settings.method,
            reward=self.settings.reward,
            q_reading=self._method.reading,
            search=self.settings.search,
            iterations=self.counters.iterations,
            evaluations=self.counters.evaluations,
        )
        return Agent(description, weights)

    def arrays(self) -> Arrays:
        arrays = prefixed("learner", self._learner.arrays())
        arrays |= prefixed("replay", self._samples.arrays()) | prefixed("history", self._history.arrays())
        arrays |= prefixed("archive", self._archive.ring.arrays()) | {"coverage": self._coverage.keys}
        for index, lanes in enumerate(self._lanes):
            arrays |= prefixed(f"lanes/{index}", lanes.arrays())
        return arrays

    def after_checkpoint(self) -> None:
        self._history.after_checkpoint()
        if isinstance(self._samples, Replay):
            self._samples.ring.after_checkpoint()

    def restore(self, counters: Counters, arrays: Arrays, progress: float) -> None:
        self.counters, self._method.stage = counters, Stage(progress, counters.updates)
        self._learner.restore(under("learner", arrays))
        self._samples.restore(under("replay", arrays))
        self._history.restore(under("history", arrays))
        self._archive.ring.restore(under("archive", arrays))
        self._coverage.keys = arrays["coverage"]
        self._lanes = [Lanes.restored(under(f"lanes/{index}", arrays)) for index in range(len(self._lanes))]

    def _rng(self, stream: Stream, first: int = 0, second: int = 0) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.settings.seed, spawn_key=(stream, first, second))
        )


def _sample_store(method: Method, folder: RunFolder) -> Replay | OnPolicyBuffer:
    learning = method.settings.learning
    codec = SampleCodec(method.game, method.action_columns, learning.symmetries)
    if method.on_policy:
        return OnPolicyBuffer(codec, learning)
    size = learning.replay_size
    ring = DiskRing(size, folder.replay) if learning.replay_on_disk else Ring(size)
    return Replay(codec, learning, ring, with_next=method.target_rule(method.settings) is not None)
