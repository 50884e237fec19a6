"""Alpha-beta with iterative deepening, over a network's values.

Its techniques are those of chess engines: https://www.chessprogramming.org/Principal_Variation_Search
"""

import contextlib
import ctypes
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sparring._support.addressed_calls import kernel_address
from sparring._support.errors import NOT_A_NUMBER, EvaluatorError, InputError
from sparring._support.machine import core_count
from sparring._support.pinning import Pinned
from sparring._support.wasm.parts import Call, Functions, Part
from sparring.games import Game, scale_of, state_words
from sparring.search._alphabeta.by_policy import DEPTH_STEP, negamax_by_policy
from sparring.search._alphabeta.chance import (
    EXPECTATION_SIGNATURE,
    NEGAMAX_SIGNATURE,
    expanded_estimate,
    expectation,
)
from sparring.search._alphabeta.endings import ENDING_SIGNATURE, ending
from sparring.search._alphabeta.negamax import negamax
from sparring.search._alphabeta.root import Choices, read_line, search_roots
from sparring.search._alphabeta.scores import EXPANSION_SIGNATURE, UNIT, values_of
from sparring.search._alphabeta.table import LINE_ENTRIES, SOLVED, entries_for
from sparring.search._alphabeta.workspace import EXAMPLE, MAX_LEVELS, allocate_workspace
from sparring.search._sampling import masked_softmax
from sparring.search._search import Request, Search, SearchResult, joined
from sparring.search._trees.guided import Evaluator, checked_evaluation
from sparring.search._values import policy_logits
from sparring.settings import RewardScale, SearchSettings, completed

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double)
_CLOCK = _CALLBACK(time.perf_counter)
_EVALUATIONS_A_SECOND = 5_000_000  # sizes the table of a search by time
_RECORDED = 16  # positions of one search that an archive gets
_LINE_MOVES = 32
_ENTRIES_FOR_A_TURN = 2048  # one estimate may search a whole turn, whatever the budget


class _Thread:
    """What one thread searches with."""

    def __init__(self, search: "AlphaBeta", table: np.ndarray, halt: np.ndarray) -> None:
        game, settings = search.game, search.settings
        self._game, self._evaluator = game, search.evaluator
        words = state_words(game, with_history=not settings.reductions)
        self.work = allocate_workspace(
            game.state_size,
            game.action_count,
            words,
            game.table,
            search.scale,
            table,
            halt,
            _RECORDED,
            game.outcome_count,
        )
        self.status = self.work.status.view(np.recarray)[0]
        self.pinned = Pinned(self.work, EXAMPLE)
        self._callback = _CALLBACK(self._value_in_python)
        self._failure: BaseException | None = None

        self.status.clock, self.status.python_value = _address(_CLOCK), _address(self._callback)
        self.status.max_depth = settings.depth or MAX_LEVELS - 2
        self.status.reductions = settings.reductions
        self.status.considered_moves = settings.considered_moves
        # A depth counts moves, and the policy knows nothing of a roll.
        self._by_policy = (
            settings.by_policy and settings.reductions and not (settings.depth or game.outcome_count)
        )
        if game.outcome_count:
            reads = getattr(self._evaluator, "reads", "decisions")
            self.status.expands_chance, self.status.expands_decisions = (
                reads == "decisions",
                reads == "afterstates",
            )
            self.status.expectation = kernel_address(expectation, EXPECTATION_SIGNATURE)
            self.status.expanded_estimate = kernel_address(expanded_estimate, EXPANSION_SIGNATURE)
            self.status.workspace = self.pinned.address
        self.status.ending = kernel_address(ending, ENDING_SIGNATURE)
        self.load_network()
        self.status.negamax = kernel_address(
            negamax_by_policy if self.status.policy_kernel else negamax, NEGAMAX_SIGNATURE
        )
        if self.status.policy_kernel:
            self.status.max_depth = (SOLVED - 1) // DEPTH_STEP

    def load_network(self) -> None:
        self.status.clock_interval = 1
        if make_kernel := getattr(self._evaluator, "value_kernel", None):
            self._kernel = make_kernel(self._game)
            self.status.value_kernel = self._kernel.address
            self.status.value_memory = self._kernel.memory.address
            self.status.policy_kernel = self._kernel.policy_address if self._by_policy else 0
            if self._game.is_compiled:
                self.status.clock_interval = 1024

    def search(self, request: Request, noises: np.ndarray, seeds: np.ndarray, deadline: float) -> Choices:
        choices = Choices.empty(len(request.states))
        try:
            search_roots(
                self.pinned.address, request.states, request.budgets, noises, seeds, deadline, choices
            )
        except FloatingPointError:
            failure, self._failure = self._failure, None
            raise failure or EvaluatorError(NOT_A_NUMBER) from None
        return choices

    def exported(self) -> Part:
        """The deadline is always 0, and JavaScript's clock counts up to it."""
        work, choices, self.status.python_value = self.work, Choices.empty(1), 0
        state, budget = np.zeros((1, len(work.state)), np.uint8), np.zeros(1, np.int64)
        arguments = state, budget, np.zeros(1), np.zeros((1, 1), np.uint64), 0.0, choices
        clock = Functions(work.status["clock"], ["clock"], "declare double @{}()")
        return {
            "run": Call(search_roots, (self.pinned.address, *arguments)),
            "state": state,
            "budget": budget,
            "choice": choices._asdict(),
            "status": {
                name: work.status[name] for name in ("table_mask", "scores_every_move", "root_move_count")
            },
            "moves": {name: work.root_moves[name] for name in ("action", "score")},
            "_memory": [self.pinned, self._kernel.memory, clock],
        }

    def _value_in_python(self) -> float:
        """An exception cannot pass through the kernel, so it waits here while a NaN ends the search."""
        try:
            states = self.work.state[None]
            planes, legal = self._game.observations(states), self._game.legal_masks(states)
            values = checked_evaluation(self._evaluator, self._game, planes, legal)[1]
            return math.atanh(min(1 - 1e-7, max(-1 + 1e-7, float(values[0]))))
        except BaseException as error:
            self._failure = error
            return math.nan


class AlphaBeta(Search):
    """Its simulations are network evaluations. Every move is evaluated once, whatever the budget.

    It reads only the evaluator's values, one position at a time. That suits the sparse network, which it
    calls without Python, and is slow with any other. `reward` is the scale of those values.
    """

    visits_rank_moves = False  # a bad move may take long to refute
    most_entries = 2**62  # of the table, for a caller whose budget says nothing of the work

    def __init__(
        self,
        game: Game,
        evaluator: Evaluator,
        settings: SearchSettings | None = None,
        reward: RewardScale = "outcome",
    ) -> None:
        self.settings = completed(settings or SearchSettings(), type(self), "search")
        super().__init__(game, self.settings.simulations)
        if game.value_shape:
            raise InputError(
                f"alpha-beta needs one player, or two with opposite aims, and {game.name} has a payoff "
                "for each; use the search puct, or the method gumbel"
            )
        self.evaluator = evaluator
        self.scale = scale_of(game, reward)
        self._threads: list[_Thread] = []
        self._recording: tuple[np.ndarray, list[np.ndarray]] | None = None

    def forget(self) -> None:
        for thread in self._threads:
            thread.load_network()

    def answer(self, request: Request) -> SearchResult:
        return self._results(request, math.inf)

    def _run_until(self, request: Request, deadline: float, limit: int) -> SearchResult:
        return self._results(request.with_budget(limit), deadline)

    def _results(self, request: Request, deadline: float) -> SearchResult:
        count, results = len(request.states), []
        if not request.scores_every_move:
            choices = self.choose(request, deadline)
            return self._result_of_best(choices)
        self.main_lines = {}
        for root in range(count):
            now = time.perf_counter()
            until = now + (deadline - now) / (count - root)
            choices = self.choose(request.part(slice(root, root + 1)), until)
            self.main_lines[request.states[root].tobytes()] = self.line(int(choices.actions[0]))
            results.append(self._result_of_every_move(choices))
        return joined(results)

    def _result_of_best(self, choices: Choices) -> SearchResult:
        result = SearchResult.blank(len(choices.actions), self.game.action_count)
        values = values_of(choices.scores)
        chosen = np.arange(len(values)), choices.actions
        result.policy[chosen], result.action_values[chosen] = 1, values
        result.visits[chosen] = choices.evaluations.clip(1, 2**31 - 1)
        return result._replace(actions=choices.actions, values=values, proven=choices.proven)

    def _result_of_every_move(self, choices: Choices) -> SearchResult:
        """The result for the one root that was just searched."""
        result, main = self._result_of_best(choices), self._threads[0]
        moves = main.work.root_moves[: main.status.root_move_count]
        result.action_values[0, moves["action"]] = values_of(moves["score"])
        result.visits[0, moves["action"]] = moves["evaluations"].clip(1, 2**31 - 1)
        logits = policy_logits(result.action_values, self.scale)
        return result._replace(policy=masked_softmax(logits, result.visits > 0).astype(np.float32))

    def choose(self, request: Request, deadline: float = math.inf) -> Choices:
        """The best moves and their scores, with nothing that is as wide as the game's actions."""
        self._prepare(request, deadline)
        noises, seeds = np.where(request.noisy, self.settings.move_noise, 0.0), request.seeds()
        main, count = self._threads[0], len(request.states)
        if len(self._threads) == 1 and not self._recording:
            choices = main.search(request, noises, seeds, deadline)
        else:
            parts = []
            for root in range(count):
                one, now = slice(root, root + 1), time.perf_counter()
                main.status.recorded = 0
                main.status.records = bool(self._recording and self._recording[0][root])
                until = now + (deadline - now) / (count - root)
                parts.append(self._search_together(request.part(one), noises[one], seeds[one], until))
                if self._recording and main.status.records:
                    self._recording[1].append(self.game.pack(main.work.record[: main.status.recorded].copy()))
            choices = Choices(*map(np.concatenate, zip(*parts, strict=True)))
        self._last_root = request.states[-1].copy()
        self.evaluations += int(choices.evaluations.sum())
        self.simulator_steps += int(choices.moves_played.sum())
        return choices

    def _search_together(
        self, request: Request, noises: np.ndarray, seeds: np.ndarray, deadline: float
    ) -> Choices:
        """Lazy SMP: the other threads search the same root, and help only by filling the table."""
        main, *helpers = self._threads
        if not helpers:
            return main.search(request, noises, seeds, deadline)
        main.work.halt[0] = False
        with ThreadPoolExecutor(len(helpers)) as pool:
            helping = []
            for number, helper in enumerate(helpers, 1):
                helper.status.search_number = main.status.search_number
                # Its noise sends it to other moves first.
                own_noise, own_seed = np.full(1, 0.05), seeds + np.uint64(number)
                endless = request.with_budget(2**62)
                helping.append(pool.submit(helper.search, endless, own_noise, own_seed, deadline))
            try:
                choices = main.search(request, noises, seeds, deadline)
            finally:
                main.work.halt[0] = True
        for future in helping:
            choices.evaluations[:] += future.result().evaluations
            choices.moves_played[:] += future.result().moves_played
        return choices

    def _prepare(self, request: Request, deadline: float) -> None:
        """The part of the table that is used follows from the budget alone, so that results repeat."""
        by_time = (deadline - time.perf_counter()) / len(request.states) * _EVALUATIONS_A_SECOND
        entries = min(self.most_entries, entries_for(int(max(1, min(by_time, request.budgets.max())))))
        if self.game.outcome_count:
            entries = max(entries, _ENTRIES_FOR_A_TURN)
        if not self._threads or entries + LINE_ENTRIES > len(self._threads[0].work.table):
            table, halt = np.zeros((entries + LINE_ENTRIES, 2), np.uint64), np.zeros(1, bool)
            count = self.settings.threads or core_count()
            self._threads = [_Thread(self, table, halt) for _ in range(count)]
        for thread in self._threads:
            thread.status.table_mask = entries - 1
            thread.status.scores_every_move = request.scores_every_move

    def exported(self, most_bytes: int) -> Part:
        """For one root at a time, with a network that a kernel can call."""
        entries = entries_for(most_bytes // 32)
        table = np.zeros((entries + LINE_ENTRIES, 2), np.uint64)
        return _Thread(self, table, np.zeros(1, bool)).exported() | {
            "entries": [_ENTRIES_FOR_A_TURN if self.game.outcome_count else entries_for(1), entries],
            "evaluationsASecond": _EVALUATIONS_A_SECOND,
            "scoreUnit": UNIT,
            "logitsPerValue": policy_logits(np.ones(1), self.scale)[0],
        }

    def line(self, action: int) -> list[int]:
        line = np.full(_LINE_MOVES, action)
        return line[: read_line(self._threads[0].pinned.address, self._last_root, line)].tolist()

    @contextlib.contextmanager
    def recording_states(self, wanted: np.ndarray, record: list[np.ndarray]) -> Iterator[None]:
        """While it lasts, positions that are searched from the `wanted` roots are packed into `record`."""
        self._recording = wanted, record
        try:
            yield
        finally:
            self._recording = None


def _address(callback: object) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0  # type: ignore[arg-type]
