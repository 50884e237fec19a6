"""A network's heads in the form that searches take."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sparring.search import NetworkEvaluator, masked_softmax

Predictor = Callable[[np.ndarray], dict[str, np.ndarray]]
"""Planes (batch, *planes_shape) -> the output of each head, as NumPy arrays."""


class QReading(NamedTuple):
    """How to read a network's values."""

    scale: float = 1.0  # divided by this, they are on the reward scale
    temperature: float = 1.0  # without a policy head, the policy is softmax(Q / temperature)
    afterstates: bool = False  # its value is of the positions in which chance is next, and of no others


def as_evaluator(
    predict: Predictor, reading: QReading, heads: Sequence[str] = ("policy", "value")
) -> NetworkEvaluator:
    """Without a value head, the value is the policy-weighted Q (KLENT's Appendix H)."""

    has_policy = "policy" in heads or "action_values" in heads

    def evaluate(planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
        outputs = predict(planes)
        if "action_values" not in outputs:
            logits = outputs["policy"] if has_policy else np.zeros(legal.shape, np.float32)
            return logits, outputs["value"]
        raw = outputs["action_values"]
        logits = outputs["policy"] if "policy" in outputs else raw / reading.temperature
        action_values = (raw / reading.scale).clip(-1, 1)
        if "value" in outputs:
            return logits, outputs["value"], action_values
        return logits, (masked_softmax(logits, legal) * action_values).sum(axis=1), action_values

    kernel = getattr(predict, "value_kernel", None)
    return NetworkEvaluator(
        evaluate, has_policy, kernel, "afterstates" if reading.afterstates else "decisions"
    )
