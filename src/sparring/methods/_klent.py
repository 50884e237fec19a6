"""KLENT: KL and entropy regularised policy optimisation, with no search (Algorithm 1 of the paper).

"Revisiting Regularized Policy Optimization for Stable and Efficient Reinforcement Learning in Two-Player
Games" (ICML 2026). The authors' code: https://github.com/KazukiOhta/klent
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.games import movers_own
from sparring.methods._losses import Forward, log_policy, played
from sparring.methods._method import Columns, Method, Turn
from sparring.search import masked_softmax, normalised, sample_actions

if TYPE_CHECKING:
    from torch import Tensor


def improved_policy(
    action_values: np.ndarray, logits: np.ndarray, legal: np.ndarray, alpha: float, beta: float
) -> np.ndarray:
    """Equation 3: the policy that maximises E[Q] - beta KL(it || softmax(logits)) + alpha H(it).

    All are (batch, actions). With alpha = beta = 0 it is greedy.
    """
    return masked_softmax((action_values + beta * np.maximum(logits, -1e9)) / (alpha + beta + 1e-12), legal)


def _as_float16(policy: np.ndarray) -> np.ndarray:
    """NumPy rounds tiny probabilities so slowly that it would cost more than a sparse network does."""
    import torch

    return torch.from_numpy(policy).half().numpy()


class Klent(Method):
    heads = ("policy", "action_values")
    action_columns = ("policy",)
    on_policy = True
    sections = ("klent",)
    recipe = {
        "int8": True,
        "network.bounded_q": True,
        "selfplay.unfinished": "bootstrap",
        "klent": {"alpha": 0.12, "beta": 0.3},
        "when": {
            # Such moves differ so little in value that the usual alpha would leave the policy nearly uniform.
            "points, not wide": {"klent": {"alpha": 0.04, "beta": 0.1}},
            # The last policy would circle round an equilibrium, so the network learns an average, as in
            # fictitious play. Random moves keep the action values of rare moves fresh. All the aids fade.
            "hidden": {
                "selfplay.unfinished": "continue",
                "klent": {"alpha": 0.06, "final_alpha": 0.012, "beta": 0.15, "trace": 0.3},
                "klent.averaging": 300,
                "klent.epsilon": 0.2,
                "klent.final_epsilon": 0.03,
                "learning.value_weight": 0.3,
            },
        },
    }

    def improve(self, action_values: np.ndarray, logits: np.ndarray, legal: np.ndarray) -> np.ndarray:
        """The policy (batch, actions) that plays, and that the network learns."""
        settings, unit = self.settings.klent, self.value_unit
        alpha = self.stage.annealed(settings.alpha, settings.final_alpha)
        return improved_policy(action_values, logits, legal, alpha * unit, settings.beta * unit)

    @property
    def _step(self) -> float:
        return 1 / (2 + self.stage.updates / self.settings.klent.averaging)

    def act(self, turn: Turn) -> Columns:
        legal = self.game.legal_masks(turn.states)
        outputs = self.predict(self.game.observations(turn.states))
        action_values, logits = outputs["action_values"], outputs["policy"]
        policy = self.improve(action_values, logits, legal)
        old, settings = masked_softmax(logits, legal), self.settings.klent
        log_new, log_old = np.log(policy + 1e-30), np.log(old + 1e-30)
        epsilon = self.stage.annealed(settings.epsilon, settings.final_epsilon)
        explored = policy + epsilon * (normalised(legal) - policy) if epsilon else policy
        return {
            "action": sample_actions(explored, turn.rng),
            # A small step would be lost in 16 bits.
            "policy": old + self._step * (policy - old) if settings.averaging else _as_float16(policy),
            "estimate": self.with_own(outputs, np.vecdot(policy, action_values).clip(-1, 1)),  # equation 6
            "entropy": -np.vecdot(policy, log_new),
            "kl": np.vecdot(policy, log_new - log_old),
        }

    def targets(self, steps: Columns) -> Columns:
        returns = self.action_returns(steps, steps["estimate"], self.settings.klent.trace)
        return {"return": returns} | {name: steps[name] for name in ("policy", "entropy", "kl")}

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        """Equation 7."""
        outputs = network(batch["planes"])
        if self.settings.klent.mask_loss:
            logs = log_policy(outputs["policy"], batch["legal"])
        else:
            logs = outputs["policy"].log_softmax(1)
        policy_loss = -(batch["policy"] * logs).sum(1).mean()
        errors = played(outputs["action_values"], batch["action"]) - movers_own(self.game, batch["return"])
        value_loss = (errors / self.value_unit).square().mean()
        if self.game.value_shape:
            value_loss = value_loss + ((outputs["value"] - batch["return"]) / self.value_unit).square().mean()
        return {
            "loss": policy_loss + self.settings.learning.value_weight * value_loss,
            "policy_loss": policy_loss,
            "value_loss": value_loss,
            "entropy": batch["entropy"].mean(),
            "kl": batch["kl"].mean(),
        }
