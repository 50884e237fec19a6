"""How an iteration gets its games: in step with the learner, or from workers that play on while it learns."""

import contextlib
import itertools
import threading
from collections.abc import Callable
from concurrent.futures import Executor, wait
from typing import NamedTuple

from sparring.methods import Stage
from sparring.training._course import Course
from sparring.training._learning.gradients import use_one_thread
from sparring.training._randomness import Stream, generator
from sparring.training._selfplay.actor import Job, Weights
from sparring.training._selfplay.crew import Crew
from sparring.training._selfplay.games import Lanes, StoppedError
from sparring.training._selfplay.harvest import Harvest

_PREFILL_LANES = 64
_POLL_SECONDS = 0.05


class Crop(NamedTuple):
    game: int
    group: int | None  # of lanes; None if no checkpoint keeps them
    version: int  # of the weights that played
    harvest: Harvest


class Feed:
    """Every lane plays its moves with the present weights. If that is stopped, nothing has changed."""

    def __init__(self, courses: list[Course], crew: Crew, pool: Executor) -> None:
        self._courses, self._crew, self._pool = courses, crew, pool
        self._seed = courses[0].settings.seed

    def collect(self, weights: Weights, stage: Stage) -> list[Crop]:
        places = [(course, group) for course in self._courses for group in range(len(course.lanes))]
        jobs = [self._job(course, group, course.lanes[group], weights, stage) for course, group in places]
        return [
            Crop(course.number, group, weights.version, harvest)
            for (course, group), harvest in zip(places, self._play(jobs, weights), strict=True)
        ]

    def prefill(self, course: Course, weights: Weights) -> list[Crop]:
        """Games of rollout MCTS, enough to fill the course's replay."""
        wanted, harvests = course.settings.learning.replay_size, list[Harvest]()
        lanes = [Lanes({}, {}, {}) for _ in course.lanes]
        count = min(_PREFILL_LANES, 1 + wanted // (100 * len(lanes)))
        while sum(harvest.sample_count for harvest in harvests) < wanted:
            rngs = generator(self._seed, Stream.PREFILL, course.number, len(harvests)).spawn(len(lanes))
            jobs = [course.job(0, own, Stage(), rng) for own, rng in zip(lanes, rngs, strict=True)]
            harvests += self._play([job._replace(lane_count=count, prefill=True) for job in jobs], weights)
            lanes = [harvest.lanes for harvest in harvests[-len(lanes) :]]
        return [Crop(course.number, None, weights.version, harvest) for harvest in harvests]

    def close(self) -> None:
        pass

    def _job(
        self, course: Course, group: int, lanes: Lanes, weights: Weights, stage: Stage, *key: int
    ) -> Job:
        rng = generator(self._seed, Stream.SELF_PLAY, weights.version, group, course.number, *key)
        return course.job(group, lanes, stage, rng)

    def _play(self, jobs: list[Job], weights: Weights) -> list[Harvest]:
        futures = [self._pool.submit(self._crew.play, job, weights) for job in jobs]
        wait(futures)
        return [future.result() for future in futures]


class AsynchronousFeed(Feed):
    """QZero's section 3.3. Each group of lanes has a thread, which begins its next job as one ends.

    An iteration takes the oldest harvests, a round's worth. It also waits for any that would be too old for
    the next. Workers pause when `max_age` rounds are done or under way, which is the back-pressure.
    """

    def __init__(
        self, courses: list[Course], crew: Crew, pool: Executor, should_stop: Callable[[], bool]
    ) -> None:
        super().__init__(courses, crew, pool)
        self._should_stop = should_stop
        self._max_age = courses[0].settings.cluster.max_age
        self._changed = threading.Condition()
        self._threads: list[threading.Thread] = []
        self._round = 0  # jobs: one for each group of each game
        self._playing: list[int] = []  # the version of each job under way
        self._done: list[Crop] = []
        self._failure: BaseException | None = None
        self._is_closed = False

    def collect(self, weights: Weights, stage: Stage) -> list[Crop]:
        oldest, extra = weights.version - self._max_age, self._crew.grow()
        with self._changed:
            self._latest = weights, stage
            self._start_threads(extra)
            while len(self._done) < self._round or min(self._playing, default=oldest + 1) <= oldest:
                if self._failure or self._should_stop():
                    raise self._failure or StoppedError
                self._changed.wait(_POLL_SECONDS)
            # A group's harvests are in order of version, so they are taken in the order of play.
            self._done.sort(key=lambda crop: crop.version)
            count = max(self._round, sum(crop.version <= oldest for crop in self._done))
            taken, self._done = self._done[:count], self._done[count:]
            self._changed.notify_all()
        return taken

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _start_threads(self, extra: int) -> None:
        kept = max(len(course.lanes) for course in self._courses)
        for group in range(len(self._threads), kept + extra):
            courses = [course for course in self._courses if group >= kept or group < len(course.lanes)]
            lanes = [course.lanes[group] if group < kept else Lanes({}, {}, {}) for course in courses]
            self._round += len(courses)
            self._threads.append(
                threading.Thread(target=self._work, args=(group, courses, lanes), daemon=True)
            )
            self._threads[-1].start()

    def _work(self, group: int, courses: list[Course], lanes: list[Lanes]) -> None:
        use_one_thread()
        try:
            with contextlib.suppress(StoppedError):
                for serial in itertools.count():
                    index = serial % len(courses)
                    lanes[index] = self._play_once(courses[index], group, lanes[index], serial)
        except BaseException as error:  # the learner's thread raises it
            self._failure = error

    def _play_once(self, course: Course, group: int, lanes: Lanes, serial: int) -> Lanes:
        with self._changed:
            self._changed.wait_for(
                lambda: self._is_closed or len(self._playing) + len(self._done) < self._max_age * self._round
            )
            if self._is_closed:
                raise StoppedError
            weights, stage = self._latest
            self._playing.append(weights.version)
        harvest = self._crew.play(self._job(course, group, lanes, weights, stage, serial), weights)
        with self._changed:
            self._playing.remove(weights.version)
            self._done.append(
                Crop(course.number, group if group < len(course.lanes) else None, weights.version, harvest)
            )
            self._changed.notify_all()
        return harvest.lanes
