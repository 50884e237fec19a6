import math

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from helpers import metrics, train_tiny

from sparring.methods import action_returns, improved_policy


@pytest.mark.parametrize(("alpha", "beta"), [(0.03, 0.1), (0, 0.1), (0.3, 0), (1, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_is_what_an_optimiser_finds(alpha, beta, seed):
    rng = np.random.default_rng(seed)
    values, logits, legal = rng.uniform(-0.3, 0.3, 6), rng.normal(size=6), np.arange(6) != 2
    prior = scipy.special.softmax(logits[legal])

    def cost(policy):  # equation 2, negated
        divergence, entropy = scipy.special.rel_entr(policy, prior).sum(), scipy.special.entr(policy).sum()
        return -(policy @ values[legal] - beta * divergence + alpha * entropy)

    found = scipy.optimize.minimize(
        cost,
        prior,
        bounds=[(1e-12, 1)] * 5,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-13,
    )
    (policy,) = improved_policy(values[None], logits[None], legal[None], alpha, beta)
    assert policy[2] == 0 and policy[legal] == pytest.approx(found.x, abs=1e-4)


def test_without_either_regulariser_the_policy_is_greedy():
    values, logits = np.array([[0.1, 0.9, 0.5]], "f"), np.array([[3, 0, -np.inf]], "f")
    assert improved_policy(values, logits, np.array([[True, False, True]]), 0, 0).tolist() == [[0, 0, 1]]


def by_definition(reward, values, same_mover, trace):
    """Equation 4 for one game: the weighted n-step returns, each seen by the player who moved."""
    movers, returns = np.append(0, np.cumsum(~same_mover[:-1])) % 2, []
    for t in range(len(values)):
        signs, left = np.where(movers == movers[t], 1, -1), len(values) - 1 - t
        mixed = sum((1 - trace) * trace ** (n - 1) * signs[t + n] * values[t + n] for n in range(1, left + 1))
        returns.append(mixed + trace**left * signs[-1] * reward)
    return returns


@pytest.mark.parametrize("trace", [0, 0.5, math.exp(-1 / 8), 1])
def test_returns_match_their_definition_with_extra_turns_and_an_unfinished_game(trace):
    rng, lengths = np.random.default_rng(0), (1, 7, 2, 12, 5)
    games = [(rng.choice([-1.0, 0, 1]), rng.uniform(-1, 1, n), rng.random(n) < 0.4) for n in lengths]
    last = np.concatenate([np.arange(n) == n - 1 for n in lengths])
    rewards = np.repeat([game[0] for game in games], lengths) * last
    values, same_mover = (np.concatenate([game[part] for game in games]) for part in (1, 2))
    last[-1], games[-1] = False, (values[-1], *games[-1][1:])  # the last game is cut off at its value
    expected = np.concatenate([by_definition(*game, trace) for game in games])
    assert action_returns(rewards, values, same_mover, last, trace) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "ablation", [{"alpha": 0}, {"beta": 0}, {"alpha": 0, "beta": 0}, {"trace": 0}, {"trace": 1}]
)
def test_the_ablations_train_and_log_entropy_and_divergence(tmp_path, ablation):
    changes = {"klent": ablation, "selfplay.stagger": False}  # so that all seven moves are legal at first
    run = train_tiny(tmp_path / "run", changes=changes, method="klent")
    first, *_, last = metrics(run.folder)
    assert first["entropy"] == pytest.approx(math.log(7), abs=0.01) and first["kl"] == pytest.approx(
        0, abs=1e-6
    )
    assert np.isfinite(last["loss"]) and 0 <= last["entropy"] < math.log(7) and 0 < last["kl"] < np.inf
