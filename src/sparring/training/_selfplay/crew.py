"""Who does a run's jobs. Any thread may ask, and waits for the result."""

import queue
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from sparring.training._monitoring.ladder import Exam, Examiner
from sparring.training._selfplay.actor import Actor, Job, Replica, Weights
from sparring.training._selfplay.harvest import Harvest
from sparring.training._setup.lineup import Lineup

if TYPE_CHECKING:
    from sparring.training._cluster.local_ranks import LocalRanks
    from sparring.training._cluster.ranks import Meeting


class Crew(Protocol):
    def warm_up(self) -> None: ...

    def play(self, job: Job, weights: Weights) -> Harvest: ...

    def examine(self, exam: Exam, weights: Weights) -> tuple[float, float]:
        """A whole ladder match's score and seconds."""

    def grow(self) -> int:
        """Take on the workers that have joined since the start, and return how many they are."""

    def start_ranks(self, count: int) -> tuple[str, Callable[["Meeting"], None]]:
        """Prepare the learner's other ranks. Returns rank 0's address, and what sends them to meet it."""

    def close(self) -> None: ...


class LocalCrew:
    """The thread that asks does the work."""

    def __init__(self, lineup: Lineup, threads: int, should_stop: Callable[[], bool]) -> None:
        self._lineup, self._threads, self._should_stop = lineup, threads, should_stop
        self._idle: queue.SimpleQueue[Actor] = queue.SimpleQueue()
        self._ranks: LocalRanks | None = None

    def warm_up(self) -> None:
        lineup, settings = self._lineup, self._lineup.settings
        for number in range(self._threads):
            if not number or settings.cluster.asynchronous:  # in step, all play with the same weights
                replica = Replica(lineup, settings.device)
            actor = Actor(lineup, replica, self._should_stop)
            self._idle.put(actor)
        actor.warm_up()
        if settings.cluster.asynchronous and settings.ladder.share:
            self._examiner = Examiner(lineup, settings.device, 1)

    def play(self, job: Job, weights: Weights) -> Harvest:
        actor = self._idle.get()
        try:
            return actor.play(job, weights)
        finally:
            self._idle.put(actor)

    def examine(self, exam: Exam, weights: Weights) -> tuple[float, float]:
        return self._examiner.examine(exam, weights, self._should_stop)

    def grow(self) -> int:
        return 0

    def start_ranks(self, count: int) -> tuple[str, Callable[["Meeting"], None]]:
        from sparring.training._cluster.local_ranks import LocalRanks

        self._ranks = LocalRanks(self._lineup, max(1, self._threads // (count + 1)))
        return self._ranks.start(count)

    def close(self) -> None:
        if self._ranks:
            self._ranks.close()
