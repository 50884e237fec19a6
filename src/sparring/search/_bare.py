"""Moves and values without a tree, behind the interface of a search."""

from collections.abc import Callable

import numpy as np

from sparring.games import Game, Scale, random_actions, rewards
from sparring.search._sampling import masked_softmax, normalised
from sparring.search._search import Request, Search, SearchResult
from sparring.search._trees.guided import Evaluator, checked_evaluation


class RandomMoves(Search):
    def __init__(self, game: Game) -> None:
        super().__init__(game, 1)

    def _run(self, request: Request) -> SearchResult:
        legal = self.game.legal_masks(request.states)
        blank = SearchResult.blank(*legal.shape)
        return blank._replace(actions=random_actions(legal, request.rng), policy=normalised(legal))


class BareEvaluator(Search):
    """The evaluator's own policy and value."""

    def __init__(self, game: Game, evaluator: Evaluator) -> None:
        super().__init__(game, 1)
        self._evaluator = evaluator

    def _run(self, request: Request) -> SearchResult:
        legal = self.game.legal_masks(request.states)
        logits, values = checked_evaluation(self._evaluator, self.game.observations(request.states), legal)
        self.evaluations += len(values)
        policy = masked_softmax(logits, legal)
        blank = SearchResult.blank(*legal.shape)
        return blank._replace(actions=policy.argmax(axis=1), policy=policy, values=values)


def action_values(
    game: Game,
    states: np.ndarray,
    actions: np.ndarray,
    scale: Scale,
    value_of: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Each move's worth to its player: the game's result, or `value_of` the unfinished state after it."""
    movers, after = game.to_move(states), game.step(states, actions)
    values, going_on = rewards(game, after, movers, scale), ~game.is_over(after)
    if going_on.any():
        signs = np.where(game.to_move(after) == movers, 1, -1)
        values[going_on] = signs[going_on] * value_of(after[going_on])
    return values
