"""Moves and values without a tree, behind the interface of a search."""

from sparring.games import OUTCOME, Game, Scale, movers_own, random_actions, scale_of
from sparring.search._sampling import masked_softmax, normalised
from sparring.search._search import Request, Search, SearchResult
from sparring.search._trees.guided import Evaluator, checked_evaluation
from sparring.search._values import best_values, lacks_policy, one_move_ahead, policy_logits


class RandomMoves(Search):
    looks_ahead = False

    def __init__(self, game: Game) -> None:
        super().__init__(game, 1)

    def answer(self, request: Request) -> SearchResult:
        legal = self.game.legal_masks(request.states)
        blank = SearchResult.blank(len(legal), self.game.action_count, self.game.value_shape)
        return blank._replace(actions=random_actions(legal, request.rng), policy=normalised(legal))


class BareEvaluator(Search):
    """The evaluator's own policy and value. Without a policy, the best move by the values one move ahead."""

    def __init__(self, game: Game, evaluator: Evaluator, scale: Scale = OUTCOME) -> None:
        self.looks_ahead = lacks_policy(evaluator)
        super().__init__(game, 1)
        self._evaluator = evaluator
        self._scale = scale_of(game, "outcome") if scale == OUTCOME else scale

    def answer(self, request: Request) -> SearchResult:
        game, states = self.game, request.states
        legal = game.legal_masks(states)
        result = SearchResult.blank(*legal.shape)
        if lacks_policy(self._evaluator):
            by_action = one_move_ahead(game, self._evaluator, self._scale, states)
            result.action_values[:] = movers_own(game, by_action)
            logits, values = policy_logits(result.action_values, self._scale), best_values(game, by_action)
            self.evaluations += int(legal.sum())
        else:
            logits, values, *more = checked_evaluation(
                self._evaluator, game, game.observations(states), legal
            )
            if more and game.hides_information:  # nothing else may value its moves
                result.action_values[legal] = more[0][legal]
            self.evaluations += len(values)
        policy = masked_softmax(logits, legal)
        return result._replace(actions=policy.argmax(axis=1), policy=policy, values=values)
