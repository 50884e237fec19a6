import math

import numba
import numpy as np
import pytest
from helpers import constant_evaluator, random_evaluator, random_states
from hypothesis import given, settings
from hypothesis import strategies as st

import sparring
from sparring.search import RMCTS, _rmcts, masked_softmax, optimised_posterior
from sparring.search._random import uniform
from sparring.search._search import Request
from sparring.settings import SearchSettings

assign_simulations = _rmcts.assign_simulations.py_func
next_uniform = numba.njit(lambda seed: uniform(seed))


class Section5(sparring.Rules):
    """The paper's one-player game: left scores 1; right leads to a choice of -3 and 2."""

    name = "section-5"
    board_shape, action_count, max_moves, plane_count, max_margin = (1, 1), 2, 2, 1, 4
    fields = {"score": "int8"}

    def legal(self, state, mask):
        mask[0] = mask[1] = True

    def play(self, state, action):
        state.is_over = state.ply == 1 or action == 0
        state.score = 1 if state.ply == 0 else 5 * action - 3

    def observe(self, state, planes):
        planes[0, 0, 0] = state.ply

    def margin(self, state):
        return state.score


def test_the_example_of_section_5():
    game = sparring.Game(Section5())
    search = RMCTS(game, constant_evaluator, SearchSettings(exploration=1), "margin")
    at_t = search.run(game.position("2").state[None], simulations=501)
    assert at_t.policy[0] == pytest.approx([0.00445214, 0.995548], rel=2e-6)
    assert 4 * at_t.values[0] == pytest.approx(1.973792, abs=1e-6)
    at_s = search.run(game.start_states(1), simulations=1003)
    assert at_s.visits[0].tolist() == [501, 501]
    assert at_s.policy[0] == pytest.approx([0.0159577, 0.984042], rel=4e-6)
    assert 4 * at_s.values[0] == pytest.approx(1.956300, abs=1e-6)


def bisected_posterior(values, priors, strength):
    priors = priors / priors.sum()
    low, high = values.max(), values.max() + strength
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if (strength * priors / (middle - values)).sum() > 1 else (low, middle)
    return strength * priors / (high - values)


def recursive_rmcts(game, evaluator, state, simulations, offset):
    """Algorithm 2 as printed, with the same offset at every node."""
    if game.is_over(state)[0]:
        return game.outcomes(state, game.to_move(state))[0], None
    legal = game.legal_masks(state)
    logits, (estimate,) = evaluator(game.observations(state), legal)
    priors = masked_softmax(logits.astype(np.float64), legal)[0]
    if simulations == 1:
        return estimate, priors
    counts = np.bincount(
        np.searchsorted((simulations - 1) * priors.cumsum(), offset + np.arange(simulations - 1), "right")
    )
    tried, values = np.flatnonzero(counts), []
    for action in tried:
        child = game.step(state, [action])
        sign = 1 if game.to_move(child) == game.to_move(state) else -1
        values.append(sign * recursive_rmcts(game, evaluator, child, counts[action], offset)[0])
    policy = np.zeros(game.action_count)
    policy[tried] = bisected_posterior(
        np.array(values, np.float64), priors[tried], 1.25 / math.sqrt(simulations - 1)
    )
    return (estimate + (simulations - 1) * policy[tried] @ values) / simulations, policy


@pytest.mark.parametrize(("spec", "moves"), [("connect4", 16), ("dots-and-boxes:width=2,height=2", 6)])
@pytest.mark.parametrize("simulations", [1, 2, 150])
def test_it_agrees_with_the_recursive_version(monkeypatch, spec, moves, simulations):
    game = sparring.load_game(spec)
    states, evaluator = random_states(game, 5, moves), random_evaluator(game)
    # Breadth-first and depth-first draw their offsets in different orders, so both get a constant.
    namespace = vars(_rmcts) | {"uniform": numba.njit(lambda seed: 0.37)}
    monkeypatch.setattr(_rmcts, "_hand_out", constant_offset_kernel(namespace))
    result = RMCTS(game, evaluator).run(states, simulations=simulations)
    for row, state in enumerate(states):
        value, policy = recursive_rmcts(game, evaluator, state[None], simulations, 0.37)
        assert result.values[row] == pytest.approx(value, abs=1e-5)
        assert result.policy[row] == pytest.approx(policy, abs=1e-4)


_KERNELS = []


def constant_offset_kernel(namespace):
    if not _KERNELS:
        function = _rmcts._hand_out.py_func
        _KERNELS.append(numba.njit(_nrt=False)(type(function)(function.__code__, namespace)))
    return _KERNELS[0]


def test_one_batch_for_each_depth():
    game, stones = sparring.load_game("connect4"), []

    def evaluator(planes, legal):
        stones.append(set(planes[:, :2].sum(axis=(1, 2, 3)).tolist()))
        return constant_evaluator(planes, legal)

    RMCTS(game, evaluator).run(game.start_states(16), simulations=500)
    assert stones == [{depth} for depth in range(5)]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.one_of(st.just(0.0), st.floats(1e-30, 1)), min_size=1, max_size=30).filter(any),
    st.integers(1, 10**6),
    st.floats(0, 1, exclude_max=True),
)
def test_algorithm_3_keeps_its_bounds(weights, simulations, offset):
    weights, counts = np.array(weights), np.empty(len(weights))
    assign_simulations(weights, simulations, offset, counts)
    shares = simulations * weights / weights.sum()
    assert counts.sum() == simulations and not counts[weights == 0].any() and (counts >= 0).all()
    assert (np.floor(shares - 1e-6) <= counts).all() and (counts <= np.ceil(shares + 1e-6)).all()


def test_algorithm_3_is_unbiased():
    seed = Request(np.zeros((1, 1)), None, None, np.random.default_rng(0)).seeds()[0]
    counts = np.empty((4000, 3))
    for row in counts:
        assign_simulations(np.array([0.07, 0.6, 0.33]), 5, next_uniform(seed), row)
    assert counts.mean(axis=0) == pytest.approx([0.35, 3.0, 1.65], abs=0.03)


def test_the_restricted_prior_is_renormalised():
    assert optimised_posterior([[0, 1]], [[0.3, 0.2]], 0.5)[0] == pytest.approx(
        [0.237652, 0.762348], abs=1e-6
    )


@pytest.mark.parametrize("tiny", [1e-3, 1e-12, 1e-30, 1e-300])
@pytest.mark.parametrize("strength", [1e-6, 0.05, 100])
def test_newton_on_extreme_priors(tiny, strength):
    """At the optimum, Q + strength * prior / posterior is the same for every action."""
    values, priors = np.array([1.0, 0.999, -1.0, 0.0]), np.array([tiny, tiny, 0.7, 0.3])
    (policy,) = optimised_posterior([values], [priors], strength)
    scores = values + strength * np.maximum(priors, 1e-100) / priors.sum() / policy
    assert policy.sum() == pytest.approx(1) and scores == pytest.approx(scores[0], rel=1e-6)


def test_the_reversed_posterior_is_the_closed_form():
    expected = np.array([0.5, 0.5 * math.exp(2), 0]) / (0.5 + 0.5 * math.exp(2))
    assert optimised_posterior([[0, 1, 9]], [[0.5, 0.5, 0]], 0.5, reverse=True)[0] == pytest.approx(expected)


def test_adaptive_passes_reuse_nodes_and_go_deeper_where_it_pays():
    position = sparring.load_game("connect4").position("4455")  # 3 and 6 win by force
    results = []
    for passes in (1, 8):
        search = RMCTS(position.game, constant_evaluator, SearchSettings(simulations=1000, passes=passes))
        results.append(search.run(position.state[None].repeat(8, axis=0), rng=np.random.default_rng(0)))
        assert search.evaluations <= 8 * 1000 and (results[-1].visits.sum(axis=1) == 999).all()
    plain, adaptive = (result.visits[:, [2, 5]].sum() / result.visits.sum() for result in results)
    assert plain == pytest.approx(2 / 7, abs=0.01) and adaptive > 0.4
