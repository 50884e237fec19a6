"""A network's heads in the form that searches take."""

from collections.abc import Callable

import numpy as np

from sparring.search import Evaluator

Predictor = Callable[[np.ndarray], dict[str, np.ndarray]]
"""Planes (batch, *planes_shape) -> the output of each head, as NumPy arrays."""


def as_evaluator(predict: Predictor) -> Evaluator:
    def evaluate(planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outputs = predict(planes)
        return outputs["policy"], outputs["value"]

    return evaluate
