"""PPO with clipping and generalised advantage estimation: a baseline of KLENT's Appendix C.

"Proximal Policy Optimization Algorithms" (Schulman et al., 2017), https://arxiv.org/abs/1707.06347
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.games import movers_own
from sparring.methods._losses import Forward, log_policy, played
from sparring.methods._method import Columns, Method, Turn
from sparring.search import masked_softmax, sample_actions

if TYPE_CHECKING:
    from torch import Tensor


class Ppo(Method):
    on_policy = True
    sections = ("ppo",)
    recipe = {
        "int8": True,
        "selfplay.unfinished": "bootstrap",
        "ppo": {"entropy_weight": 0.04, "trace": 0.95},
        "when": {
            "hidden": {
                "selfplay.unfinished": "continue",
                "ppo": {"entropy_weight": 0.2, "final_entropy_weight": 0.05, "clip": 0.05},
            }
        },
    }

    def act(self, turn: Turn) -> Columns:
        outputs = self.predict(self.game.observations(turn.states))
        policy = masked_softmax(outputs["policy"], self.game.legal_masks(turn.states))
        actions = sample_actions(policy, turn.rng)
        chances = policy[np.arange(len(actions)), actions]
        return {"action": actions, "log_chance": np.log(chances), "estimate": outputs["value"]}

    def targets(self, steps: Columns) -> Columns:
        """GAE's advantage is the action's lambda-return less the state's value."""
        returns = self.action_returns(steps, steps["estimate"], self.settings.ppo.trace)
        advantages = movers_own(self.game, returns - steps["estimate"]) / self.value_unit
        return {"return": returns, "advantage": advantages, "log_chance": steps["log_chance"]}

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        settings, advantages = self.settings.ppo, batch["advantage"]
        outputs = network(batch["planes"])
        log_chances = log_policy(outputs["policy"], batch["legal"])
        ratios = (played(log_chances, batch["action"]) - batch["log_chance"]).exp()
        clipped = ratios.clamp(1 - settings.clip, 1 + settings.clip)
        policy_loss = -(ratios * advantages).minimum(clipped * advantages).mean()
        value_loss = ((outputs["value"] - batch["return"]) / self.value_unit).square().mean()
        entropy = -(log_chances.exp() * log_chances).sum(1).mean()
        value_weight = self.settings.learning.value_weight
        entropy_weight = self.stage.annealed(settings.entropy_weight, settings.final_entropy_weight)
        return {
            "loss": policy_loss + value_weight * value_loss - entropy_weight * entropy,
            "policy_loss": policy_loss,
            "value_loss": value_loss,
            "entropy": entropy,
            "clipped": (ratios != clipped).float().mean(),
        }
