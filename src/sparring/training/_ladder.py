"""Strength during training, against a ladder of reference opponents. It changes nothing that is learnt."""

import contextlib
import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from sparring.arena import Match, Player, agent_searches, load_player
from sparring.games import Game
from sparring.networks import QReading, as_evaluator
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Weights
from sparring.training._selfplay.play import StoppedError
from sparring.training._selfplay.replica import Replica
from sparring.training._state import TrainingState

RUNGS = ("random", *(f"solver:simulations={count}" for count in (10, 30, 100, 300, 1000, 3000, 10_000)))
_RATINGS = 12  # that a run against the clock aims at
_LONGEST_PAUSE = 60.0  # seconds between them, if its share allows
_FEWEST_ROUNDS = 2  # of the seats, in one


class Pairing(NamedTuple):
    game: int
    rung: int
    reading: QReading
    games: int = 0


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
        others = [self._reference(pairing)] if agent.game.player_count > 1 else []
        return Match([agent, *others], pairing.games, weights.version, keeps_moves=False)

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
    """A match of frozen weights moves on, a step at a time, whenever its share of the time allows.

    Against the clock, the matches are spread over the run. Slow ones get fewer games and weaker opponents.
    """

    def __init__(self, state: TrainingState, should_stop: Callable[[], bool]) -> None:
        self._state = state
        self._should_stop = should_stop
        self._share = state.settings.ladder.share
        self._turns = itertools.cycle(range(len(state.setup.named_games)))
        self._match: Match | None = None
        self._longest_step = 0.0
        self._runner: MatchRunner | None = None
        self._pause = 60 * (state.settings.minutes or 0) / _RATINGS
        self._due, self._began_with = 0.0, 0.0
        self._game_seconds: dict[int, float] = {}  # what one is expected to take, for each of the run's games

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
        if not self._match and seconds < self._due:
            return []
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
                return [self._rating(score, seconds)]
        return []

    def _next_pairing(self) -> Pairing:
        state, game = self._state, next(self._turns)
        rung = state.games[game].counters.ladder_rung if _has_solver(state.games[game].game) else 0
        games, seats = state.games[game].settings.ladder.games, state.games[game].game.player_count
        if self._pause:
            rounds = int(self._share * self._pause / self._game_seconds.get(game, math.inf) / seats)
            games = min(games, seats * max(_FEWEST_ROUNDS, rounds))
        self._pairing = Pairing(game, rung, state.models[game].method.reading, games)
        self._iteration, self._began_with = state.counters.iterations, state.counters.ladder_seconds
        return self._pairing

    def _rating(self, score: float, seconds: float) -> dict[str, Any]:
        (number, rung, _, games), state = self._pairing, self._state
        game, each = state.games[number], max(1e-6, state.counters.ladder_seconds - self._began_with) / games
        rating = {"game": game.game.spec, "iteration": self._iteration, "games": games}
        seats = game.game.player_count
        climb = _rungs_climbed(score) if seats > 1 and _has_solver(game.game) else 0
        # A rung takes about twice as long as the one below it.
        while self._pause and climb > 0 and each * 2**climb * seats > self._share * self._pause * 2:
            climb -= 1
        game.counters.ladder_rung = min(max(rung + climb, 0), len(RUNGS) - 1)
        self._game_seconds[number] = each * 2.0 ** (game.counters.ladder_rung - rung)
        if game.counters.ladder_rung <= rung:
            self._due = seconds + min(_LONGEST_PAUSE, self._pause) / len(state.setup.named_games)
        return rating | ({"opponent": RUNGS[rung], "score": score} if seats > 1 else {"mean_score": score})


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
                ratings.append(self._rating(score, seconds))
            self._pending = None
        if not self._pending and self._due <= seconds and counters.ladder_seconds < self._share * seconds:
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
