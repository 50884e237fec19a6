"""A network's heads in the form that searches take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring.search import Evaluator, masked_softmax

Predictor = Callable[[np.ndarray], dict[str, np.ndarray]]
"""Planes (batch, *planes_shape) -> the output of each head, as NumPy arrays."""


class QReading(NamedTuple):
    """How to read a network's action values."""

    scale: float = 1.0  # divided by this, they are on the reward scale
    temperature: float = 1.0  # without a policy head, the policy is softmax(Q / temperature)


def as_evaluator(predict: Predictor, reading: QReading) -> Evaluator:
    """Without a value head, the value is the policy-weighted Q (KLENT's Appendix H)."""

    def evaluate(planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
        outputs = predict(planes)
        if "action_values" not in outputs:
            return outputs["policy"], outputs["value"]
        raw = outputs["action_values"]
        logits = outputs["policy"] if "policy" in outputs else raw / reading.temperature
        action_values = (raw / reading.scale).clip(-1, 1)
        if "value" in outputs:
            return logits, outputs["value"], action_values
        return logits, (masked_softmax(logits, legal) * action_values).sum(axis=1), action_values

    return evaluate
