"""Minimax with chance, or for one player: alpha-beta's search, with the heuristic as its network."""

import math

import numpy as np

from sparring._support.addressed_calls import kernel_address
from sparring._support.compiling import kernel
from sparring._support.pinning import Pinned, reader_of
from sparring.games import OUTCOME, Game, RuleTable, heuristic, margin, scale_of
from sparring.search._alphabeta.search import AlphaBeta
from sparring.search._search import Request, SearchResult
from sparring.search._values import VALUE_SIGNATURE, NetworkEvaluator, ValueKernel
from sparring.settings import SearchSettings

_EXAMPLE = (RuleTable(*[0] * len(RuleTable._fields)), OUTCOME)
_memory_at = reader_of(_EXAMPLE)
_TIE_NOISE = 0.0003
_ENDLESS = 2**56


@kernel
def _value_by_heuristic(address: int, state: np.ndarray) -> float:
    """A heuristic has no scale, so it is squeezed into -1..1. In a game for one, it foresees the score."""
    rules, scale = _memory_at(address)
    guess = heuristic(rules, state)
    if scale.score_weight:
        value = scale.score_weight * (guess - margin(rules, state, 0))
    else:
        size = math.log1p(abs(guess))
        value = math.copysign(size / (10 + size), guess)
    return np.float32(math.atanh(min(0.999, max(-0.999, value))))  # type: ignore[return-value]


def _heuristic_kernel(game: Game) -> ValueKernel:
    memory = Pinned((game.table, scale_of(game, "outcome")), _EXAMPLE)
    return ValueKernel(kernel_address(_value_by_heuristic, VALUE_SIGNATURE), memory)


def _no_network(planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
    raise AssertionError("the search calls the kernel")


def expectiminimax(game: Game, request: Request) -> tuple[SearchResult, int]:
    """It searches as deep as the largest budget, and a roll costs none. Also returns the moves played."""
    evaluator = NetworkEvaluator(_no_network, value_kernel=_heuristic_kernel, reads="all")
    depth = int(request.budgets.max())
    search = AlphaBeta(game, evaluator, SearchSettings(depth=depth, reductions=False, move_noise=_TIE_NOISE))
    search.most_entries = 2 ** min(22, 6 + 4 * depth)
    result = search.run(
        request.states,
        simulations=_ENDLESS,
        rng=request.rng,
        explore=True,
        scores_every_move=request.scores_every_move,
    )
    return result, search.simulator_steps
