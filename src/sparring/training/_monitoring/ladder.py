"""Strength during training, against a ladder of reference opponents. It changes nothing that is learnt."""

import contextlib
import itertools
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from sparring._support.machine import core_count
from sparring.arena import Match, Player, agent_searches, load_player
from sparring.networks import QReading, as_evaluator
from sparring.training._budget import Counters
from sparring.training._selfplay.actor import Replica, Weights
from sparring.training._selfplay.games import StoppedError
from sparring.training._setup.lineup import Lineup

RUNGS = ("random", *(f"solver:simulations={count}" for count in (10, 30, 100, 300, 1000, 3000, 10_000)))


class Exam(NamedTuple):
    game: int
    rung: int
    reading: QReading


class Examiner:
    """Sets up the ladder's matches, on a copy of the network of its own."""

    def __init__(self, lineup: Lineup, device: str, threads: int) -> None:
        self._lineup = lineup
        self._replica = Replica(lineup, device)
        self._threads = threads
        for game in range(len(lineup.games)):
            for player in self._players(Exam(game, 1, QReading())):
                player._warm_up()

    def begin(self, exam: Exam, weights: Weights) -> Match:
        self._replica.load(weights)
        return Match(*self._players(exam), self._lineup.own_settings[exam.game].ladder.games, weights.version)

    def examine(self, exam: Exam, weights: Weights, should_stop: Callable[[], bool]) -> tuple[float, float]:
        """A whole match's score and seconds."""
        began, match = time.perf_counter(), self.begin(exam, weights)
        while not match.is_over:
            if should_stop():
                raise StoppedError
            match.advance()
        return match.result().score, time.perf_counter() - began

    def _players(self, exam: Exam) -> tuple[Player, Player]:
        game, settings = self._lineup.games[exam.game], self._lineup.own_settings[exam.game]
        options = {"simulations": settings.ladder.simulations}
        make_search = agent_searches(settings.search, settings.reward, game, options)
        evaluator = as_evaluator(self._replica.backends[exam.game], exam.reading)
        agent = Player("agent", game, lambda alone: make_search(evaluator, alone), threads=1)
        reference = load_player(RUNGS[exam.rung], game)
        reference._threads = self._threads
        return agent, reference


class Ladder:
    """A match of frozen weights moves on, a step at a time, whenever its share of the time allows."""

    def __init__(self, lineup: Lineup) -> None:
        self._lineup = lineup
        self._turns = itertools.cycle(range(len(lineup.games)))
        self._match: Match | None = None
        self._longest_step = 0.0

    def warm_up(self) -> None:
        settings = self._lineup.settings
        if settings.ladder.share:
            self._examiner = Examiner(self._lineup, settings.device, min(settings.workers or 1, core_count()))

    def advance(
        self,
        counters: Counters,
        seconds: float,
        weights: Callable[[], Weights],
        readings: list[QReading],
        should_stop: Callable[[], bool],
    ) -> list[dict[str, Any]]:
        """Use what is left of its share of the run's `seconds`. Returns the rating, if a match ended."""
        allowed = self._lineup.settings.ladder.share * seconds
        while counters.ladder_seconds + self._longest_step < allowed and not should_stop():
            began = time.perf_counter()
            self._match = self._match or self._examiner.begin(self._next_exam(counters, readings), weights())
            self._match.advance()
            spent = time.perf_counter() - began
            counters.ladder_seconds += spent
            self._longest_step = max(self._longest_step, spent)
            if self._match.is_over:
                score, self._match, self._longest_step = self._match.result().score, None, 0.0
                return [self._rating(counters, score)]
        return []

    def _next_exam(self, counters: Counters, readings: list[QReading]) -> Exam:
        game = next(self._turns)
        self._exam = Exam(game, counters.by_game[game].ladder_rung, readings[game])
        self._iteration = counters.iterations
        return self._exam

    def _rating(self, counters: Counters, score: float) -> dict[str, Any]:
        game, rung, _ = self._exam
        climb = (score >= 0.9) + (score >= 0.65) - (score <= 0.25)
        counters.by_game[game].ladder_rung = min(max(rung + climb, 0), len(RUNGS) - 1)
        return {
            "game": self._lineup.games[game].spec,
            "iteration": self._iteration,
            "opponent": RUNGS[rung],
            "score": score,
            "games": self._lineup.own_settings[game].ladder.games,
        }


class BackgroundLadder(Ladder):
    """Each match is played beside training, and begins when the share of the time allows."""

    def __init__(
        self, lineup: Lineup, examine: Callable[[Exam, Weights], tuple[float, float]], pool: Executor
    ) -> None:
        super().__init__(lineup)
        self._examine, self._pool = examine, pool
        self._pending: Future | None = None

    def warm_up(self) -> None:
        pass

    def advance(
        self,
        counters: Counters,
        seconds: float,
        weights: Callable[[], Weights],
        readings: list[QReading],
        should_stop: Callable[[], bool],
    ) -> list[dict[str, Any]]:
        ratings = []
        if self._pending and self._pending.done():
            with contextlib.suppress(StoppedError):
                score, spent = self._pending.result()
                counters.ladder_seconds += spent
                ratings.append(self._rating(counters, score))
            self._pending = None
        if not self._pending and counters.ladder_seconds < self._lineup.settings.ladder.share * seconds:
            self._pending = self._pool.submit(self._examine, self._next_exam(counters, readings), weights())
        return ratings
