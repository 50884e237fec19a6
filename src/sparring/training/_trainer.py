"""The loop's two halves, self-play and learning, and all that they keep."""

import contextlib
import dataclasses
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import nn

from sparring._support.errors import TrainingError
from sparring._support.machine import core_count
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import METHODS, Stage
from sparring.networks import Agent, AgentDescription, LearntGame, pick_backend
from sparring.training._budget import Counters
from sparring.training._course import Course
from sparring.training._learning.gradients import pupils_of, use_one_thread
from sparring.training._learning.learner import Learner, scheduled_rate
from sparring.training._monitoring.ladder import BackgroundLadder, Ladder
from sparring.training._persistence.folder import RunFolder
from sparring.training._randomness import Stream, generator
from sparring.training._selfplay.actor import Weights, usual_batch
from sparring.training._selfplay.crew import Crew, LocalCrew
from sparring.training._selfplay.feeds import AsynchronousFeed, Feed
from sparring.training._setup.lineup import Lineup, playing_weights

_log = logging.getLogger("sparring")


class Trainer(contextlib.ExitStack):
    """Between any two calls its state is whole, and a checkpoint of it resumes exactly.

    Closing it ends its threads and processes.
    """

    def __init__(
        self, lineup: Lineup, networks: Sequence[nn.Module], folder: RunFolder, on_ray: bool
    ) -> None:
        super().__init__()
        self.should_stop: Callable[[], bool] = lambda: False
        self.lineup = lineup = _with_backend(lineup)
        self.settings = settings = lineup.settings
        workers, method = settings.workers or 1, METHODS[settings.method]
        self._courses = [
            Course(number, game, own, workers, folder)
            for number, (game, own) in enumerate(zip(lineup.games, lineup.own_settings, strict=True))
        ]
        self.counters = Counters(by_game=[course.counters for course in self._courses])
        self._threads, self._is_closing, self._warned = min(workers, core_count()), False, False
        self._played: Weights | None = None
        self._pupils = pupils_of(lineup, networks, lambda: self._played or self._weights())
        self._learner = Learner(
            self._pupils, self._pool(self._threads), max(1, workers // settings.cluster.learners)
        )
        rule, target = method.target_rule(settings), self._pupils[0].target
        self._playing = target if target and rule and rule.plays else networks[0]

        # An on-policy method may not learn from older weights' games, so only its ladder runs beside it.
        self._overlaps = (
            settings.cluster.asynchronous and settings.cluster.max_age > 0 and not method.on_policy
        )
        self._crew = self._hire(on_ray)
        self.callback(self._crew.close)
        pool = self._pool(workers if on_ray else self._threads)
        self._feed = Feed(self._courses, self._crew, pool)
        if self._overlaps:
            self._feed = AsynchronousFeed(self._courses, self._crew, pool, lambda: self.should_stop())
        self.callback(self._feed.close)
        self._ladder = Ladder(lineup)
        if on_ray or settings.cluster.asynchronous:
            self._ladder = BackgroundLadder(lineup, self._crew.examine, self._pool(1))
        self.callback(setattr, self, "_is_closing", True)

    def _pool(self, threads: int) -> Executor:
        """Each of its threads runs PyTorch alone."""
        return self.enter_context(ThreadPoolExecutor(threads, initializer=use_one_thread))

    def _hire(self, on_ray: bool) -> Crew:
        def should_stop() -> bool:
            return self._is_closing or self.should_stop()

        if not on_ray:
            return LocalCrew(self.lineup, self._threads, should_stop)
        from sparring.training._cluster.ray_crew import RayCrew

        return RayCrew(self.lineup, should_stop)

    def warm_up(self) -> None:
        """Do what takes long, while a signal may still end the process at once."""
        if (ranks := self.settings.cluster.learners) > 1:  # first, so that workers do not take their GPUs
            from sparring.training._cluster.ranks import Leader

            leader = Leader(self._learner.gradients, ranks, *self._crew.start_ranks(ranks - 1))
            self._learner.slope_of = self.enter_context(contextlib.closing(leader))
        self._crew.warm_up()
        self._ladder.warm_up()
        self._collected_at = time.perf_counter()

    def self_play(self, progress: float) -> dict[str, Any]:
        """Take in an iteration's games. If that is stopped, nothing has changed."""
        began, counters, weights = time.perf_counter(), self.counters, self._weights()
        self._played = weights
        fills = self.settings.learning.prefill_simulations and not counters.iterations
        crops = [crop for course in self._courses if fills for crop in self._feed.prefill(course, weights)]
        crops += self._feed.collect(weights, Stage(progress, counters.updates))
        for course in self._courses:
            own = [(crop.group, crop.harvest) for crop in crops if crop.game == course.number]
            course.absorb(own, self._rng(Stream.STORING, course))
        harvests = [crop.harvest for crop in crops]
        games, evaluations = sum(own.games for own in harvests), sum(own.evaluations for own in harvests)
        counters.games += games
        counters.evaluations += evaluations
        counters.simulator_steps += sum(own.simulator_steps for own in harvests)
        counters.samples += sum(own.sample_count for own in harvests)
        counters.learning = True
        if self.settings.learning.fresh_optimizer:
            self._learner.forget_moments()
        playing_since, self._collected_at = (
            self._collected_at if self._overlaps else began,
            time.perf_counter(),
        )
        metrics = {
            "selfplay_seconds": self._collected_at - began,
            "evaluations_per_second": evaluations / (self._collected_at - playing_since),
            "trajectories": games,
        }
        if self.settings.cluster.asynchronous:
            metrics["weight_age"] = weights.version - min(crop.version for crop in crops)
        return metrics

    def learn(self, progress: Callable[[], float]) -> list[dict[str, float]]:
        """Make the updates that the samples have earned, a game at a time in turn, unless asked to stop.

        Returns each game's mean losses.
        """
        counters, courses = self.counters, self._courses
        torch.set_num_threads(1 if self._learner.gradients.shards > 1 else self._threads)
        sums: list[Counter[str]] = [Counter() for _ in courses]
        while (due := [course for course in courses if course.has_updates_due]) and not self.should_stop():
            course, stage = due[counters.updates % len(due)], Stage(progress(), counters.updates)
            rng = generator(self.settings.seed, Stream.BATCHES, counters.updates, 0)
            rate, batch = (
                scheduled_rate(self.settings.learning, *stage),
                course.samples.batch(course.counters.updates, rng),
            )
            losses = self._learner.update(course.number, batch, stage, rate, int(rng.integers(2**63)))
            sums[course.number].update({**losses, "learning_rate": rate, "made": 1})
            counters.updates += 1
            course.counters.updates += 1
        counters.learning = bool(due)
        means = [{name: total / own["made"] for name, total in own.items() if name != "made"} for own in sums]
        for course, pupil, losses in zip(courses, self._pupils, means, strict=True):
            if not due:
                course.samples.finish()
            if losses and not self._warned and (concern := pupil.method.concern(losses)):
                _log.warning(concern)
                self._warned = True
        return means

    def measure(self) -> list[dict[str, Any]]:
        """For each game, what the settings ask to have logged after an iteration."""
        every, measures = self.settings.history.every, []
        for course in self._courses:
            own: dict[str, Any] = {}
            if every and self.counters.iterations % every == 0:
                own |= course.history.advance(self.agent(), self._rng(Stream.HISTORY, course))
            if course.settings.selfplay.count_states:
                own["unique_states_by_depth"] = course.coverage.by_depth()
            measures.append(own)
        return measures

    def rate(self, seconds: float) -> list[dict[str, Any]]:
        readings = [pupil.method.reading for pupil in self._pupils]
        return self._ladder.advance(self.counters, seconds, self._weights, readings, self.should_stop)

    def agent(self) -> Agent:
        """The present network. One that has diverged raises, so that it is never saved."""
        network, game, lineup = self._playing.eval(), self.lineup.games[0], self.lineup
        weights = playing_weights(network)
        with torch.no_grad():
            planes = torch.from_numpy(game.observations(game.start_states(1)))
            outputs = [output.cpu().numpy() for output in network(planes.to(self.settings.device)).values()]
        if not all(np.isfinite(array).all() for array in (*weights.values(), *outputs)):
            raise TrainingError("the network's output is not a number")
        learnt = [
            LearntGame(
                **vars(identity),
                slot=slot,
                reward=own.reward,
                q_reading=pupil.method.reading,
                search=own.search,
            )
            for identity, slot, own, pupil in zip(
                lineup.identities, lineup.slots, lineup.own_settings, self._pupils, strict=True
            )
        ]
        description = AgentDescription(
            games=(*learnt, *lineup.inherited),
            network=self.settings.network,
            heads=METHODS[self.settings.method].heads,
            method=self.settings.method,
            iterations=self.counters.iterations,
            evaluations=self.counters.evaluations,
        )
        return Agent(description, weights)

    def arrays(self) -> Arrays:
        arrays = prefixed("learner", self._learner.arrays())
        for course in self._courses:
            arrays |= course.arrays()
        return arrays

    def after_checkpoint(self) -> None:
        for course in self._courses:
            course.after_checkpoint()

    def restore(self, counters: Counters, arrays: Arrays) -> None:
        self.counters = counters
        self._learner.restore(under("learner", arrays))
        for course, own in zip(self._courses, counters.by_game, strict=True):
            course.restore(own, arrays)

    def set_stage(self, progress: float) -> None:
        """How action values are read depends on it."""
        for pupil in self._pupils:
            pupil.method.stage = Stage(progress, self.counters.updates)

    def _weights(self) -> Weights:
        return Weights(self.counters.iterations, playing_weights(self._playing))

    def _rng(self, stream: Stream, course: Course) -> np.random.Generator:
        return generator(self.settings.seed, stream, self.counters.iterations, 0, course.number)


def _with_backend(lineup: Lineup) -> Lineup:
    settings = lineup.settings
    if settings.backend != "auto":
        return lineup
    timed = not (settings.iterations or settings.evaluations or settings.updates)
    network = lineup.networks(settings.device)[0]
    name, _ = pick_backend(
        network, lineup.games[0].planes_shape, usual_batch(lineup), timed=timed, int8=settings.int8
    )
    return dataclasses.replace(lineup, settings=settings.model_copy(update={"backend": name}))
