"""Self-play for a pipeline: a process for each worker, and here two threads that evaluate for them all.

As threads, the workers would spend most of their time waiting for Python's lock, and the learner too.
"""

import contextlib
import secrets
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection, Listener, wait
from typing import cast

from sparring.networks import Packed, Pipeline
from sparring.training._learning.gradients import use_one_thread
from sparring.training._memory import processes_beside_a_card
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Job, JobResult, Weights
from sparring.training._workers import pipeline_client
from sparring.training._workers.executors import Executor
from sparring.training._workers.worker_process import start_workers

_SERVERS = 2  # one for each buffer of a pipeline
_MOST_PROCESSES = 60 * _SERVERS  # Windows lets a thread wait for no more connections


class PipelineExecutor(Executor):
    def __init__(self, setup: RunSetup, should_stop: Callable[[], bool]) -> None:
        super().__init__(setup, should_stop)
        count = min(processes_beside_a_card(setup.workers), _MOST_PROCESSES)
        self._workers = start_workers(setup, pipeline_client.answers, count)
        self._pool = ThreadPoolExecutor(_SERVERS, initializer=use_one_thread)
        self._servers: list[Future[None]] = []

    def warm_up(self) -> None:
        super().warm_up()
        pipelines, key = cast(list[Pipeline], self._replica.backends), secrets.token_bytes(32)
        connections = []
        with Listener(authkey=key) as listener:  # a local socket or pipe, and no port
            for worker in self._workers:
                worker.start.result()
                joined = worker.ask((listener.address, key, [own.packing for own in pipelines]))
                connections.append(listener.accept())
                joined.result()
        self._servers = [
            self._pool.submit(_serve, pipelines, connections[first::_SERVERS]) for first in range(_SERVERS)
        ]

    def play(self, job: Job, weights: Weights) -> JobResult:
        if job.group is None or not self._workers:  # a prefill asks no network
            return super().play(job, weights)
        self._replica.load(weights)
        worker = self._workers[job.group % len(self._workers)]
        return worker.play(job, weights._replace(arrays={}), self._should_give_up)

    def _should_give_up(self) -> bool:
        for server in filter(Future.done, self._servers):
            server.result()  # it raises if the device has failed
        return self._should_stop()

    def close(self) -> None:
        super().close()
        for worker in self._workers:
            worker.close()
        self._pool.shutdown()


def _serve(pipelines: list[Pipeline], connections: list[Connection]) -> None:
    """Answer all that wait as one batch, until their processes have ended."""
    while connections:
        by_game: dict[int, dict[Connection, list[Packed]]] = defaultdict(dict)
        for connection in cast(list[Connection], wait(connections)):
            try:
                game, parts = connection.recv()
                by_game[game][connection] = parts
            except (EOFError, OSError):  # whoever waits for its job will tell
                connections.remove(connection)
        for game, asked in by_game.items():
            answers = iter(pipelines[game].answers_to([part for parts in asked.values() for part in parts]))
            for connection, parts in asked.items():
                with contextlib.suppress(OSError):
                    connection.send([next(answers) for _ in parts])
