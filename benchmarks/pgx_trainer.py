"""The peer of `race.py`: Gumbel AlphaZero for Connect 4 on Pgx and mctx. Run alone, it tries one tuning.

Beyond Pgx's own example it has replay, mirrored samples, games that outlast an iteration, and a falling rate.
"""

import argparse
import dataclasses
import functools
import time

import jax
import jax.numpy as jnp
import mctx
import numpy as np
import pgx
import pgx.experimental
from _shared import header, parse_with_position_sets, row

import sparring
from sparring.arena._loading import agent_searches
from sparring.settings import SearchSettings

ENVIRONMENT = pgx.make("connect_four")
LONGEST_GAME = 42


@dataclasses.dataclass(frozen=True)
class Tuning:
    blocks: int = 2
    channels: int = 32
    simulations: int = 16
    lanes: int = 256
    moves: int = 8  # of each lane in an iteration
    batch: int = 256
    reuse: float = 2.0
    window: float = 0.4  # it learns from this newest part of all samples
    rate: float = 0.006
    value_scale: float = 0.5
    rescale: int = 0


def new_weights(tuning, rng):
    def layer(*shape, scale=1.0):
        spread = scale * (2 / np.prod(shape[:-1])) ** 0.5
        return jnp.asarray(rng.normal(0, spread, shape), jnp.float32), jnp.zeros(shape[-1])

    square = (3, 3, tuning.channels, tuning.channels)
    return {
        "stem": layer(3, 3, 2, tuning.channels),
        "blocks": [(layer(*square), layer(*square, scale=0)) for _ in range(tuning.blocks)],
        "policy": [layer(tuning.channels, 2), layer(2 * 42, 7, scale=0)],
        "value": [layer(tuning.channels, 4), layer(4 * 42, 64), layer(64, 1, scale=0)],
    }


@jax.jit
def network(weights, observations):
    """(batch, 6, 7, 2) -> logits and values."""

    def convolved(x, layer):
        return (
            jax.lax.conv_general_dilated(x, layer[0], (1, 1), "SAME", None, None, ("NHWC", "HWIO", "NHWC"))
            + layer[1]
        )

    def head(x, layers):
        for weight, bias in layers[:-1]:
            x = jax.nn.relu(x @ weight + bias).reshape(len(x), -1)
        return x @ layers[-1][0] + layers[-1][1]

    x = jax.nn.relu(convolved(observations.astype(jnp.float32), weights["stem"]))
    for first, second in weights["blocks"]:
        x = jax.nn.relu(x + convolved(jax.nn.relu(convolved(x, first)), second))
    return head(x, weights["policy"]), jnp.tanh(head(x, weights["value"])[:, 0])


def _recurrent(weights, key, actions, states):
    after = jax.vmap(ENVIRONMENT.step)(states, actions)
    logits, values = network(weights, after.observation)
    return mctx.RecurrentFnOutput(
        reward=after.rewards[jnp.arange(len(actions)), states.current_player],
        discount=jnp.where(after.terminated, 0.0, -1.0),
        prior_logits=jnp.where(after.legal_action_mask, logits, -1e9),
        value=jnp.where(after.terminated, 0.0, values),
    ), after


@functools.partial(jax.jit, static_argnums=0)
def move(tuning, weights, states, key):
    """The next states, and each lane's observation, policy target, reward and whether its game ended."""
    search_key, reset_key = jax.random.split(key)
    logits, values = network(weights, states.observation)
    found = mctx.gumbel_muzero_policy(
        *(weights, search_key, mctx.RootFnOutput(prior_logits=logits, value=values, embedding=states)),
        *(_recurrent, tuning.simulations, ~states.legal_action_mask),
        qtransform=functools.partial(
            mctx.qtransform_completed_by_mix_value,
            value_scale=tuning.value_scale,
            rescale_values=bool(tuning.rescale),
        ),
    )
    step = jax.vmap(pgx.experimental.auto_reset(ENVIRONMENT.step, ENVIRONMENT.init))
    after = step(states, found.action, jax.random.split(reset_key, tuning.lanes))
    rewards, ended = after.rewards[jnp.arange(tuning.lanes), states.current_player], after.terminated
    after = after.replace(terminated=jnp.zeros_like(ended))
    return after, (states.observation, found.action_weights, rewards, ended)


@jax.jit
def update(weights, moments, step, rate, observations, policies, outcomes):
    """One step of AdamW."""

    def loss(weights):
        logits, values = network(weights, observations)
        return -(policies * jax.nn.log_softmax(logits)).sum(1).mean() + ((values - outcomes) ** 2).mean()

    gradients = jax.grad(loss)(weights)
    means = jax.tree.map(lambda old, new: 0.9 * old + 0.1 * new, moments[0], gradients)
    squares = jax.tree.map(lambda old, new: 0.99 * old + 0.01 * new**2, moments[1], gradients)

    def moved(weight, mean, square):
        change = mean / (1 - 0.9**step) / (jnp.sqrt(square / (1 - 0.99**step)) + 1e-8)
        return weight - rate * (change + 0.02 * weight)

    return jax.tree.map(moved, weights, means, squares), (means, squares)


def finished_samples(log):
    """Observations, policies and outcomes of the games that have ended, and the log without them."""
    observations, policies, rewards, ended, waiting = log
    outcomes = np.full((len(rewards) + 1, rewards.shape[1]), np.nan, np.float32)
    for turn in reversed(range(len(rewards))):
        outcomes[turn] = np.where(ended[turn], rewards[turn], -outcomes[turn + 1])
    ready = waiting & ~np.isnan(outcomes[:-1])
    rest = [column[-LONGEST_GAME:] for column in (*log[:-1], waiting & ~ready)]
    return (observations[ready], policies[ready], outcomes[:-1][ready]), rest


def train(tuning, seconds, seed=0):
    """Yields the time and the weights after each iteration. The clock starts once JAX has compiled."""
    rng, key = np.random.default_rng(seed), jax.random.PRNGKey(seed)
    weights = new_weights(tuning, rng)
    moments = (jax.tree.map(jnp.zeros_like, weights),) * 2
    states = jax.vmap(ENVIRONMENT.init)(jax.random.split(key, tuning.lanes))
    size = 20_000_000  # untouched pages cost nothing
    replay = [np.zeros((size, 6, 7, 2), bool), np.zeros((size, 7), np.float32), np.zeros(size, np.float32)]
    jax.block_until_ready(move(tuning, weights, move(tuning, weights, states, key)[0], key))
    jax.block_until_ready(update(weights, moments, 1, 0.0, *(column[: tuning.batch] for column in replay)))
    began, log, stored, step = time.perf_counter(), [], 0, 0
    while (progress := (time.perf_counter() - began) / seconds) < 1:
        turns = []
        for own_key in jax.random.split(jax.random.fold_in(key, int(rng.integers(2**31))), tuning.moves):
            states, turn = move(tuning, weights, states, own_key)
            turns.append((*turn, np.ones(tuning.lanes, bool)))
        new = [np.stack(column) for column in zip(*turns, strict=True)]
        samples, log = finished_samples(list(map(np.concatenate, zip(log, new, strict=True))) if log else new)
        for column, added in zip(replay, samples, strict=True):
            column[stored : stored + len(added)] = added
        stored += len(samples[0])
        while step * tuning.batch < stored * tuning.reuse:
            rows, step = rng.integers(int(stored * (1 - tuning.window)), stored, tuning.batch), step + 1
            observations, policies, outcomes = (column[rows] for column in replay)
            observations[::2], policies[::2] = observations[::2, :, ::-1], policies[::2, ::-1]
            rate = tuning.rate * (1 - 0.98 * progress) * min(1, step / 20)
            weights, moments = update(weights, moments, step, rate, observations, policies, outcomes)
        jax.block_until_ready(weights)
        yield time.perf_counter() - began, weights


def errors(weights, files):
    """Bare and with 600 simulations, by the very search that our agents play with."""
    game = sparring.load_game("connect4")

    def evaluate(planes, legal):
        padded = np.zeros((-(-len(planes) // 32) * 32, 6, 7, 2), np.float32)  # JAX compiles for each size
        padded[: len(planes)] = planes[:, :2].transpose(0, 2, 3, 1)
        return tuple(np.asarray(output)[: len(planes)] for output in network(weights, padded))

    def error(simulations):
        settings = SearchSettings(unvisited="parent", lookahead=2)
        search = agent_searches(settings, "outcome", game, ("policy", "value"), {"simulations": simulations})
        player = sparring.Player("Pgx", game, lambda alone: search(evaluate, alone))
        return sparring.grade(game, player, files).error_rate

    return error(0), error(600)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=3)
    for field in dataclasses.fields(Tuning):
        parser.add_argument(f"--{field.name}", type=field.type, default=field.default)
    arguments, files = parse_with_position_sets(parser)
    tuning = Tuning(**{field.name: getattr(arguments, field.name) for field in dataclasses.fields(Tuning)})
    *earlier, (_, weights) = train(tuning, 60 * arguments.minutes)
    header("Tuning", "Iterations", "Bare error", "With 600 simulations")
    row(tuning, len(earlier) + 1, *(f"{error:.2%}" for error in errors(weights, files)))
