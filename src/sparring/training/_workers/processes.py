"""Self-play in processes of its own, for rules that need Python, whose lock lets only one thread run them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from sparring.training._learning.gradients import use_one_thread
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Actor, Job, JobResult, Weights
from sparring.training._selfplay.replica import Replica
from sparring.training._workers.executors import Executor
from sparring.training._workers.worker_process import WorkerProcess, start_workers

_SECONDS_BEFORE_STARTING = 1.0  # of self-play, so that a very short run pays for no process
_log = logging.getLogger("sparring")


class ProcessExecutor(Executor):
    """This process plays one share of the jobs, and all of them until the others are ready."""

    def __init__(self, setup: RunSetup, should_stop: Callable[[], bool]) -> None:
        super().__init__(setup, should_stop)
        self._workers: list[WorkerProcess] | None = None
        self._seconds, self._lock = 0.0, threading.Lock()
        self._is_closed = False

    def play(self, job: Job, weights: Weights) -> JobResult:
        # A group stays with one process, which still has the objects of its games.
        workers, share = self._workers or [], (job.group or 0) % self._setup.threads
        if 0 < share <= len(workers) and workers[share - 1].is_ready():
            return workers[share - 1].play(job, weights, self._should_stop)
        began = time.monotonic()
        result = super().play(job, weights)
        with self._lock:
            self._seconds += time.monotonic() - began
            if self._workers is None and self._seconds > _SECONDS_BEFORE_STARTING:
                self._start_workers()
        return result

    def _start_workers(self) -> None:
        self._workers = start_workers(self._setup, _answers, self._setup.threads - 1)
        for worker in self._workers:
            worker.start.add_done_callback(self._tell_of_failure)

    def _tell_of_failure(self, start: Future[Any]) -> None:
        if not self._is_closed and start.exception():
            _log.warning("A process for self-play cannot start, so a core stays idle: %s", start.exception())

    def close(self) -> None:
        self._is_closed = True
        super().close()
        for worker in self._workers or ():
            worker.close()


def _answers(setup: RunSetup, messages: Iterator[Any]) -> Iterator[Any]:
    use_one_thread()
    actor = Actor(setup, Replica(setup, setup.play_device), lambda: False)
    actor.warm_up()
    yield None
    for job, weights in messages:
        yield actor.play(job, weights)
