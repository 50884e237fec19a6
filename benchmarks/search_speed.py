"""Simulations a second with a constant evaluator, beside mctx on Pgx: 64 roots, 256 simulations."""

import jax
import jax.numpy as jnp
import mctx
import numpy as np
import pgx
from _shared import constant_evaluator, header, rate, row

import sparring
from sparring.search import PUCT, RMCTS, Gumbel

ROOTS, SIMULATIONS = 64, 256


def ours(game, kind):
    """One thread, with the cache and proofs off, so each simulation is a whole one."""
    search, rng = kind(game, constant_evaluator), np.random.default_rng(0)
    states = game.start_states(ROOTS)
    return rate(
        lambda: search.run(states, simulations=SIMULATIONS, rng=rng, explore=True), ROOTS * SIMULATIONS
    )


def peer(name, policy):
    environment = pgx.make(name)

    def logits(states):
        return jnp.where(states.legal_action_mask, 0.0, jnp.finfo(jnp.float32).min)

    def recurrent(parameters, key, actions, states):
        after = jax.vmap(environment.step)(states, actions)
        reward = after.rewards[jnp.arange(ROOTS), states.current_player]
        discount = jnp.where(after.terminated, 0.0, -1.0)
        return mctx.RecurrentFnOutput(
            reward=reward, discount=discount, prior_logits=logits(after), value=jnp.zeros(ROOTS)
        ), after

    @jax.jit
    def search(key, states):
        root = mctx.RootFnOutput(prior_logits=logits(states), value=jnp.zeros(ROOTS), embedding=states)
        return policy(
            None, key, root, recurrent, SIMULATIONS, invalid_actions=~states.legal_action_mask
        ).action_weights

    key = jax.random.PRNGKey(0)
    states = jax.vmap(environment.init)(jax.random.split(key, ROOTS))
    return rate(lambda: search(key, states).block_until_ready(), ROOTS * SIMULATIONS)


if __name__ == "__main__":
    header("Game", "Search", "Sparring", "mctx", "Ratio")
    for spec, name in (("connect4", "connect_four"), ("othello", "othello")):
        game = sparring.load_game(spec)
        puct, gumbel = peer(name, mctx.muzero_policy), peer(name, mctx.gumbel_muzero_policy)
        for kind, theirs, label in ((PUCT, puct, "PUCT"), (RMCTS, puct, "PUCT"), (Gumbel, gumbel, "Gumbel")):
            speed = ours(game, kind)
            row(spec, kind.__name__, f"{speed:,.0f}", f"{theirs:,.0f} ({label})", f"{speed / theirs:.1f}x")
