"""Who does self-play's jobs. Here it is the threads that ask."""

import threading
from collections.abc import Callable

from sparring.training._actor import Actor, Job, Replica, Weights
from sparring.training._harvest import Harvest
from sparring.training._lineup import Lineup


class LocalCrew:
    def __init__(self, lineup: Lineup, should_stop: Callable[[], bool]) -> None:
        self._lineup = lineup
        self._should_stop = should_stop
        self._replica = Replica(lineup, lineup.settings.device)
        self._threads = threading.local()

    def warm_up(self) -> None:
        Actor(self._lineup, self._replica, self._should_stop).warm_up()

    def play(self, job: Job, weights: Weights) -> Harvest:
        if not hasattr(self._threads, "actor"):
            self._threads.actor = Actor(self._lineup, self._replica, self._should_stop)
        return self._threads.actor.play(job, weights)
