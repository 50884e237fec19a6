"""A player: a search, spread over the cores, that speaks in positions and move names."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sparring._support.errors import EngineError, InputError
from sparring._support.machine import core_count
from sparring.games import OUTCOME, Game, Position, Scale, movers_own, scale_of
from sparring.search import Search, SearchResult, action_values, expected_values, joined, sample_actions

_PART_SIZE = 128  # roots that one thread searches at a time
_LINES, _LINE_MOVES = 50, 16  # that a summary shows
RESIGNS, ILLEGAL = -2, -3  # what an outside engine may give in the place of an action


@dataclass(frozen=True)
class MoveAnalysis:
    move: str
    probability: float
    value: float  # for the player who makes the move, in -1..1


@dataclass(frozen=True)
class Analysis:
    value: float  # for the player to move, in -1..1
    moves: list[MoveAnalysis]  # the move that it would play comes first
    line: list[str] = field(default_factory=list, kw_only=True)  # alpha-beta's main line; else empty


class Line(NamedTuple):
    moves: list[str]
    visits: int
    value: float
    prior: float
    probability: float


class SearchSummary(NamedTuple):
    """One position as one search left it."""

    choice: str
    value: float
    lines: list[Line]  # of the moves that it tried, the best first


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
        ownership_reader: Callable[[np.ndarray], np.ndarray] | None = None,
        simulation_worth: int = 1,
    ) -> None:
        """`make_search(alone)` gives a search for one thread; `alone` is for one position after another."""
        self.name = name
        self.game = game
        self.make_search = make_search
        self._seconds = seconds
        self._temperature = temperature
        self.scale = scale_of(game, "outcome") if scale == OUTCOME else scale
        self._rng = np.random.default_rng(seed)
        self._threads = threads or core_count()
        self.ownership_reader = ownership_reader
        self.simulation_worth = simulation_worth  # how many of its own take as long as one of a ResNet's
        self._idle: dict[bool, list[Search]] = {False: [], True: []}

    def __repr__(self) -> str:
        return f"<Player {self.name} of {self.game.spec}>"

    @functools.cached_property
    def simulations(self) -> int:
        """Its budget for a move, or its search's usual one if it goes by time."""
        return self.make_search(False).simulations

    def choose(self, positions: Sequence[Position]) -> list[str]:
        """One move for each position. Only an outside engine may answer "resign"."""
        if not positions:
            return []
        states = self._states(positions)
        actions = self.act(states, self._rng, lambda row: positions[row].moves, alone=len(positions) == 1)
        if (actions == ILLEGAL).any():
            raise EngineError(f"{self.name} played an illegal move")
        return [
            "resign" if action == RESIGNS else position.move_name(action)
            for position, action in zip(positions, actions.tolist(), strict=True)
        ]

    def close(self) -> None:
        """End an outside engine's process now, and not when the player is collected."""

    def analyze(self, positions: Sequence[Position]) -> list[Analysis]:
        """Each position's value, and each legal move's probability and value. Before a roll it has none."""
        decisions = iter(
            self._analyze_decisions([position for position in positions if not position.is_chance])
        )
        return [
            self._before_roll(position) if position.is_chance else next(decisions) for position in positions
        ]

    def _before_roll(self, position: Position) -> Analysis:
        states = self._states([position], may_be_over=True)
        return Analysis(float(self.values(states, self._rng, lambda row: position.moves)[0]), [])

    def _analyze_decisions(self, positions: Sequence[Position]) -> list[Analysis]:
        if not positions:
            return []
        states = self._states(positions)
        lines: dict[bytes, list[int]] = {}
        result = self.search(states, self._rng, scores_every_move=True, main_lines=lines)
        legal = self.game.legal_masks(states)
        values = result.action_values.copy()
        rows, actions = np.nonzero(legal & np.isnan(values))
        worths = movers_own(self.game, result.values)
        values[rows, actions] = (
            worths[rows] if self.game.hides_information else self._glance(states[rows], actions)
        )
        analyses = []
        for row, position in enumerate(positions):
            policy, worth = result.policy[row], values[row] + 0.0  # adding 0.0 turns -0.0 into 0.0
            order = np.lexsort((-worth, -policy, np.arange(len(policy)) != result.actions[row]))
            moves = [
                MoveAnalysis(position.move_name(action), float(policy[action]), float(worth[action]))
                for action in order[legal[row, order]].tolist()
            ]
            line = _named(position, lines.get(states[row].tobytes(), [])[:_LINE_MOVES])
            analyses.append(Analysis(float(worths[row]) + 0.0, moves, line=line))
        return analyses

    def _glance(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The values of moves that the search passed over."""
        values = action_values(
            self.game,
            states,
            actions,
            self.scale,
            lambda after: self.search(after, self._rng, simulations=1).values,
        )
        return movers_own(self.game, values)

    def ownership(self, positions: Sequence[Position]) -> np.ndarray:
        """Who the network thinks will own each cell in the end, as (positions, rows, columns).

        1 is the player to move, and -1 the opponent. The positions may be of finished games.
        """
        if self.ownership_reader is None:
            raise InputError(f"{self.name} has not learnt who will own each cell")
        if not positions:
            return np.empty((0, *self.game.rules.board_shape), np.float32)
        return self.ownership_reader(self._states(positions, may_be_over=True))

    def _states(self, positions: Sequence[Position], may_be_over: bool = False) -> np.ndarray:
        for position in positions:
            if position.game.spec != self.game.spec:
                raise InputError(
                    f"{self.name} plays {self.game.spec}, and the position is of {position.game.spec}"
                )
            if position.is_over and not may_be_over:
                raise InputError("the game is over in that position, so there is no move to choose")
            if position.is_chance and not may_be_over:
                raise InputError(
                    "chance is next in that position, so there is no move to choose; add the roll"
                )
        return np.stack([position.state for position in positions])

    def summarise(
        self,
        position: Position,
        *,
        simulations: int | None = None,
        seconds: float | None = None,
        within: float | None = None,
        scores_every_move: bool = False,
        continues: bool = False,
    ) -> SearchSummary:
        """Search with this budget, or else the player's own. A time `within` which to answer shortens it."""
        states, search = self._states([position]), self._idle_search(True, position.state[None])
        seconds = seconds or (None if simulations else self._seconds)
        limit = None
        if within and not seconds:  # the search goes by time, and stops at its simulations if they come first
            limit = simulations or search.simulations
        seconds = min(filter(None, (seconds, within)), default=None)
        rng, search.continues = self._rng.spawn(1)[0], continues
        result = search.run(
            states,
            simulations=simulations,
            seconds=seconds,
            rng=rng,
            limit=limit,
            scores_every_move=scores_every_move or self._temperature > 0,
        )
        best, policy, visits = int(result.actions[0]), result.policy[0], result.visits[0]
        priors = search.priors(result)
        worth = float(movers_own(self.game, result.values)[0])
        values = np.nan_to_num(result.action_values[0], nan=worth).clip(-1, 1)
        rank = visits if search.visits_rank_moves else values
        order = np.lexsort((-policy, -rank, np.arange(len(policy)) != best))
        shown = (visits > 0) | (policy > 0.005)
        lines = []
        for action in order[shown[order] | (order == best)][:_LINES].tolist():
            moves = _named(position, search.line(action)[:_LINE_MOVES])
            value, prior, probability = float(values[action]), float(priors[action]), float(policy[action])
            lines.append(Line(moves, int(visits[action]), value, prior, probability))
        search.continues = False
        self._idle[True].append(search)
        action = sample_actions(result.policy, self._rng, self._temperature)[0] if self._temperature else best
        return SearchSummary(position.move_name(int(action)), worth, lines)

    def _idle_search(self, alone: bool, states: np.ndarray) -> Search:
        try:
            return self._idle[alone].pop()
        except IndexError:
            search = self.make_search(alone)
            search.run(states[:1], simulations=1, rng=np.random.default_rng(0))  # compiles off the clock
            return search

    def act(
        self,
        states: np.ndarray,
        rng: np.random.Generator,
        pasts: Callable[[int], Sequence[str]],
        alone: bool = False,
    ) -> np.ndarray:
        """`pasts(row)` gives the moves that led to a state, which only an outside engine needs."""
        result = self.search(states, rng, alone=alone, scores_every_move=self._temperature > 0)
        return sample_actions(result.policy, rng, self._temperature) if self._temperature else result.actions

    def values(
        self, states: np.ndarray, rng: np.random.Generator, pasts: Callable[[int], Sequence[str]]
    ) -> np.ndarray:
        """(states,) for the player to move, in -1..1."""
        if self.game.hides_information and self.game.is_chance(states).any():
            raise InputError(
                f"the odds of a roll may be a secret in {self.game.name}, so it has no value before one"
            )
        values = expected_values(self.game, states, self.scale, lambda some: self.search(some, rng).values)
        return movers_own(self.game, values)

    def warm_up(self) -> None:
        """Compile now, so that it is not counted as thinking time."""
        self.search(self.game.first_decisions(1), np.random.default_rng(0), simulations=1)

    def search(
        self,
        states: np.ndarray,
        rng: np.random.Generator,
        alone: bool = False,
        simulations: int | None = None,
        scores_every_move: bool = False,
        main_lines: dict[bytes, list[int]] | None = None,
    ) -> SearchResult:
        """`main_lines` gets those that the search keeps, each under its state."""

        def search_part(part: np.ndarray, part_rng: np.random.Generator) -> SearchResult:
            search = self._idle_search(alone, part)
            if not alone:
                search.forget()
            seconds = self._seconds * len(part) if self._seconds and not simulations else None
            result = search.run(
                part,
                simulations=simulations,
                seconds=seconds,
                rng=part_rng,
                scores_every_move=scores_every_move,
            )
            if main_lines is not None:
                main_lines.update(search.main_lines)
            self._idle[alone].append(search)
            return result

        parts = np.array_split(states, min(len(states), max(self._threads, len(states) // _PART_SIZE)))
        if self._threads == 1:
            return joined(list(map(search_part, parts, rng.spawn(len(parts)))))
        _ = self.game.table  # compiled once, not by each thread
        # Even one part runs in a thread: compiled code is deaf to Ctrl-C, and the caller need not be.
        return joined(list(self._pool.map(search_part, parts, rng.spawn(len(parts)))))

    @functools.cached_property
    def _pool(self) -> ThreadPoolExecutor:
        """To start threads can take longer than a shallow search. These end with the player."""
        return ThreadPoolExecutor(self._threads)


def _named(position: Position, actions: list[int]) -> list[str]:
    game, states, names = position.game, position.state[None], []
    for action in actions:
        if game.notation.is_default("move_name"):  # such a name depends on the other moves
            names.append(Position(game, states[0]).move_name(action))
        else:
            names.append(game.rules.move_name(game.record(states[0]), action))
        states = game.step(states, np.array([action]))
    return names
