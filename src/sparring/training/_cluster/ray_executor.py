"""Self-play and ratings on Ray. A worker keeps nothing, so a lost one's job is just done again."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from sparring._support.errors import EvaluatorError, InputError, TrainingError, WorkerError
from sparring.training._cluster.ray_worker import RayWorker, from_wire, to_wire
from sparring.training._ladder import Pairing
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Job, JobResult, Weights
from sparring.training._selfplay.play import StoppedError
from sparring.training._workers.executors import Executor
from sparring.training._workers.ranks import Rendezvous
from sparring.training._workers.shipping import pack_setup

_log = logging.getLogger("sparring")
_POLL_SECONDS = 0.1
_MAX_LOSSES = 10  # of workers over one job, or in a row while they start
_PATIENCE_SECONDS = 120
_REMOTE_WORKER = ray.remote(RayWorker)


class _WorkerPool:
    """Workers for one kind of work. Those for which the cluster has no room wait for a node to join."""

    def __init__(
        self, work: str, packed: bytes, resources: dict[str, float], should_stop: Callable[[], bool]
    ) -> None:
        self._work, self._packed, self._resources, self._should_stop = work, packed, resources, should_stop
        self._idle: queue.SimpleQueue = queue.SimpleQueue()
        self._workers: set[Any] = set()
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        self._failed_starts = 0
        self._is_closed = False
        self._heard_at = time.monotonic()

    def add(self) -> None:
        with self._lock:
            if self._is_closed:
                return
            worker = _REMOTE_WORKER.options(**self._resources).remote()
            self._workers.add(worker)
            started = worker.prepare.remote(self._work, self._packed)
        threading.Thread(target=self._await_start, args=(worker, started), daemon=True).start()

    def run(self, task: Any, version: int, weights: ray.ObjectRef) -> Any:
        sent = to_wire(task)
        for _ in range(_MAX_LOSSES + len(self._workers)):  # a lost node leaves its workers among the idle
            worker = self._free_worker()
            try:
                answer = self._result(worker.work.remote(sent, version, [weights]), self._should_stop)
            except RayTaskError as error:
                if isinstance(error.cause, EvaluatorError | InputError | TrainingError):
                    raise error.cause from None
                if not isinstance(error.cause, RayError):
                    raise
            except RayError:
                pass
            else:
                self._idle.put(worker)
                return from_wire(answer)
            _log.warning("A Ray worker was lost. Another takes over its work.")
            self._replace(worker)
        raise WorkerError("one Ray worker after another dies of the same job")

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                ray.kill(worker)

    def _await_start(self, worker: Any, started: ray.ObjectRef) -> None:
        try:
            if self._result(started, lambda: self._is_closed) == "cpu" and self._resources.get("num_gpus"):
                _log.warning("PyTorch finds no GPU on a Ray worker that was given one; it uses its CPU.")
            self._failed_starts = 0
            self._idle.put(worker)
        except RayTaskError as error:
            self._failure = WorkerError(f"a Ray worker cannot start: {error.cause}")
        except RayError as error:
            self._failed_starts += 1
            if self._failed_starts >= _MAX_LOSSES + len(self._workers):
                cause = str(error).strip().splitlines()[-1]
                self._failure = WorkerError(f"Ray workers die as they start: {cause}")
            else:
                self._replace(worker)
        except StoppedError:
            pass

    def _replace(self, worker: Any) -> None:
        with self._lock:
            if not self._is_closed:
                ray.kill(worker)
                self._workers.discard(worker)
        self.add()

    def _free_worker(self) -> Any:
        while not self._should_stop():
            if self._failure:
                raise self._failure
            with contextlib.suppress(queue.Empty):
                worker = self._idle.get(timeout=_POLL_SECONDS)
                self._heard_at = time.monotonic()
                return worker
            if time.monotonic() - self._heard_at > _PATIENCE_SECONDS:
                self._heard_at = time.monotonic()
                _log.warning(
                    "Waiting for a free Ray worker. Are the cluster's CPUs taken, or its nodes gone?"
                )
        raise StoppedError

    @staticmethod
    def _result(pending: ray.ObjectRef, should_stop: Callable[[], bool]) -> Any:
        while not should_stop():
            with contextlib.suppress(ray.exceptions.GetTimeoutError):
                return ray.get(pending, timeout=_POLL_SECONDS)
        raise StoppedError


class RayExecutor(Executor):
    def __init__(self, setup: RunSetup, should_stop: Callable[[], bool]) -> None:
        super().__init__(setup, should_stop)
        self._settings = settings = setup.settings
        self._packed = pack_setup(setup)
        resources = {"num_cpus": 1, "num_gpus": settings.cluster.worker_gpus}
        self._play_workers = _WorkerPool("play", self._packed, resources, should_stop)
        self._match_workers = _WorkerPool("play_match", self._packed, {"num_cpus": 0}, should_stop)
        self._learners: list[Any] = []
        self._stored: dict[int, ray.ObjectRef] = {}
        self._lock = threading.Lock()
        self._first_cpus = _cpus()
        self._extra = 0
        self._counted_at = time.monotonic()

    def warm_up(self) -> None:
        for _ in range(self._setup.workers):
            self._play_workers.add()
        if self._settings.ladder.share:
            self._match_workers.add()

    def play(self, job: Job, weights: Weights) -> JobResult:
        return self._play_workers.run(job, weights.version, self._store(weights))

    def play_match(self, pairing: Pairing, weights: Weights) -> tuple[float, float]:
        return self._match_workers.run(pairing, weights.version, self._store(weights))

    def grow(self) -> int:
        if time.monotonic() - self._counted_at > 1:
            self._counted_at = time.monotonic()
            for _ in range(_cpus() - self._first_cpus - self._extra):
                self._play_workers.add()
                self._extra += 1
        return self._extra

    def start_ranks(self, count: int) -> tuple[str, Callable[[Rendezvous], None]]:
        gpus = 1 if self._settings.device.startswith("cuda") else 0
        self._learners = [_REMOTE_WORKER.options(num_cpus=0, num_gpus=gpus).remote() for _ in range(count)]
        try:
            ray.get([worker.prepare.remote("learn", self._packed) for worker in self._learners], timeout=600)
        except RayError as error:
            raise WorkerError(f"a learner's rank cannot start: {getattr(error, 'cause', error)}") from None

        def invite(rendezvous: Rendezvous) -> None:
            for rank, worker in enumerate(self._learners, 1):
                worker.learn.remote(rendezvous, rank)

        return ray.util.get_node_ip_address(), invite

    def close(self) -> None:
        self._play_workers.close()
        self._match_workers.close()
        for worker in self._learners:
            ray.kill(worker)

    def _store(self, weights: Weights) -> ray.ObjectRef:
        """Each version goes into the object store once. Ray frees it when its last job is done."""
        with self._lock:
            if weights.version not in self._stored:
                self._stored = {weights.version: ray.put(weights.arrays)}
            return self._stored[weights.version]


def require_resources(setup: RunSetup) -> None:
    settings, gpus = setup.settings, ray.cluster_resources().get("GPU", 0)
    ranks = settings.cluster.learners - 1 if settings.device.startswith("cuda") else 0
    wanted = settings.cluster.worker_gpus + ranks
    if wanted > gpus:
        raise InputError(
            f"cluster.worker_gpus and cluster.learners need {wanted:g} GPUs, and Ray has {gpus:g}"
        )
    pack_setup(setup)


def _cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))
