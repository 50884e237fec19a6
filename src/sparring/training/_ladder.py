"""Strength during training, against a ladder of reference opponents. It changes nothing that is learnt."""

import contextlib
import itertools
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from sparring.arena import Match, Player, agent_searches, load_player
from sparring.games import Game
from sparring.networks import QReading, as_evaluator
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Replica, Weights
from sparring.training._selfplay.play import StoppedError
from sparring.training._state import TrainingState

RUNGS = ("random", *(f"solver:simulations={count}" for count in (10, 30, 100, 300, 1000, 3000, 10_000)))


class Pairing(NamedTuple):
    game: int
    rung: int
    reading: QReading


class MatchRunner:
    """Plays the ladder's matches, on a copy of the network of its own."""

    def __init__(self, setup: RunSetup, device: str, threads: int) -> None:
        self._setup = setup
        self._replica = Replica(setup, device)
        self._threads = threads
        for game in range(len(setup.named_games)):
            pairing = Pairing(game, int(_has_solver(setup.games[game])), QReading())
            self._agent(pairing, setup.games[game]).warm_up()
            if setup.games[game].player_count > 1:
                self._reference(pairing).warm_up()

    def begin(self, pairing: Pairing, weights: Weights) -> Match:
        self._replica.load(weights)
        agent = self._agent(pairing, weights.view_of(self._setup, pairing.game))
        games = self._setup.own_settings[pairing.game].ladder.games
        others = [self._reference(pairing)] if agent.game.player_count > 1 else []
        return Match([agent, *others], games, weights.version, keeps_moves=False)

    def play_match(
        self, pairing: Pairing, weights: Weights, should_stop: Callable[[], bool]
    ) -> tuple[float, float]:
        """A whole match's score and seconds."""
        began, match = time.perf_counter(), self.begin(pairing, weights)
        while not match.is_over:
            if should_stop():
                raise StoppedError
            match.advance()
        return _score_of(match), time.perf_counter() - began

    def _agent(self, pairing: Pairing, game: Game) -> Player:
        settings = self._setup.own_settings[pairing.game]
        options = {"simulations": settings.ladder.simulations}
        heads = self._setup.heads
        make_search = agent_searches(settings.search, settings.reward, game, heads, options)
        evaluator = as_evaluator(self._replica.backends[pairing.game], pairing.reading, heads)
        mixing = float(game.hides_information)
        return Player(
            "agent", game, lambda alone: make_search(evaluator, alone), temperature=mixing, threads=1
        )

    def _reference(self, pairing: Pairing) -> Player:
        return load_player(RUNGS[pairing.rung], self._setup.games[pairing.game], threads=self._threads)


class Ladder:
    """A match of frozen weights moves on, a step at a time, whenever its share of the time allows."""

    def __init__(self, state: TrainingState, should_stop: Callable[[], bool]) -> None:
        self._state = state
        self._should_stop = should_stop
        self._share = state.settings.ladder.share
        self._turns = itertools.cycle(range(len(state.setup.named_games)))
        self._match: Match | None = None
        self._longest_step = 0.0
        self._runner: MatchRunner | None = None

    def warm_up(self) -> None:
        setup = self._state.setup
        if self._share and not self._runner:
            self._runner = MatchRunner(setup, setup.play_device, setup.threads)

    def advance(self, seconds: float) -> list[dict[str, Any]]:
        """Use what is left of its share of the run's `seconds`. Returns the rating, if a match ended."""
        self.warm_up()
        if not self._runner:
            return []
        counters = self._state.counters
        while (
            counters.ladder_seconds + self._longest_step < self._share * seconds and not self._should_stop()
        ):
            began = time.perf_counter()
            self._match = self._match or self._runner.begin(self._next_pairing(), self._state.weights())
            self._match.advance()
            spent = time.perf_counter() - began
            counters.ladder_seconds += spent
            self._longest_step = max(self._longest_step, spent)
            if self._match.is_over:
                score = _score_of(self._match)
                self._match, self._longest_step = None, 0.0
                return [self._rating(score)]
        return []

    def _next_pairing(self) -> Pairing:
        state, game = self._state, next(self._turns)
        rung = state.games[game].counters.ladder_rung if _has_solver(state.games[game].game) else 0
        self._pairing = Pairing(game, rung, state.models[game].method.reading)
        self._iteration = state.counters.iterations
        return self._pairing

    def _rating(self, score: float) -> dict[str, Any]:
        game, rung = self._state.games[self._pairing.game], self._pairing.rung
        if game.game.player_count == 1:
            games = game.settings.ladder.games
            return {"game": game.game.spec, "iteration": self._iteration, "mean_score": score, "games": games}
        game.counters.ladder_rung = min(max(rung + _rungs_climbed(score), 0), len(RUNGS) - 1)
        return {
            "game": game.game.spec,
            "iteration": self._iteration,
            "opponent": RUNGS[rung],
            "score": score,
            "games": game.settings.ladder.games,
        }


class BackgroundLadder(Ladder):
    """Each match is played beside training, and begins when the share of the time allows."""

    def __init__(
        self, state: TrainingState, play_match: Callable[..., tuple[float, float]], pool: ThreadPoolExecutor
    ) -> None:
        super().__init__(state, should_stop=lambda: False)  # `play_match` stops by itself
        self._play_match = play_match
        self._pool = pool
        self._pending: Future | None = None

    def advance(self, seconds: float) -> list[dict[str, Any]]:
        counters, ratings = self._state.counters, []
        if self._pending and self._pending.done():
            with contextlib.suppress(StoppedError):
                score, spent = self._pending.result()
                counters.ladder_seconds += spent
                ratings.append(self._rating(score))
            self._pending = None
        if not self._pending and counters.ladder_seconds < self._share * seconds:
            self._pending = self._pool.submit(self._play_match, self._next_pairing(), self._state.weights())
        return ratings


def _score_of(match: Match) -> float:
    """Among several players it is the payoff, brought to 0..1, so that a half is level with any number."""
    points = match.points().mean()
    return float(points if match.payoffs().shape[1] == 1 else (1 + points) / 2)


def _has_solver(game: Game) -> bool:
    """In Python, the rollouts of one move can take longer than a whole run."""
    return game.is_compiled and not game.hides_information


def _rungs_climbed(score: float) -> int:
    if score >= 0.9:
        return 2
    if score >= 0.65:
        return 1
    return -1 if score <= 0.25 else 0
