"""KLENT with one line changed: action values are squashed before they improve the policy."""

import numpy as np

import sparring
from sparring.methods import Klent


class Tempered(Klent):
    class Settings:
        power: float = 1.0  # with 1, this is KLENT

    def improve(self, action_values, logits, legal):
        action_values = np.sign(action_values) * np.abs(action_values) ** self.settings.own.power
        return super().improve(action_values, logits, legal)


sparring.register_method("tempered", Tempered)
