"""Max-n, which is minimax for any number of players: each makes the move that is best for themselves.

Luckhardt and Irani (1986), https://cdn.aaai.org/AAAI/1986/AAAI86-025.pdf
"""

from functools import partial

import numpy as np

from sparring._support.compiling import kernel
from sparring.games import OUTCOME, TO_MOVE, Game, RuleTable, heuristic, movers_own
from sparring.search._search import Request, SearchResult
from sparring.search._values import action_values, best_values, every_move

_TIE_NOISE = 1e-6


@kernel
def _heuristics(rules: RuleTable, states: np.ndarray, guesses: np.ndarray) -> None:
    """Each player's, as if they were to move. It changes the states."""
    for row in range(len(states)):
        for place in range(guesses.shape[1]):
            guesses[row, place] = heuristic(rules, states[row])
            states[row, TO_MOVE] = (states[row, TO_MOVE] + 1) % rules.player_count


def max_n(game: Game, request: Request) -> SearchResult:
    """It searches as deep as the largest budget, and a roll costs none."""

    def by_action(states: np.ndarray, depth: int) -> np.ndarray:
        onward = partial(value_of, depth=depth - 1)
        values = every_move(game, states, partial(action_values, game, scale=OUTCOME, value_of=onward))
        return values + _TIE_NOISE * request.rng.random(values.shape, np.float32)

    def value_of(states: np.ndarray, depth: int) -> np.ndarray:
        if depth:
            return best_values(game, by_action(states, depth))
        guesses = np.empty((len(states), game.player_count))
        _heuristics(game.table, states.copy(), guesses)
        sizes = np.log1p(np.abs(guesses))  # a heuristic has no scale, so it is squeezed into -1..1
        return np.sign(guesses) * sizes / (10 + sizes)

    values = by_action(request.states, int(request.budgets.max()))
    result, own = SearchResult.blank(*values.shape[:2]), movers_own(game, values).clip(-1, 1)
    actions = np.nanargmax(movers_own(game, values), axis=1)
    result.policy[np.arange(len(actions)), actions] = 1
    return result._replace(actions=actions, values=best_values(game, values).clip(-1, 1), action_values=own)
