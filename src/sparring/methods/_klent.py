"""KLENT: KL and entropy regularised policy optimisation, with no search (Algorithm 1 of the paper).

"Revisiting Regularized Policy Optimization for Stable and Efficient Reinforcement Learning in Two-Player
Games" (ICML 2026). The authors' code: https://github.com/KazukiOhta/klent
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.methods._losses import Forward, log_policy, played
from sparring.methods._method import Columns, Method, Turn
from sparring.search import masked_softmax, sample_actions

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
        # Such moves differ so little in value that the usual alpha would leave the policy nearly uniform.
        "when": {"points, not wide": {"klent": {"alpha": 0.04, "beta": 0.1}}},
    }

    def improve(self, action_values: np.ndarray, logits: np.ndarray, legal: np.ndarray) -> np.ndarray:
        """The policy (batch, actions) that plays, and that the network learns."""
        settings, unit = self.settings.klent, self.value_unit
        return improved_policy(action_values, logits, legal, settings.alpha * unit, settings.beta * unit)

    def act(self, turn: Turn) -> Columns:
        legal = self.game.legal_masks(turn.states)
        outputs = self.predict(self.game.observations(turn.states))
        action_values, logits = outputs["action_values"], outputs["policy"]
        policy = self.improve(action_values, logits, legal)
        log_new, log_old = np.log(policy + 1e-30), np.log(masked_softmax(logits, legal) + 1e-30)
        return {
            "action": sample_actions(policy, turn.rng),
            "policy": _as_float16(policy),
            "estimate": np.vecdot(policy, action_values).clip(-1, 1),  # equation 6
            "entropy": -np.vecdot(policy, log_new),
            "kl": np.vecdot(policy, log_new - log_old),
        }

    def targets(self, steps: Columns) -> Columns:
        returns = self._action_returns(steps, self.settings.klent.trace)
        return {"return": returns} | {name: steps[name] for name in ("policy", "entropy", "kl")}

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        """Equation 7."""
        outputs = network(batch["planes"])
        if self.settings.klent.mask_loss:
            logs = log_policy(outputs["policy"], batch["legal"])
        else:
            logs = outputs["policy"].log_softmax(1)
        policy_loss = -(batch["policy"] * logs).sum(1).mean()
        errors = (played(outputs["action_values"], batch["action"]) - batch["return"]) / self.value_unit
        value_loss = errors.square().mean()
        return {
            "loss": policy_loss + self.settings.learning.value_weight * value_loss,
            "policy_loss": policy_loss,
            "value_loss": value_loss,
            "entropy": batch["entropy"].mean(),
            "kl": batch["kl"].mean(),
        }
