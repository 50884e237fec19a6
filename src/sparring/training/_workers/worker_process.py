"""A process that does jobs of self-play, from both sides. It imports PyTorch only if its actor does."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from sparring._support.child_process import ChildProcess
from sparring._support.errors import EvaluatorError, InputError, WorkerError
from sparring._support.machine import keep_freed_memory
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Job, JobResult, Weights
from sparring.training._selfplay.play import StoppedError
from sparring.training._workers.shipping import pack_setup, unpack_setup

_POLL_SECONDS = 0.05
_log = logging.getLogger("sparring")

Answers = Callable[[RunSetup, Iterator[Any]], Iterator[Any]]
"""The process's own part. It yields once when it is ready, and then once for each message."""


class WorkerProcess:
    def __init__(self, answers: Answers, packed: bytes) -> None:
        self._process, self._caller = ChildProcess(_serve, OMP_NUM_THREADS="1"), ThreadPoolExecutor(1)
        self.start = self.ask((answers, packed))

    def ask(self, message: Any) -> Future[Any]:
        return self._caller.submit(self._exchange, message)

    def _exchange(self, message: Any) -> Any:
        try:
            self._process.send(message)
            answer = self._process.receive()
        except (EOFError, OSError, ValueError):
            raise WorkerError("a process for self-play has ended") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def is_ready(self) -> bool:
        return self.start.done() and not self.start.exception()

    def play(self, job: Job, weights: Weights, should_stop: Callable[[], bool]) -> JobResult:
        answer = self.ask((job, weights))
        while not should_stop():
            with contextlib.suppress(TimeoutError):
                return answer.result(_POLL_SECONDS)
        raise StoppedError

    def close(self) -> None:
        self._process.kill()
        self._caller.shutdown(cancel_futures=True)


def start_workers(setup: RunSetup, answers: Answers, count: int) -> list[WorkerProcess]:
    try:
        packed = pack_setup(setup)
    except Exception as error:  # a user's class may hold anything
        _log.warning("Self-play stays on one core, since the rules cannot be sent to another: %s", error)
        return []
    return [WorkerProcess(answers, packed) for _ in range(count)]


def _serve(messages: Iterator[Any]) -> Iterator[Any]:
    keep_freed_memory()
    logging.disable(logging.WARNING)  # the run's own process has said it all
    try:
        answers, packed = next(messages)
        setup = unpack_setup(packed)
        for game in setup.games:
            _ = game.is_compiled  # its trial teaches the compiler
        yield from answers(setup, messages)
    except (InputError, EvaluatorError) as error:
        yield error
    except Exception as error:
        yield WorkerError(f"{type(error).__name__}: {error}")
