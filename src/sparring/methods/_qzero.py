"""QZero: soft Q-learning in self-play, with one network and no search (Algorithm 1 of the paper).

"Mastering the Game of Go with Self-play Experience Replay", https://arxiv.org/abs/2601.03306
Its action values and alpha are on the paper's scale, where a win is worth 5.
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.methods._losses import ILLEGAL
from sparring.methods._method import Columns, TargetRule, Turn
from sparring.methods._q_learning import QLearning
from sparring.networks import QReading
from sparring.search import masked_softmax, sample_actions
from sparring.settings import Settings

if TYPE_CHECKING:
    from torch import Tensor

WIN = 5.0


def soft_values(action_values: "Tensor", legal: "Tensor", alpha: float, *, entropy: bool = True) -> "Tensor":
    """Line 13's y_v (batch,): the mean of Q - alpha log pi, with pi = softmax(Q / alpha) over legal moves.

    Without `entropy` it is the mean of Q alone, as section 4 proposes.
    """
    logits = (action_values / alpha).masked_fill(~legal, ILLEGAL)
    return alpha * logits.logsumexp(1) if entropy else (logits.softmax(1) * action_values).sum(1)


class QZero(QLearning):
    sections = ("qzero",)
    small_planes = "qzero"  # its long replay wants small transitions
    recipe = {
        "int8": True,
        "reward": "shaped",
        "qzero": {"alpha": 0.5, "final_alpha": 0.15, "polyak": 0.9, "ignition_updates": 50},
        "learning.replay_on_disk": True,
        "history.every": 50,
    }

    @classmethod
    def target_rule(cls, settings: Settings) -> TargetRule:
        return TargetRule(rate=1 - settings.qzero.polyak, every=1, plays=settings.qzero.play_target)

    @property
    def alpha(self) -> float:
        """The present temperature, alpha_i."""
        first, final = self.settings.qzero.alpha, self.settings.qzero.final_alpha
        return first if final is None else first + self.stage.progress * (final - first)

    @property
    def reading(self) -> QReading:
        return QReading(scale=WIN / self.value_unit, temperature=self.alpha)

    def act(self, turn: Turn) -> Columns:
        settings, legal = self.settings.qzero, self.game.legal_masks(turn.states)
        outputs = self._outputs(turn)
        action_values = outputs["action_values"]
        alphas = self.alpha + turn.draws * (settings.alpha - self.alpha)  # uniform, one for each game
        policy = masked_softmax(action_values / alphas[:, None], legal)
        return {
            "action": sample_actions(np.maximum(policy, settings.min_probability) * legal, turn.rng),
            "estimate": self.with_own(
                outputs, (np.vecdot(policy, action_values) / self.reading.scale).clip(-1, 1)
            ),
        }

    def _outputs(self, turn: Turn) -> Columns:
        """The network's view of each position under a random symmetry, turned back."""
        planes, tables = self.game.observations(turn.states), self.game.symmetry_tables
        count = len(tables.planes) if self.settings.qzero.random_symmetry else 1
        chosen = turn.rng.integers(count, size=len(planes))
        outputs = self.predict(tables.turn_planes(planes, chosen))
        return outputs | {"action_values": tables.turn_back(outputs["action_values"], chosen)}

    def targets(self, steps: Columns) -> Columns:
        results = self.action_returns(steps, np.zeros_like(steps["reward"]), 1.0)
        outcomes = np.sign(results).astype(np.int8) if self.game.is_duel else results / self.value_unit
        return super().targets(steps) | {"outcome": outcomes}

    def next_values(self, action_values: "Tensor", legal: "Tensor") -> "Tensor":
        return soft_values(action_values, legal, self.alpha, entropy=self.settings.qzero.entropy_in_backup)

    def wanted(self, batch: dict[str, "Tensor"]) -> "Tensor":
        if self.stage.updates < self.settings.qzero.ignition_updates:
            return WIN * batch["outcome"]
        return super().wanted(batch)
