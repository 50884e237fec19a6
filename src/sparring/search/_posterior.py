"""Regularised policy optimisation: Algorithm 4 and section 8 of the RMCTS paper.

The paper is https://arxiv.org/abs/2601.01301, and it follows Grill et al., https://arxiv.org/abs/2007.12509
"""

import math

import numpy as np

from sparring._support.compiling import inlined, kernel


@inlined
def _solve_gap(values: np.ndarray, prior: np.ndarray, strength: float, best: float) -> float:
    """The paper's u, less the `best` value. That keeps the digits that u would lose beside a tiny prior."""
    # Both starts lie below the root: the paper's, and by Jensen's inequality, the prior's mean.
    gap, mean_shortfall = 0.0, 0.0
    for action in range(len(prior)):
        if prior[action] > 0:
            gap = max(gap, strength * prior[action] - (best - values[action]))
            mean_shortfall += prior[action] * (best - values[action])
    gap = max(gap, strength - mean_shortfall)
    for _ in range(200):  # Newton's method rises to the root of this convex function
        excess, slope = -1.0, 0.0
        for action in range(len(prior)):
            if prior[action] > 0:
                inverse = 1.0 / (gap + (best - values[action]))
                excess += strength * prior[action] * inverse
                slope += strength * prior[action] * inverse * inverse
        if excess <= 1e-10:
            break
        gap += excess / slope
    return gap


@inlined
def optimise(values: np.ndarray, policy: np.ndarray, strength: float, reverse: bool) -> None:
    """Turn the prior in `policy` into the posterior. Actions with a prior of 0 take no part.

    It maximises sum(posterior * values) - strength * KL(prior || posterior), or with `reverse`,
    the same with KL(posterior || prior). `strength` is the paper's lambda, C / sqrt(N).
    """
    best, mass = -np.inf, 0.0
    for action in range(len(policy)):
        if policy[action] > 0:
            best, mass = max(best, values[action]), mass + policy[action]
    if mass == 0:
        return
    for action in range(len(policy)):
        if policy[action] > 0:
            policy[action] /= mass
    gap = 0.0 if reverse else _solve_gap(values, policy, strength, best)  # the reverse has a closed form
    mass = 0.0
    for action in range(len(policy)):
        if policy[action] > 0:
            shortfall = best - values[action]
            policy[action] *= math.exp(-shortfall / strength) if reverse else 1.0 / (gap + shortfall)
            mass += policy[action]
    for action in range(len(policy)):
        policy[action] /= mass


@kernel
def _optimise_all(values: np.ndarray, policies: np.ndarray, strengths: np.ndarray, reverse: bool) -> None:
    for row in range(len(values)):
        optimise(values[row], policies[row], strengths[row], reverse)


def optimised_posterior(
    action_values: np.ndarray, priors: np.ndarray, strength: np.ndarray | float, *, reverse: bool = False
) -> np.ndarray:
    """The policies (batch, actions) that best trade value against divergence from `priors`.

    `strength` is C / sqrt(N), one number or (batch,). `reverse` swaps the two sides of the divergence.
    """
    values = np.array(action_values, np.float64, order="C")
    policies = np.array(priors, np.float64, order="C")
    if values.ndim != 2 or values.shape != policies.shape:
        raise ValueError(f"action values {values.shape} and priors {policies.shape} must be (batch, actions)")
    np.maximum(policies, 1e-100, out=policies, where=policies > 0)  # keeps Newton's slope finite
    _optimise_all(values, policies, np.full(len(values), strength, np.float64), reverse)
    return policies
