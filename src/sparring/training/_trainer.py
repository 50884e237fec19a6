"""The loop's two halves, self-play and learning, and all that they keep."""

import dataclasses
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, wait
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from torch import nn

from sparring._support.errors import TrainingError
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Stage
from sparring.methods._method import METHODS
from sparring.networks._agent import Agent, AgentDescription, LearntGame, weights_of
from sparring.networks._inference import pick_backend
from sparring.training._actor import Job, Weights
from sparring.training._budget import Counters
from sparring.training._course import Course
from sparring.training._crew import LocalCrew
from sparring.training._folder import RunFolder
from sparring.training._gradients import pupils_of
from sparring.training._harvest import Harvest
from sparring.training._ladder import Ladder
from sparring.training._learner import Learner, scheduled_rate
from sparring.training._lineup import Lineup
from sparring.training._selfplay import Lanes

_log = logging.getLogger("sparring")
_PREFILL_LANES = 64

Crops = list[tuple[int | None, Harvest]]  # of one game, each with its group of lanes


class Stream(IntEnum):
    """Each use of randomness has a stream of its own."""

    STORING = 0
    SELF_PLAY = 1
    BATCHES = 2
    PREFILL = 3
    HISTORY = 4


class Trainer:
    """Between any two calls its state is whole, and a checkpoint of it resumes exactly."""

    def __init__(
        self, lineup: Lineup, networks: Sequence[nn.Module], pool: Executor, folder: RunFolder
    ) -> None:
        self.should_stop: Callable[[], bool] = lambda: False
        self.lineup = lineup = _with_backend(lineup, networks[0])
        self.settings = settings = lineup.settings
        assert settings.workers is not None
        self._pool = pool
        self._courses = [
            Course(number, game, own, settings.workers, folder)
            for number, (game, own) in enumerate(zip(lineup.games, lineup.own_settings, strict=True))
        ]
        self.counters = Counters(by_game=[course.counters for course in self._courses])
        self._crew = LocalCrew(lineup, lambda: self.should_stop())
        self._pupils = pupils_of(lineup, networks)
        self._learner = Learner(self._pupils, pool, settings.workers)
        rule = METHODS[settings.method].target_rule(settings)
        self._playing = target if (target := self._pupils[0].target) and rule and rule.plays else networks[0]
        self._ladder = Ladder(lineup)
        self._warned = False

    def warm_up(self) -> None:
        """Compile what takes long, while a signal may still end the process at once."""
        self._crew.warm_up()
        self._ladder.warm_up()

    def self_play(self, progress: float) -> dict[str, Any]:
        """Every lane plays its moves. If that is stopped, nothing has changed."""
        began, counters, weights = time.perf_counter(), self.counters, self._weights()
        crops = [self._prefill(course, weights) for course in self._courses]
        stage = Stage(progress, counters.updates)
        groups = [(course, group) for course in self._courses for group in range(len(course.lanes))]
        jobs = [
            course.job(group, course.lanes[group], stage, self._rng(Stream.SELF_PLAY, course, group))
            for course, group in groups
        ]
        for (course, group), crop in zip(groups, self._play(jobs, weights), strict=True):
            crops[course.number].append((group, crop))

        for course, own in zip(self._courses, crops, strict=True):
            course.absorb(own, self._rng(Stream.STORING, course))
        harvests = [crop for own in crops for _, crop in own]
        games, evaluations = sum(crop.games for crop in harvests), sum(crop.evaluations for crop in harvests)
        counters.games += games
        counters.evaluations += evaluations
        counters.simulator_steps += sum(crop.simulator_steps for crop in harvests)
        counters.samples += sum(crop.sample_count for crop in harvests)
        counters.learning = True
        if self.settings.learning.fresh_optimizer:
            self._learner.forget_moments()
        seconds = time.perf_counter() - began
        return {
            "selfplay_seconds": seconds,
            "evaluations_per_second": evaluations / seconds,
            "trajectories": games,
        }

    def _prefill(self, course: Course, weights: Weights) -> Crops:
        learning, crops = course.settings.learning, list[Harvest]()
        wanted = learning.replay_size if learning.prefill_simulations and not self.counters.iterations else 0
        lanes = [Lanes({}, {}, {}) for _ in course.lanes]
        while sum(crop.sample_count for crop in crops) < wanted:
            rngs = self._rng(Stream.PREFILL, course, len(crops)).spawn(len(lanes))
            jobs = [course.job(0, own, Stage(), rng) for own, rng in zip(lanes, rngs, strict=True)]
            count = min(_PREFILL_LANES, 1 + wanted // (100 * len(lanes)))
            crops += self._play([job._replace(lane_count=count, prefill=True) for job in jobs], weights)
            lanes = [crop.lanes for crop in crops[-len(lanes) :]]
        return [(None, crop) for crop in crops]

    def _play(self, jobs: list[Job], weights: Weights) -> list[Harvest]:
        futures = [self._pool.submit(self._crew.play, job, weights) for job in jobs]
        wait(futures)
        return [future.result() for future in futures]

    def learn(self, progress: Callable[[], float]) -> list[dict[str, float]]:
        """Make the updates that the samples have earned, a game at a time in turn, unless asked to stop.

        Returns each game's mean losses.
        """
        counters, courses = self.counters, self._courses
        torch.set_num_threads(1 if self._learner.gradients.shards > 1 else self.settings.workers or 1)
        sums: list[Counter[str]] = [Counter() for _ in courses]
        while (due := [course for course in courses if course.has_updates_due]) and not self.should_stop():
            course, stage = due[counters.updates % len(due)], Stage(progress(), counters.updates)
            rng = np.random.default_rng(self._seed(Stream.BATCHES, counters.updates, 0))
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
        weights = weights_of(network)
        with torch.no_grad():
            planes = torch.from_numpy(game.observations(game.start_states(1)))
            outputs = [output.cpu().numpy() for output in network(planes.to(self.settings.device)).values()]
        if not all(np.isfinite(array).all() for array in (*weights.values(), *outputs)):
            raise TrainingError("the network's output is not a number")
        learnt = [
            LearntGame(
                **vars(identity),
                seat=seat,
                reward=own.reward,
                q_reading=pupil.method.reading,
                search=own.search,
            )
            for identity, seat, own, pupil in zip(
                lineup.identities, lineup.seats, lineup.own_settings, self._pupils, strict=True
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
        return Weights(self.counters.iterations, weights_of(self._playing))

    def _rng(self, stream: Stream, course: Course, group: int = 0) -> np.random.Generator:
        return np.random.default_rng(self._seed(stream, self.counters.iterations, group, course.number))

    def _seed(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.settings.seed, spawn_key=key)


def _with_backend(lineup: Lineup, network: nn.Module) -> Lineup:
    settings = lineup.own_settings[0]
    if settings.backend != "auto":
        return lineup
    timed = settings.iterations is None and settings.evaluations is None
    # In a search, cached and decided positions leave a batch about half full.
    rows = (
        settings.selfplay.lanes
        // (settings.workers or 1)
        // (2 if METHODS[settings.method].search_kind else 1)
    )
    name, _ = pick_backend(network, lineup.games[0].planes_shape, min(256, max(1, rows)), timed=timed)
    return dataclasses.replace(lineup, settings=lineup.settings.model_copy(update={"backend": name}))
