"""Batched distributions over the legal moves."""

import numpy as np

from sparring._support.compiling import kernel


def masked_softmax(logits: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """(batch, actions), exactly 0 off the legal moves, even if all the mass lay there."""
    logits = np.where(legal, np.maximum(logits, -1e30), -np.inf)
    return normalised(np.exp(logits - logits.max(axis=1, keepdims=True)))


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)


def tempered(policy: np.ndarray, temperature: float) -> np.ndarray:
    """policy ** (1 / temperature), normalised."""
    return normalised((policy / policy.max(axis=1, keepdims=True)) ** (1 / temperature))


def sample_actions(policy: np.ndarray, rng: np.random.Generator, temperature: float = 1.0) -> np.ndarray:
    """One action (batch,) from each row of `policy`; never one whose probability is 0."""
    weights = np.array(policy, np.float64, order="C")
    if temperature != 1:
        weights = tempered(weights, temperature)
    actions = np.zeros(len(weights), np.int64)
    _pick(weights, rng.random(len(weights)), actions)
    return actions


@kernel
def _pick(weights: np.ndarray, fractions: np.ndarray, actions: np.ndarray) -> None:
    """The action that lies each fraction (0..1) of the way through its row's weights."""
    for row in range(len(weights)):
        total = 0.0
        for weight in weights[row]:
            total += weight
        threshold, so_far = fractions[row] * total, 0.0
        for action in range(weights.shape[1]):
            so_far += weights[row, action]
            if so_far > threshold:
                actions[row] = action
                break


def dirichlet(legal: np.ndarray, alpha: float, rng: np.random.Generator) -> np.ndarray:
    """Noise (batch, actions) over the legal moves alone."""
    noise = np.zeros(legal.shape)
    noise[legal] = rng.gamma(alpha, size=int(legal.sum())) + 1e-300  # a small alpha can give all zeros
    return normalised(noise)
