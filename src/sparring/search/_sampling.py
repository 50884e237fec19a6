"""Batched distributions over the legal moves."""

import numpy as np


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
    cumulative = tempered(policy.astype(np.float64), temperature).cumsum(axis=1)
    return (cumulative > rng.random((len(policy), 1)) * cumulative[:, -1:]).argmax(axis=1)


def dirichlet(legal: np.ndarray, alpha: float, rng: np.random.Generator) -> np.ndarray:
    """Noise (batch, actions) over the legal moves alone."""
    noise = np.zeros(legal.shape)
    noise[legal] = rng.gamma(alpha, size=int(legal.sum())) + 1e-300  # a small alpha can give all zeros
    return normalised(noise)
