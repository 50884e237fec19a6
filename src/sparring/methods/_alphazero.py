"""Learning from a search, with AlphaZero's loss. The methods here differ only in their search.

AlphaZero: Silver et al. (2017), https://arxiv.org/abs/1712.01815
Gumbel AlphaZero: Danihelka et al. (2022), https://openreview.net/forum?id=bERaNdoegnO
RMCTS: Frankston and Howard (2026), https://arxiv.org/abs/2601.01301
AlphaViT's sampling of moves and its first replay: Fujita, https://arxiv.org/abs/2408.13871
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.games import movers_own
from sparring.methods._losses import Forward, log_policy, mean_entropy
from sparring.methods._method import Columns, Method, Turn
from sparring.methods._returns import last_turns
from sparring.search import (
    PUCT,
    RMCTS,
    UCT,
    GuidedSearch,
    Gumbel,
    SearchResult,
    masked_softmax,
    sample_actions,
)

if TYPE_CHECKING:
    from torch import Tensor


class AlphaZero(Method):
    action_columns = ("policy",)
    search: GuidedSearch
    search_kind: type[GuidedSearch] = PUCT
    sections = ()
    recipe = {
        "int8": True,
        "when": {
            # Where points are counted, the margin and the last board say more than who won.
            "points": {"reward": "shaped"},
            "points, resnet, not chance": {"learning.ending_weight": 1.0},
            "points, resnet, not chance, ownership": {"learning.ending_weight": 3.0},
        },
    }

    def act(self, turn: Turn) -> Columns:
        selfplay = self.settings.selfplay
        simulations = self.settings.search.simulations
        budgets = np.where(turn.full, simulations, max(1, round(selfplay.fast_search_fraction * simulations)))
        result = self._search(turn, budgets)
        if selfplay.sampling == "visits":  # AlphaViT's equation 10
            chances = masked_softmax(result.visits / selfplay.temperature, self.game.legal_masks(turn.states))
            # A proof ends the search, and leaves the visits meaningless.
            sampled = sample_actions(np.where(result.proven[:, None], result.policy, chances), turn.rng)
        else:
            sampled = sample_actions(result.policy, turn.rng, selfplay.temperature)
        actions = np.where(turn.ages < selfplay.sampled_moves, sampled, result.actions)

        lanes, preferred = np.arange(len(actions)), result.policy.argmax(axis=1)
        if selfplay.greedy_probability:
            actions = np.where(turn.rng.random(len(lanes)) < selfplay.greedy_probability, preferred, actions)
        is_tied = result.policy[lanes, actions] == result.policy[lanes, preferred]
        preferred = np.where(is_tied, actions, preferred)  # an equally good move does not explore
        # The root's mean is dragged down by the moves that the search tried and dropped.
        values, preferred_values = result.values.copy(), result.action_values[lanes, preferred]
        np.copyto(movers_own(self.game, values), preferred_values, where=~np.isnan(preferred_values))
        return {
            "action": actions,
            "policy": result.policy.astype(np.float16),
            "value": values,
            "estimate": result.values,
            "explored": actions != preferred,
            "proven": result.proven,
        }

    def _search(self, turn: Turn, budgets: np.ndarray) -> SearchResult:
        return self.search.run(turn.states, simulations=budgets, rng=turn.rng, explore=turn.full)

    def targets(self, steps: Columns) -> Columns:
        learning = self.settings.learning
        cut = steps["proven"] | (steps["explored"] & learning.cut_exploration)
        lambdas = np.where(cut, 0.0, learning.value_lambda)
        values = self.returns(steps, steps["value"], lambdas, learning.discount)
        targets = {"policy": steps["policy"], "value": values}
        if "has_result" in steps:
            targets["has_result"] = steps["has_result"]
        if learning.ending_weight:  # KataGo's ownership target, for any game
            endings = steps["state"][last_turns(self.game.to_move(steps["state"]), steps["last"])]
            targets["ending"] = self.game.observations(endings)[:, self.game.ending_planes]
        return targets

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        outputs = network(batch["planes"])
        logs = log_policy(outputs["policy"], batch["legal"])
        policy_loss = -(batch["policy"] * logs).sum(1).mean()
        errors = (outputs["value"] - batch["value"]) / self.value_unit
        value_loss = (errors.square().t() * batch.get("has_result", 1)).mean()
        losses = {
            "loss": policy_loss + self.settings.learning.value_weight * value_loss,
            "policy_loss": policy_loss,
            "value_loss": value_loss,
            "entropy": mean_entropy(logs),
        }
        if weight := self.settings.learning.ending_weight:
            losses["ending_loss"] = (outputs["_ending"] - batch["ending"]).square().mean((0, 2, 3)).sum()
            losses["loss"] = losses["loss"] + weight * losses["ending_loss"]
        return losses


# Where Gumbel's move is seldom the policy's first, every return would be cut, and the value stay at 0.
# A search also tries few of the moves, so the prior must keep what it knows.
_UNCUT = {"search.prior_temperature": 1.2, "learning.value_lambda": 0.9, "learning.cut_exploration": False}


class GumbelAlphaZero(AlphaZero):
    search_kind = Gumbel
    recipe = {
        "search": {"simulations": 16, "prior_temperature": 2.0, "rescale_values": False, "value_scale": 0.5},
        "selfplay.sampled_moves": 0,  # its move is a sample already
        "when": {
            "wide": _UNCUT,
            "points": _UNCUT,
            # While the network is weak, more samples are worth more than better ones.
            "wide, not long": {"search.simulations": 8, "search.considered_moves": 8},
            "wide, brief, card": {"search.simulations": 4, "search.considered_moves": 4},
            # One side soon wins every game. Undiscounted, all defences are then worth the same.
            "wide, sudden": {"learning.discount": 0.96},
            # After many drawn moves a few points decide little, and the value would not tell a komi's worth.
            "shown options": {"selfplay.greedy_probability": 0.75},
            "wide, not sudden": {"search.value_scale": 1.0},  # moves differ little in value
            "wide, not alone": {"starts.candidates": 4},  # random moves soon decide such a game
            "wide, not points, resnet": {"learning.ending_weight": 0.5},
            # Here the value is what lags. It gains from all that ties it to real endings.
            "not wide, not points, resnet, not brief": {
                "search": {"policy_temperature": 1.5, "prior_temperature": 1.33},  # the root's two multiply
                "learning": {"value_lambda": 0.85, "value_weight": 1.5, "ending_weight": 2.0},
            },
        },
    }


class RMCTSAlphaZero(AlphaZero):
    search_kind = RMCTS


class RolloutTeacher(AlphaZero):
    """Fills replay before the first update, as in AlphaViT's Appendix B."""

    def _search(self, turn: Turn, budgets: np.ndarray) -> SearchResult:
        return UCT(self.game, self.settings.learning.prefill_simulations).run(turn.states, rng=turn.rng)
