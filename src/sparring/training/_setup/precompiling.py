"""With a cold cache, other processes compile the searches while this one compiles the network.

Numba compiles on one thread. The results come back through its cache on disk.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sparring._support.child_process import ChildProcess
from sparring._support.compiling import announce_compiling, on_compiling_a_kernel
from sparring._support.machine import core_count
from sparring.arena import Player, agent_searches, load_player
from sparring.games import GAMES, Game, load_game, source_of
from sparring.methods import METHODS, Turn
from sparring.networks import Predictor, QReading, as_evaluator
from sparring.settings import Settings

Task = Callable[[Game, Settings], None]


class Precompiler:
    """It starts nothing until a kernel is found missing from the cache, and its processes end with it."""

    def __init__(self) -> None:
        self._order: tuple[str, Settings] | None = None
        self._is_cold = False
        self._processes: list[ChildProcess] = []
        on_compiling_a_kernel.append(self._notice_miss)

    def expect(self, game: Game, settings: Settings) -> None:
        if self._processes or settings.code:  # only this process knows a user's classes
            return
        # The kernels are the same for every game, and not every game can be named to another process.
        source = source_of(game) if game.is_trusted or game.file else next(iter(GAMES.built_in))
        self._order = source, settings
        self._start_if_due()

    def is_busy(self) -> bool:
        return any(process.is_running for process in self._processes)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the other processes off the cores, so that the machine's speed can be measured."""
        with contextlib.ExitStack() as stack:
            for process in self._processes:
                stack.enter_context(process.suspended())
            yield

    def close(self) -> None:
        on_compiling_a_kernel.remove(self._notice_miss)
        for process in self._processes:
            process.kill()

    def _notice_miss(self) -> None:
        self._is_cold = True
        self._start_if_due()

    def _start_if_due(self) -> None:
        if not (self._is_cold and self._order):
            return
        (source, settings), self._order = self._order, None
        tasks: list[Task] = [_self_play] if METHODS[settings.method].search_kind else []
        if settings.ladder.share:
            tasks += [_ladders_agent, _ladders_opponent]
        count = min(len(tasks), core_count() - 1)
        with contextlib.suppress(OSError):  # then this process compiles it all
            for number in range(count):
                announce_compiling("sparring.search")
                self._processes.append(ChildProcess(_serve))
                self._processes[-1].send((source, settings, tasks[number::count]))


def _serve(messages: Iterator[Any]) -> Iterator[None]:
    """Whatever goes wrong will do so in the parent too, which reports it."""
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    source, settings, tasks = next(messages)
    game = load_game(source)
    for task in tasks:
        with contextlib.suppress(Exception):
            task(game, settings)
    yield None


def _self_play(game: Game, settings: Settings) -> None:
    turn = Turn.at(game.first_decisions(1), np.zeros(1, np.int32), np.random.default_rng(0))
    METHODS[settings.method](game, settings, _knowing_nothing(game, settings)).act(turn)


def _ladders_agent(game: Game, settings: Settings) -> None:
    heads, options = METHODS[settings.method].heads_in(game), {"simulations": settings.ladder.simulations}
    make_search = agent_searches(settings.search, settings.reward, game, heads, options)
    evaluator = as_evaluator(_knowing_nothing(game, settings), QReading(), heads)
    Player("agent", game, lambda alone: make_search(evaluator, alone), threads=1).warm_up()


def _ladders_opponent(game: Game, settings: Settings) -> None:
    load_player("solver", game, threads=1).warm_up()


def _knowing_nothing(game: Game, settings: Settings) -> Predictor:
    def predict(planes: np.ndarray) -> dict[str, np.ndarray]:
        shapes = {"value": (len(planes), *game.value_shape)}
        return {
            head: np.zeros(shapes.get(head, (len(planes), game.action_count)), np.float32)
            for head in METHODS[settings.method].heads_in(game)
        }

    return predict
