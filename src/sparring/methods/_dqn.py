"""DQN with a falling epsilon and a target network: a baseline of KLENT's Appendix C.

Mnih et al. (2015), https://www.nature.com/articles/nature14236
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.games import random_actions
from sparring.methods._losses import ILLEGAL
from sparring.methods._method import Columns, TargetRule, Turn
from sparring.methods._q_learning import QLearning
from sparring.networks import QReading
from sparring.settings import Settings

if TYPE_CHECKING:
    from torch import Tensor


class Dqn(QLearning):
    sections = ("dqn",)
    recipe = {
        "int8": True,
        "network.bounded_q": True,
        "learning": {"rate": 0.006, "replay_window": 0.1},
        "dqn": {"target_updates": 10, "final_epsilon": 0.1, "epsilon_fraction": 0.5},
    }

    @classmethod
    def target_rule(cls, settings: Settings) -> TargetRule:
        return TargetRule(rate=1.0, every=settings.dqn.target_updates)

    @property
    def reading(self) -> QReading:
        return QReading(temperature=self.settings.dqn.temperature * self.value_unit)

    @property
    def epsilon(self) -> float:
        settings = self.settings.dqn
        fallen = min(1.0, self.stage.progress / settings.epsilon_fraction)
        return settings.first_epsilon + fallen * (settings.final_epsilon - settings.first_epsilon)

    def act(self, turn: Turn) -> Columns:
        legal = self.game.legal_masks(turn.states)
        outputs = self.predict(self.game.observations(turn.states))
        values = np.where(legal, outputs["action_values"], -np.inf)
        explores = turn.rng.random(len(legal)) < self.epsilon
        actions = np.where(explores, random_actions(legal, turn.rng), values.argmax(axis=1))
        return {"action": actions, "estimate": self.with_own(outputs, values.max(axis=1).clip(-1, 1))}

    def next_values(self, action_values: "Tensor", legal: "Tensor") -> "Tensor":
        return action_values.masked_fill(~legal, ILLEGAL).amax(1)
