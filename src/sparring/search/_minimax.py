"""Alpha-beta minimax to a fixed depth, over the game's own heuristic (AlphaViT's Appendix E)."""

import time
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring._support.specs import require_range
from sparring.games import Game
from sparring.games._calls import IS_OVER, TO_MOVE, RuleTable, copy_state, heuristic, margin, reward, step
from sparring.search._random import shuffled_legal
from sparring.search._search import Request, Search, SearchResult

MAX_DEPTH = 100
_WIN = 1e100  # above any heuristic

_FRAME = np.dtype([("alpha", "f8"), ("beta", "f8"), ("best", "f8"), ("count", "i8"), ("tried", "i8")])


class _Stack(NamedTuple):
    """A row for each level, in the place of recursion. Scores are for that level's mover."""

    frames: np.ndarray
    states: np.ndarray
    actions: np.ndarray  # (levels, actions), shuffled, so that ties fall at random
    mask: np.ndarray


@inlined
def _leaf_score(rules: RuleTable, state: np.ndarray, player: int, level: int) -> float:
    if not state[IS_OVER]:
        return heuristic(rules, state) if state[TO_MOVE] == player else -heuristic(rules, state)
    # The outcome first, then the margin, then the sooner win or the later loss.
    return reward(rules, state, player, 0.0) * _WIN * (2 + abs(margin(rules, state, player)) - 1e-6 * level)


@inlined
def _open(rules: RuleTable, stack: _Stack, level: int, alpha: float, beta: float, seed: np.ndarray) -> None:
    frame = stack.frames[level]
    frame.alpha, frame.beta, frame.best, frame.tried = alpha, beta, -np.inf, 0
    frame.count = shuffled_legal(rules, stack.states[level], stack.mask, seed, stack.actions[level])


@kernel
def _search_all(
    rules: RuleTable,
    stack: _Stack,
    states: np.ndarray,
    depths: np.ndarray,
    seeds: np.ndarray,
    actions: np.ndarray,
    scores: np.ndarray,
) -> int:
    moves = 0
    for root in range(len(states)):
        copy_state(states[root], stack.states[0])
        _open(rules, stack, 0, -np.inf, np.inf, seeds[root])
        level = 0
        while True:
            frame, mover = stack.frames[level], stack.states[level, TO_MOVE]
            if frame.tried < frame.count and frame.best < frame.beta:
                child = stack.states[level + 1]
                copy_state(stack.states[level], child)
                step(rules, child, stack.actions[level, frame.tried])
                moves += 1
                if not child[IS_OVER] and level + 1 < depths[root]:
                    alpha, beta = max(frame.alpha, frame.best), frame.beta
                    if child[TO_MOVE] != mover:
                        alpha, beta = -beta, -alpha
                    level += 1
                    _open(rules, stack, level, alpha, beta, seeds[root])
                    continue
                score = _leaf_score(rules, child, mover, level)
            elif level == 0:
                break
            else:
                level -= 1
                score = frame.best if stack.states[level, TO_MOVE] == mover else -frame.best
            frame = stack.frames[level]
            if score > frame.best or frame.tried == 0:
                frame.best = score
                if level == 0:
                    actions[root], scores[root] = stack.actions[0, frame.tried], score
            frame.tried += 1
    return moves


class Minimax(Search):
    """Its budget is a depth in moves, which `run` takes as `simulations`. By time, it deepens in steps."""

    def __init__(self, game: Game, depth: int = 3) -> None:
        require_range("the minimax depth", depth, 1, MAX_DEPTH)
        super().__init__(game, depth)

    def _run(self, request: Request) -> SearchResult:
        game, count = self.game, len(request.states)
        depths = game.rules._minimax_depths(request.states.view(game._dtype)[:, 0], request.budgets)
        levels = int(depths.max()) + 1
        stack = _Stack(
            np.empty(levels, _FRAME),
            np.empty((levels, game.state_size), np.uint8),
            np.empty((levels, game.action_count), np.int64),
            np.empty(game.action_count, bool),
        )
        result, scores = SearchResult.blank(count, game.action_count), np.empty(count)
        self.simulator_steps += _search_all(
            game._table, stack, request.states, depths, request.seeds(), result.actions, scores
        )
        result.proven[:] = np.abs(scores) >= _WIN
        size = np.log1p(np.abs(scores))  # a heuristic has no scale, so it is squeezed into -1..1
        result.values[:] = np.sign(scores) * np.where(result.proven, 1, size / (10 + size))
        chosen = np.arange(count), result.actions
        result.policy[chosen], result.action_values[chosen] = 1, result.values
        return result

    def _run_until(self, request: Request, deadline: float) -> SearchResult:
        branching = self.game.legal_masks(request.states).sum(axis=1).mean()
        for depth in range(1, MAX_DEPTH + 1):
            began = time.perf_counter()
            result = self._run(request.with_budget(depth))
            now = time.perf_counter()
            if result.proven.all() or now + (now - began) * max(2, branching**0.75) > deadline:
                break
        return result
