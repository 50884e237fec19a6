"""A player: a search, spread over the cores, that speaks in positions and move names."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sparring._support.errors import InputError
from sparring._support.machine import core_count
from sparring.games import Game, Position
from sparring.games._rewards import OUTCOME, Scale
from sparring.search import Search, SearchResult, sample_actions
from sparring.search._bare import action_values
from sparring.search._search import joined

_PART_SIZE = 128  # roots that one thread searches at a time


@dataclass(frozen=True)
class MoveAnalysis:
    move: str
    probability: float
    value: float  # for the player who makes the move, in -1..1


@dataclass(frozen=True)
class Analysis:
    value: float  # for the player to move, in -1..1
    moves: list[MoveAnalysis]  # the move that it would play comes first


class Player:
    """What `load_player` returns."""

    def __init__(
        self,
        name: str,
        game: Game,
        make_search: Callable[[bool], Search],
        *,
        seconds: float | None = None,
        temperature: float = 0.0,
        scale: Scale = OUTCOME,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        """`make_search(alone)` gives a search for one thread; `alone` is for one position after another."""
        self.name = name
        self.game = game
        self._make_search = make_search
        self._seconds = seconds
        self._temperature = temperature
        self._scale = scale
        self._rng = np.random.default_rng(seed)
        self._threads = threads or core_count()
        self._idle: dict[bool, list[Search]] = {False: [], True: []}

    def __repr__(self) -> str:
        return f"<Player {self.name} of {self.game.spec}>"

    def choose(self, positions: Sequence[Position]) -> list[str]:
        """One move for each position."""
        if not positions:
            return []
        actions = self._act(self._states(positions), self._rng, alone=len(positions) == 1)
        return [
            position.move_name(action) for position, action in zip(positions, actions.tolist(), strict=True)
        ]

    def analyze(self, positions: Sequence[Position]) -> list[Analysis]:
        """Each position's value, and each legal move's probability and value."""
        if not positions:
            return []
        states = self._states(positions)
        result = self._search(states, self._rng)
        legal = self.game.legal_masks(states)
        values = result.action_values.copy()
        rows, actions = np.nonzero(legal & np.isnan(values))
        values[rows, actions] = action_values(  # a quick look at the moves that the search passed over
            self.game,
            states[rows],
            actions,
            self._scale,
            lambda after: self._search(after, self._rng, simulations=1).values,
        )
        analyses = []
        for row, position in enumerate(positions):
            order = np.lexsort(
                (-values[row], -result.policy[row], np.arange(legal.shape[1]) != result.actions[row])
            )
            moves = [
                MoveAnalysis(
                    position.move_name(action),
                    float(result.policy[row, action]),
                    float(values[row, action]) + 0.0,
                )
                for action in order[legal[row, order]].tolist()
            ]
            analyses.append(Analysis(float(result.values[row]) + 0.0, moves))
        return analyses

    def _states(self, positions: Sequence[Position]) -> np.ndarray:
        for position in positions:
            if position.game.spec != self.game.spec:
                raise InputError(
                    f"{self.name} plays {self.game.spec}, and the position is of {position.game.spec}"
                )
            if position.is_over:
                raise InputError("the game is over in that position, so there is no move to choose")
        return np.stack([position.state for position in positions])

    def _act(self, states: np.ndarray, rng: np.random.Generator, alone: bool = False) -> np.ndarray:
        result = self._search(states, rng, alone=alone)
        return sample_actions(result.policy, rng, self._temperature) if self._temperature else result.actions

    def _warm_up(self) -> None:
        """Compile now, so that it is not counted as thinking time."""
        self._search(self.game.start_states(1), np.random.default_rng(0), simulations=1)

    def _search(
        self,
        states: np.ndarray,
        rng: np.random.Generator,
        alone: bool = False,
        simulations: int | None = None,
    ) -> SearchResult:
        def search_part(part: np.ndarray, part_rng: np.random.Generator) -> SearchResult:
            try:
                search = self._idle[alone].pop()
            except IndexError:
                search = self._make_search(alone)
                search.run(part[:1], simulations=1, rng=np.random.default_rng(0))  # compiles off the clock
            if not alone:
                search.forget()
            seconds = self._seconds * len(part) if self._seconds and not simulations else None
            result = search.run(part, simulations=simulations, seconds=seconds, rng=part_rng)
            self._idle[alone].append(search)
            return result

        parts = np.array_split(states, min(len(states), max(self._threads, len(states) // _PART_SIZE)))
        if self._threads == 1:
            return joined(list(map(search_part, parts, rng.spawn(len(parts)))))
        _ = self.game._table  # compiled once, not by each thread
        # Even one part runs in a thread: compiled code is deaf to Ctrl-C, and the caller need not be.
        with contextlib.ExitStack() as stack:
            pool = ThreadPoolExecutor(self._threads)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            return joined(list(pool.map(search_part, parts, rng.spawn(len(parts)))))
