"""Strength during training, against a ladder of reference opponents. It changes nothing that is learnt."""

import copy
import time
from collections.abc import Callable
from typing import Any

from torch import nn

from sparring.arena._loading import agent_searches, load_player
from sparring.arena._match import Match
from sparring.arena._player import Player
from sparring.games import Game
from sparring.methods import Method
from sparring.networks._evaluator import as_evaluator
from sparring.networks._inference import Backend, make_backend
from sparring.settings import Settings
from sparring.training._budget import Counters

RUNGS = ("random", *(f"solver:simulations={count}" for count in (10, 30, 100, 300, 1000, 3000, 10_000)))


class Ladder:
    """A match of frozen weights moves on, a step at a time, whenever its share of the time allows."""

    def __init__(self, game: Game, settings: Settings, network: nn.Module, method: Method) -> None:
        self._game = game
        self._settings = settings
        self._network = network
        self._method = method
        self._frozen = copy.deepcopy(network)
        self._backend: Backend | None = None
        self._match: Match | None = None
        self._rated: dict[str, Any] = {}
        self._longest_step = 0.0

    def warm_up(self) -> None:
        if self._settings.ladder.share:
            self._backend = make_backend(self._settings.backend, self._frozen, self._game.planes_shape)
            for player in self._players(self._backend, RUNGS[1]):
                player._warm_up()

    def advance(
        self, counters: Counters, seconds: float, should_stop: Callable[[], bool]
    ) -> list[dict[str, Any]]:
        """Use what is left of its share of the run's `seconds`. Returns the rating, if a match ended."""
        allowed = self._settings.ladder.share * seconds
        while self._backend and counters.ladder_seconds + self._longest_step < allowed and not should_stop():
            began = time.perf_counter()
            self._match = self._match or self._begin(self._backend, counters)
            self._match.advance()
            spent = time.perf_counter() - began
            counters.ladder_seconds += spent
            self._longest_step = max(self._longest_step, spent)
            if self._match.is_over:
                result, self._match, self._longest_step = self._match.result(), None, 0.0
                climb = (result.score >= 0.9) + (result.score >= 0.65) - (result.score <= 0.25)
                counters.ladder_rung = min(max(counters.ladder_rung + climb, 0), len(RUNGS) - 1)
                return [self._rated | {"score": result.score, "games": self._settings.ladder.games}]
        return []

    def _begin(self, backend: Backend, counters: Counters) -> Match:
        self._frozen.load_state_dict(self._network.state_dict())
        backend.refresh()
        opponent = RUNGS[counters.ladder_rung]
        self._rated = {"iteration": counters.iterations, "opponent": opponent}
        return Match(*self._players(backend, opponent), self._settings.ladder.games, counters.iterations)

    def _players(self, backend: Backend, opponent: str) -> tuple[Player, Player]:
        settings = self._settings
        options = {"simulations": settings.ladder.simulations}
        make_search = agent_searches(settings.search, settings.reward, self._game, options)
        evaluator = as_evaluator(backend, self._method.reading)
        agent = Player("agent", self._game, lambda alone: make_search(evaluator, alone), threads=1)
        reference = load_player(opponent, self._game)
        reference._threads = settings.workers or 1
        return agent, reference
