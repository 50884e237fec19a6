"""The loop's two halves, self-play and learning, and all that they keep."""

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
from sparring.methods import Columns, Turn
from sparring.methods._method import METHODS
from sparring.networks._agent import Agent, AgentDescription, weights_of
from sparring.networks._inference import make_backend, pick_backend
from sparring.settings import Settings
from sparring.training._archive import Archive
from sparring.training._budget import Counters
from sparring.training._coverage import Coverage
from sparring.training._ladder import Ladder
from sparring.training._learner import Learner, scheduled_rate
from sparring.training._replay import Replay
from sparring.training._ring import take
from sparring.training._selfplay import Lanes, Played, Worker


class Stream(IntEnum):
    """Each use of randomness has a stream of its own."""

    ARCHIVE = 0
    SELF_PLAY = 1
    BATCHES = 2


class Trainer:
    """Between any two calls its state is whole, and a checkpoint of it resumes exactly."""

    def __init__(self, game: Game, settings: Settings, network: nn.Module, pool: Executor) -> None:
        assert settings.workers is not None
        self.counters = Counters()
        self.should_stop: Callable[[], bool] = lambda: False
        self.identity = identify(game)
        self._game = game
        self._pool = pool

        lane_counts = [
            len(part)
            for part in np.array_split(range(settings.selfplay.lanes), settings.workers)
            if len(part)
        ]
        network.to(settings.device)
        if settings.backend == "auto":
            timed = settings.iterations is None and settings.evaluations is None
            name, self._backend = pick_backend(
                network, game.planes_shape, min(256, lane_counts[0]), timed=timed
            )
            settings = settings.model_copy(update={"backend": name})
        else:
            self._backend = make_backend(settings.backend, network, game.planes_shape)
        self.settings = settings

        method = METHODS[settings.method]
        self._archive = Archive(game, settings.starts)
        self._workers = [
            Worker(game, settings, method, self._backend, self._archive, count, lambda: self.should_stop())
            for count in lane_counts
        ]
        self._lanes = [Lanes({}, {}, {}) for _ in lane_counts]
        self._method = self._workers[0].method
        self._learner = Learner(network, self._method, settings.learning, pool, settings.workers or 1)
        self._replay = Replay(game, settings.learning, method.action_columns)
        self._coverage = Coverage(game)
        self.ladder = Ladder(game, settings, network)

    def warm_up(self) -> None:
        """Compile what takes long, while a signal may still end the process at once."""
        turn = Turn(
            self._game.start_states(1), np.zeros(1, np.int32), np.ones(1, bool), np.random.default_rng(0)
        )
        self._method.act(turn)
        self.ladder.warm_up()

    def self_play(self) -> dict[str, Any]:
        """Every lane plays its moves. If this raises, nothing has changed."""
        began = time.perf_counter()
        self._backend.refresh()
        futures = [self._pool.submit(self._play, index) for index in range(len(self._workers))]
        wait(futures)
        results = [future.result() for future in futures]

        counters, settings = self.counters, self.settings
        games, evaluations = counters.games, counters.evaluations
        for index, (played, samples) in enumerate(results):
            self._lanes[index] = played.lanes
            counters.evaluations += played.evaluations
            counters.simulator_steps += played.simulator_steps
            counters.games += played.games
            if samples:
                self._replay.ring.add(samples)
            if settings.starts.has_archive:
                self._archive.add(played.for_archive, self._rng(Stream.ARCHIVE, counters.iterations, index))
            if settings.selfplay.count_states:
                self._coverage.add(played.finished["state"])
        counters.samples, counters.learning = self._replay.ring.added, True
        seconds = time.perf_counter() - began
        return {
            "selfplay_seconds": seconds,
            "evaluations_per_second": (counters.evaluations - evaluations) / seconds,
            "trajectories": counters.games - games,
        } | ({"unique_states_by_depth": self._coverage.by_depth()} if settings.selfplay.count_states else {})

    def _play(self, index: int) -> tuple[Played, Columns]:
        worker = self._workers[index]
        played = worker.play(self._lanes[index], self._rng(Stream.SELF_PLAY, self.counters.iterations, index))
        trained = played.finished["trained"]
        if not trained.any():
            return played, {}
        targets = worker.method.targets(played.finished)
        return played, self._replay.pack(take(played.finished, trained), take(targets, trained))

    def learn(self, progress: Callable[[], float]) -> dict[str, float]:
        """Make the updates that the samples so far have earned, unless asked to stop first."""
        began = time.perf_counter()
        learning, counters = self.settings.learning, self.counters
        torch.set_num_threads(1 if self._learner.shards > 1 else self.settings.workers or 1)
        due = int(np.ceil(counters.samples * learning.reuse / learning.batch_size))
        sums: Counter[str] = Counter()
        made = 0
        while counters.updates < due and not self.should_stop():
            rng = self._rng(Stream.BATCHES, counters.updates)
            rate = scheduled_rate(learning, progress(), counters.updates)
            losses = self._learner.update(
                self._replay.sample(learning.batch_size, rng), rate, int(rng.integers(2**63))
            )
            sums.update({**losses, "learning_rate": rate})
            counters.updates, made = counters.updates + 1, made + 1
        counters.learning = counters.updates < due
        return {name: total / made for name, total in sums.items()} | {
            "learning_seconds": time.perf_counter() - began
        }

    def agent(self) -> Agent:
        """The present network. One that has diverged raises, so that it is never saved."""
        network = self._learner.network.eval()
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
            search=self.settings.search,
            iterations=self.counters.iterations,
            evaluations=self.counters.evaluations,
        )
        return Agent(description, weights)

    def arrays(self) -> Arrays:
        arrays = prefixed("learner", self._learner.arrays())
        arrays |= prefixed("replay", self._replay.ring.arrays())
        arrays |= prefixed("archive", self._archive.ring.arrays()) | {"coverage": self._coverage.keys}
        for index, lanes in enumerate(self._lanes):
            arrays |= prefixed(f"lanes/{index}", lanes.arrays())
        return arrays

    def restore(self, counters: Counters, arrays: Arrays) -> None:
        self.counters = counters
        self._learner.restore(under("learner", arrays))
        self._replay.ring.restore(under("replay", arrays))
        self._archive.ring.restore(under("archive", arrays))
        self._coverage.keys = arrays["coverage"]
        self._lanes = [Lanes.restored(under(f"lanes/{index}", arrays)) for index in range(len(self._lanes))]

    def _rng(self, stream: Stream, first: int = 0, second: int = 0) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.settings.seed, spawn_key=(stream, first, second))
        )
