"""Against mctx, on the same logits, values and noise."""

import numpy as np
import pytest
from helpers import random_evaluator, random_states

from sparring import load_game
from sparring.search import Gumbel
from sparring.search._gumbel import halving_schedule
from sparring.settings import SearchSettings

jax = pytest.importorskip("jax")
mctx = pytest.importorskip("mctx")


@pytest.mark.parametrize("considered", [1, 2, 3, 7, 16])
@pytest.mark.parametrize("simulations", [1, 5, 32, 200])
def test_the_halving_schedule(considered, simulations):
    expected = mctx._src.seq_halving.get_sequence_of_considered_visits(considered, simulations)
    assert tuple(halving_schedule(considered, simulations)) == expected


class GivenNoise:
    def __init__(self, noise):
        self.noise = noise

    def gumbel(self, size):
        return self.noise


@pytest.mark.parametrize(("spec", "moves", "simulations"), [("gomoku", 6, 48), ("dots-and-boxes", 26, 24)])
def test_it_agrees_with_mctx(spec, moves, simulations):
    """mctx knows what is legal only at the root. Below it an illegal move has a logit of -1e9 there."""
    game = load_game(spec)
    states, evaluator = random_states(game, 8, moves), random_evaluator(game)

    def evaluate(states):
        legal = game.legal_masks(states)
        logits, values = evaluator(game.observations(states), legal)
        return np.where(legal, logits, -1e9).astype(np.float32), values

    def expand(states, actions):
        after = game.step(np.asarray(states), np.asarray(actions))
        assert not game.is_over(after).any()
        discount = np.where(game.to_move(after) == game.to_move(np.asarray(states)), 1, -1).astype(np.float32)
        return after, discount, *evaluate(after)

    shapes = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype),
        (states, np.zeros(8, "f"), *evaluate(states)),
    )

    def recurrent(parameters, key, actions, embedding):
        after, discount, logits, values = jax.pure_callback(expand, shapes, embedding, actions)
        return mctx.RecurrentFnOutput(
            reward=0 * values, discount=discount, prior_logits=logits, value=values
        ), after

    logits, values = map(jax.numpy.asarray, evaluate(states))
    root = mctx.RootFnOutput(prior_logits=logits, value=values, embedding=jax.numpy.asarray(states))

    @jax.jit  # one compilation, in the place of one for each operation
    def search(root, illegal):
        key = jax.random.PRNGKey(0)
        return mctx.gumbel_muzero_policy(None, key, root, recurrent, simulations, invalid_actions=illegal)

    peer = search(root, ~game.legal_masks(states))
    noise = GivenNoise(np.asarray(peer.search_tree.extra_data.root_gumbel))
    ours = Gumbel(game, evaluator, SearchSettings(simulations=simulations)).run(
        states, rng=noise, explore=True
    )
    assert np.array_equal(ours.visits, peer.search_tree.summary().visit_counts)
    assert np.array_equal(ours.actions, peer.action)
    assert np.allclose(ours.policy, peer.action_weights, atol=1e-4)
    assert np.allclose(ours.values, peer.search_tree.summary().value, atol=1e-5)
