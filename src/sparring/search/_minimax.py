"""Alpha-beta minimax to a fixed depth, over the game's own heuristic.

As in Appendix E of Fujita's AlphaViT, https://arxiv.org/abs/2408.13871
"""

import time

import numpy as np

from sparring._support.compiling import kernel
from sparring._support.specs import require_range
from sparring.games import Game, RuleTable, copy_state
from sparring.search._expectiminimax import expectiminimax
from sparring.search._fixed_depth import WIN, Stack, allocate_stack, search_by_heuristic
from sparring.search._max_n import max_n
from sparring.search._search import Request, Search, SearchResult

MAX_DEPTH = 100


@kernel
def _search_all(
    rules: RuleTable,
    stack: Stack,
    states: np.ndarray,
    depths: np.ndarray,
    actions: np.ndarray,
    scores: np.ndarray,
) -> int:
    total = 0
    for root in range(len(states)):
        copy_state(states[root], stack.states[0])
        scores[root], actions[root], moves = search_by_heuristic(rules, stack, depths[root])
        total += moves
    return total


class Minimax(Search):
    """Its budget is a depth in moves, which `run` takes as `simulations`. By time, it deepens in steps."""

    def __init__(self, game: Game, depth: int = 3) -> None:
        require_range("the minimax depth", depth, 1, MAX_DEPTH)
        super().__init__(game, depth)

    def answer(self, request: Request) -> SearchResult:
        if self.game.value_shape:
            return max_n(self.game, request)
        if self.game.outcome_count or self.game.player_count == 1:
            result, moves = expectiminimax(self.game, request)
            self.simulator_steps += moves
            return result
        game, count = self.game, len(request.states)
        records = map(game.record, request.states.copy())
        depths = np.array(list(map(game.rules.minimax_depth, records, request.budgets.tolist())), np.int64)
        stack = allocate_stack(int(depths.max()), game.state_size, game.action_count)
        stack.seed[:] = request.seeds()[0]
        result, scores = SearchResult.blank(count, game.action_count), np.empty(count)
        self.simulator_steps += _search_all(game.table, stack, request.states, depths, result.actions, scores)
        result.proven[:] = np.abs(scores) >= WIN
        size = np.log1p(np.abs(scores))  # a heuristic has no scale, so it is squeezed into -1..1
        result.values[:] = np.sign(scores) * np.where(result.proven, 1, size / (10 + size))
        chosen = np.arange(count), result.actions
        result.policy[chosen], result.action_values[chosen] = 1, result.values
        return result

    def _run_until(self, request: Request, deadline: float, limit: int) -> SearchResult:
        branching = self.game.legal_masks(request.states).sum(axis=1).mean()
        for depth in range(1, min(limit, MAX_DEPTH) + 1):
            began = time.perf_counter()
            result = self.answer(request.with_budget(depth))
            now = time.perf_counter()
            if result.proven.all() or now + (now - began) * max(2, branching**0.75) > deadline:
                break
        return result
