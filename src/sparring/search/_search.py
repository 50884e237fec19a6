"""The interface that all searches share."""

import sys
import time
from typing import NamedTuple

import numpy as np

from sparring._support.errors import InputError
from sparring.games import Game


class SearchResult(NamedTuple):
    """Values are for the player to move at the root, in -1..1.

    Where a game has a value for each player, the others' are those after the best move.
    """

    actions: np.ndarray  # (roots,) the move to play
    policy: np.ndarray  # (roots, actions) the improved policy; exactly 0 off the legal moves
    values: np.ndarray  # (roots, *value_shape)
    action_values: np.ndarray  # (roots, actions) NaN where a move was not tried
    visits: np.ndarray  # (roots, actions)
    proven: np.ndarray  # (roots,) the value is certain

    @classmethod
    def blank(cls, roots: int, action_count: int, value_shape: tuple[int, ...] = ()) -> "SearchResult":
        shape = (roots, action_count)
        return cls(
            np.zeros(roots, np.int64),
            np.zeros(shape, np.float32),
            np.zeros((roots, *value_shape), np.float32),
            np.full(shape, np.nan, np.float32),
            np.zeros(shape, np.int32),
            np.zeros(roots, bool),
        )


class Request(NamedTuple):
    """The roots to search, with a budget and a flag for noise each."""

    states: np.ndarray
    budgets: np.ndarray
    noisy: np.ndarray
    rng: np.random.Generator
    scores_every_move: bool = False  # alpha-beta otherwise finds the value of the best move alone

    def part(self, roots: slice) -> "Request":
        return self._replace(states=self.states[roots], budgets=self.budgets[roots], noisy=self.noisy[roots])

    def with_budget(self, simulations: int) -> "Request":
        return self._replace(budgets=np.full(len(self.states), simulations))

    def seeds(self) -> np.ndarray:
        """(roots, 1): a generator's state for each root, for use inside a kernel."""
        return self.rng.integers(2**64, size=(len(self.states), 1), dtype=np.uint64)


class Search:
    """A batched search. One object serves one thread, and keeps its memory from run to run.

    `evaluations` and `simulator_steps` count the work that it has done.
    """

    visits_rank_moves = True
    continues = False  # a search of the last one's position adds to its tree, if it keeps trees
    looks_ahead = True  # it plays moves in the true state, and so would see a game's secrets

    def __init__(self, game: Game, simulations: int) -> None:
        if game.hides_information and self.looks_ahead:
            raise InputError(
                f"{game.name} hides information, and a search would see it; "
                "play random, or an agent without a search"
            )
        self.game = game
        self.evaluations = 0
        self.simulator_steps = 0
        self.simulations = simulations
        self.main_lines: dict[bytes, list[int]] = {}  # under each root's state, if the last run kept them

    def run(
        self,
        states: np.ndarray,
        *,
        simulations: int | np.ndarray | None = None,
        seconds: float | None = None,
        rng: np.random.Generator | None = None,
        explore: bool | np.ndarray = False,
        limit: int | None = None,  # on the simulations of a search by time
        scores_every_move: bool = False,
    ) -> SearchResult:
        """Search from each of `states` (roots, state_size).

        The budget is `seconds` for the whole batch, or else `simulations`, or else the search's own.
        `explore` adds self-play's noise. `simulations` and `explore` may be given for each root.
        """
        states = self.game.checked(states)
        if len(states) == 0 or self.game.is_over(states).any():
            raise InputError("a search needs one or more states, none of them finished")
        if self.game.is_chance(states).any():
            raise InputError("a search needs states in which a player is to move; roll first")
        budgets = np.full(len(states), self.simulations if simulations is None else simulations, np.int64)
        if budgets.min() < 1 or (seconds is not None and not seconds > 0):
            raise InputError("a search needs a budget above 0")
        noisy = np.full(len(states), explore, bool)
        request = Request(states, budgets, noisy, rng or np.random.default_rng(), scores_every_move)
        try:
            if seconds is None:
                return self.answer(request)
            return self._run_until(request, time.perf_counter() + seconds, limit or sys.maxsize)
        except BaseException:
            self.forget()
            raise

    def forget(self) -> None:
        """Drop all that is kept from earlier runs. Call it when the evaluator changes."""

    def answer(self, request: Request) -> SearchResult:
        """The search itself, within the request's budgets. A subclass changes this."""
        raise NotImplementedError

    def _most_simulations(self, roots: int) -> int:
        """The largest budget that a search by time may give itself."""
        return 1

    def line(self, action: int) -> list[int]:
        """The most visited moves from this one on, in the last run, if that had one root."""
        return [action]

    def priors(self, result: SearchResult) -> np.ndarray:
        """(actions,) of that root."""
        return result.policy[0]

    def _run_until(self, request: Request, deadline: float, limit: int) -> SearchResult:
        """A search must know its budget, so time small ones, then run the largest that fits."""
        most = min(limit, self._most_simulations(len(request.states)))
        simulations = min(4, most)
        while True:
            began = time.perf_counter()
            result = self.answer(request.with_budget(simulations))
            now = time.perf_counter()
            affordable = min(0.85 * simulations * (deadline - now) / (now - began), most)
            if affordable < min(1.3 * simulations, most) or simulations == most or result.proven.all():
                return result
            simulations = int(affordable if affordable < 24 * simulations else 4 * simulations)


def joined(results: list[SearchResult]) -> SearchResult:
    return results[0] if len(results) == 1 else SearchResult(*map(np.concatenate, zip(*results, strict=True)))
