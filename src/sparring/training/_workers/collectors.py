"""How an iteration gets its games: in step with the learner, or from workers that play on while it learns."""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from sparring.methods import Stage
from sparring.training._learning.gradients import use_one_thread
from sparring.training._randomness import Stream, generator
from sparring.training._selfplay.actor import Job, JobResult, Weights
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.play import StoppedError
from sparring.training._state import GameTrainingState
from sparring.training._workers.executors import Executor

_PREFILL_LANES = 64
_POLL_SECONDS = 0.05


class Collector:
    """Every lane plays its moves with the present weights. If that is stopped, nothing has changed."""

    def __init__(self, games: list[GameTrainingState], executor: Executor, pool: ThreadPoolExecutor) -> None:
        self._executor = executor
        self._pool = pool
        self._seed = games[0].settings.seed

    def collect(self, games: list[GameTrainingState], weights: Weights, stage: Stage) -> list[JobResult]:
        jobs = []
        for game in games:
            for group, lanes in enumerate(game.lanes):
                rng = generator(self._seed, Stream.SELF_PLAY, weights.version, group, game.number)
                jobs.append(game.job(group, lanes, stage, rng))
        return self._run(jobs, weights)

    def prefill(self, game: GameTrainingState, weights: Weights) -> list[JobResult]:
        """Games of rollout MCTS, enough to fill its replay."""
        wanted = game.settings.learning.replay_size
        lanes = [Lanes() for _ in game.lanes]
        count = min(_PREFILL_LANES, 1 + wanted // (100 * len(lanes)))
        results: list[JobResult] = []
        while sum(result.sample_count for result in results) < wanted:
            rngs = generator(self._seed, Stream.PREFILL, game.number, len(results)).spawn(len(lanes))
            jobs = [game.job(0, own, Stage(), rng) for own, rng in zip(lanes, rngs, strict=True)]
            jobs = [job._replace(group=None, lane_count=count, prefill=True) for job in jobs]
            results += self._run(jobs, weights)
            lanes = [result.lanes for result in results[-len(lanes) :]]
        return results

    def _run(self, jobs: list[Job], weights: Weights) -> list[JobResult]:
        futures = [self._pool.submit(self._executor.play, job, weights) for job in jobs]
        wait(futures)
        return [future.result() for future in futures]


class AsynchronousCollector(Collector):
    """QZero's section 3.3. Each group of lanes has a thread, which begins its next job as one ends.

    An iteration takes the oldest results, a round's worth. It also waits for any that would be too old for
    the next. Workers pause when `max_age` rounds are done or under way, which is the back-pressure.
    """

    def __init__(
        self,
        games: list[GameTrainingState],
        executor: Executor,
        pool: ThreadPoolExecutor,
        should_stop: Callable[[], bool],
    ) -> None:
        super().__init__(games, executor, pool)
        self._should_stop = should_stop
        self._max_age = games[0].settings.cluster.max_age
        self._changed = threading.Condition()
        self._threads: list[threading.Thread] = []
        self._round = 0  # jobs: one for each group of each game
        self._playing: list[int] = []  # the version of each job under way
        self._done: list[JobResult] = []
        self._failure: BaseException | None = None
        self._is_closed = False

    def collect(self, games: list[GameTrainingState], weights: Weights, stage: Stage) -> list[JobResult]:
        oldest = weights.version - self._max_age
        extra = self._executor.grow()
        with self._changed:
            self._latest = weights, stage
            self._start_threads(games, extra)
            while len(self._done) < self._round or min(self._playing, default=oldest + 1) <= oldest:
                if self._failure or self._should_stop():
                    raise self._failure or StoppedError
                self._changed.wait(_POLL_SECONDS)
            # A group's results are in order of version, so they are taken in the order of play.
            self._done.sort(key=lambda result: result.version)
            too_old_to_wait = [result for result in self._done if result.version <= oldest]
            count = max(self._round, len(too_old_to_wait))
            taken, self._done = self._done[:count], self._done[count:]
            self._changed.notify_all()
        return taken

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _start_threads(self, all_games: list[GameTrainingState], extra: int) -> None:
        kept = max(len(game.lanes) for game in all_games)
        for group in range(len(self._threads), kept + extra):
            games = [game for game in all_games if group >= kept or group < len(game.lanes)]
            lanes = [game.lanes[group] if group < kept else Lanes() for game in games]
            self._round += len(games)
            thread = threading.Thread(target=self._work, args=(group, games, lanes), daemon=True)
            self._threads.append(thread)
            thread.start()

    def _work(self, group: int, games: list[GameTrainingState], lanes: list[Lanes]) -> None:
        use_one_thread()
        try:
            for serial in itertools.count():
                index = serial % len(games)
                lanes[index] = self._play_once(games[index], group, lanes[index], serial)
        except StoppedError:
            pass
        except BaseException as error:  # the learner's thread raises it
            self._failure = error

    def _play_once(self, game: GameTrainingState, group: int, lanes: Lanes, serial: int) -> Lanes:
        with self._changed:
            self._changed.wait_for(
                lambda: self._is_closed or len(self._playing) + len(self._done) < self._max_age * self._round
            )
            if self._is_closed:
                raise StoppedError
            weights, stage = self._latest
            self._playing.append(weights.version)
        rng = generator(self._seed, Stream.SELF_PLAY, weights.version, group, game.number, serial)
        result = self._executor.play(game.job(group, lanes, stage, rng), weights)
        with self._changed:
            self._playing.remove(weights.version)
            self._done.append(result)
            self._changed.notify_all()
        return result.lanes
