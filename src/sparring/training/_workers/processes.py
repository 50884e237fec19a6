"""Self-play in processes of its own, for rules that need Python, whose lock lets only one thread run them."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from sparring._support.child_process import ChildProcess
from sparring._support.errors import EvaluatorError, InputError, WorkerError
from sparring._support.machine import keep_freed_memory
from sparring.training._learning.gradients import use_one_thread
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Actor, Job, JobResult, Replica, Weights
from sparring.training._selfplay.play import StoppedError
from sparring.training._workers.executors import Executor
from sparring.training._workers.shipping import pack_setup, unpack_setup

_SECONDS_BEFORE_STARTING = 1.0  # of self-play, so that a very short run pays for no process
_POLL_SECONDS = 0.05
_log = logging.getLogger("sparring")


class ProcessExecutor(Executor):
    """This process plays one share of the jobs, and all of them until the others are ready."""

    def __init__(self, setup: RunSetup, should_stop: Callable[[], bool]) -> None:
        super().__init__(setup, should_stop)
        self._workers: list[_Worker] | None = None
        self._seconds, self._lock = 0.0, threading.Lock()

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
        self._workers = []
        try:
            packed = pack_setup(self._setup)
        except Exception as error:  # a user's class may hold anything
            _log.warning("Self-play stays on one core, since the rules cannot be sent to another: %s", error)
        else:
            self._workers = [_Worker(packed) for _ in range(self._setup.threads - 1)]

    def close(self) -> None:
        super().close()
        for worker in self._workers or ():
            worker.close()


class _Worker:
    def __init__(self, packed: bytes) -> None:
        self._process, self._caller = ChildProcess(_serve), ThreadPoolExecutor(1)
        self._start = self._caller.submit(self._exchange, packed)
        self._start.add_done_callback(self._tell_of_failure)
        self._is_closed = False

    def _tell_of_failure(self, start: Future[Any]) -> None:
        if start.exception() and not self._is_closed:
            _log.warning("A process for self-play cannot start, so a core stays idle: %s", start.exception())

    def is_ready(self) -> bool:
        return self._start.done() and not self._start.exception()

    def _exchange(self, message: Any) -> Any:
        try:
            self._process.send(message)
            answer = self._process.receive()
        except (EOFError, OSError, ValueError):
            raise WorkerError("a process for self-play has ended") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def play(self, job: Job, weights: Weights, should_stop: Callable[[], bool]) -> JobResult:
        answer = self._caller.submit(self._exchange, (job, weights))
        while not should_stop():
            with contextlib.suppress(TimeoutError):
                return answer.result(_POLL_SECONDS)
        raise StoppedError

    def close(self) -> None:
        self._is_closed = True
        self._process.kill()
        self._caller.shutdown(wait=False, cancel_futures=True)


def _serve(messages: Iterator[Any]) -> Iterator[Any]:
    keep_freed_memory()
    use_one_thread()
    logging.disable(logging.WARNING)  # the run's own process has said it all
    try:
        setup = unpack_setup(next(messages))
        for game in setup.games:
            _ = game.is_compiled  # its trial teaches the compiler
        actor = Actor(setup, Replica(setup, setup.play_device), lambda: False)
        actor.warm_up()
        yield None
        for job, weights in messages:
            yield actor.play(job, weights)
    except (InputError, EvaluatorError) as error:
        yield error
    except Exception as error:
        yield WorkerError(f"{type(error).__name__}: {error}")
