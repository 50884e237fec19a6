"""Where a run's jobs are done. Any thread may ask, and waits for the result."""

import queue
from collections.abc import Callable

from sparring._support.addresses import LOOPBACK
from sparring._support.child_process import ChildProcess
from sparring._support.errors import WorkerError
from sparring.training._ladder import MatchRunner, Pairing
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Actor, Job, JobResult, Weights
from sparring.training._selfplay.replica import Replica


class Executor:
    """The thread that asks does the work. `RayExecutor` sends it to a cluster."""

    def __init__(self, setup: RunSetup, should_stop: Callable[[], bool]) -> None:
        self._setup = setup
        self._should_stop = should_stop
        self._idle: queue.SimpleQueue[Actor] = queue.SimpleQueue()
        self._ranks: list[ChildProcess] = []

    def warm_up(self) -> None:
        setup, settings = self._setup, self._setup.settings
        for number in range(setup.players):
            # In step, all play with the same weights. A pipeline takes the newest, even within a job.
            if number == 0 or (settings.cluster.asynchronous and not setup.has_pipeline):
                self._replica = Replica(setup, setup.play_device)
            actor = Actor(setup, self._replica, self._should_stop)
            self._idle.put(actor)
        actor.warm_up()
        if settings.cluster.asynchronous and settings.ladder.share:
            self._match_runner = MatchRunner(setup, setup.play_device, 1)

    def play(self, job: Job, weights: Weights) -> JobResult:
        actor = self._idle.get()
        try:
            return actor.play(job, weights)
        finally:
            self._idle.put(actor)

    def play_match(self, pairing: Pairing, weights: Weights) -> tuple[float, float]:
        return self._match_runner.play_match(pairing, weights, self._should_stop)

    def grow(self) -> int:
        """Take on the workers that have joined since the start, and return how many they are."""
        return 0

    def start_ranks(self, count: int) -> tuple[str, Callable[..., None]]:
        """Prepare the learner's other ranks. Returns rank 0's address, and what invites them there."""
        from sparring.training._workers.ranks import Rendezvous, serve_as_local_rank
        from sparring.training._workers.shipping import pack_setup

        packed = pack_setup(self._setup)
        threads = max(1, self._setup.threads // (count + 1))
        for rank in range(1, count + 1):
            self._ranks.append(ChildProcess(serve_as_local_rank))
            self._ranks[-1].send((packed, rank, threads))
        try:
            for process in self._ranks:
                process.receive()
        except EOFError:
            raise WorkerError("a rank of the learner cannot start") from None

        def invite(rendezvous: Rendezvous) -> None:
            for process in self._ranks:
                process.send(rendezvous)

        return LOOPBACK, invite

    def close(self) -> None:
        for process in self._ranks:
            process.kill()
