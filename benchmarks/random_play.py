"""Random-play steps a second, each with its mask and observation, beside Pgx and OpenSpiel.

Ours runs on one thread. Beside Pgx it gives Pgx's planes, and beside OpenSpiel's Go, that game's.
"""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pgx
import pyspiel
from _shared import header, rate, row
from pgx.experimental import auto_reset

import sparring
from sparring.games import random_actions

BATCH = 1024
GAMES = (
    ("connect4", "connect_four", "connect_four"),
    ("gomoku", None, "gomoku(size=9)"),
    ("othello", "othello", "othello"),
    ("hex", "hex", "hex(board_size=11)"),
    ("go", "go_9x9", "go(board_size=9)"),
    ("go:size=19", "go_19x19", "go(board_size=19)"),
    ("dots-and-boxes", None, "dots_and_boxes(num_rows=4,num_cols=4)"),
    ("animal-shogi", "animal_shogi", None),
    ("gardner-chess", "gardner_chess", None),
)


def ours(spec, planes):
    game, rng = sparring.load_game(spec).with_planes(planes), np.random.default_rng(0)
    states, steps = game.start_states(BATCH // 4), min(game.rules.max_moves, 400)  # through whole games

    def play():
        nonlocal states
        for _ in range(steps):
            game.observations(states)
            states = game.step(states, random_actions(game.legal_masks(states), rng))
            states[game.is_over(states)] = game.start_states(1)

    return rate(play, steps * len(states), seconds=1)


def with_pgx(name):
    environment = pgx.make(name)

    @jax.jit
    def step(states, key):
        key, for_actions, for_resets = jax.random.split(key, 3)
        actions = jax.random.categorical(for_actions, jnp.log(states.legal_action_mask))
        return jax.vmap(auto_reset(environment.step, environment.init))(
            states, actions, jax.random.split(for_resets, BATCH)
        ), key

    key = jax.random.PRNGKey(0)
    carried = jax.jit(jax.vmap(environment.init))(jax.random.split(key, BATCH)), key

    def play():
        nonlocal carried
        carried = jax.block_until_ready(step(*carried))

    return rate(play, BATCH, seconds=1)


def with_openspiel(name):
    game, choose = pyspiel.load_game(name), random.Random(0).choice
    state = game.new_initial_state()

    def play():
        nonlocal state
        for _ in range(2000):
            state.observation_tensor()
            state.apply_action(choose(state.legal_actions()))
            state = game.new_initial_state() if state.is_terminal() else state

    return rate(play, 2000, seconds=1)


def compared(own, peer):
    return f"{own:,.0f} / {peer:,.0f} = {own / peer:.1f}x"


if __name__ == "__main__":
    header("Game", "Beside Pgx", "Beside OpenSpiel")
    for spec, in_pgx, in_openspiel in GAMES:
        planes = "go-exploit" if spec.partition(":")[0] == "go" else "default"
        row(
            spec,
            compared(ours(spec, "klent"), with_pgx(in_pgx)) if in_pgx else "",
            compared(ours(spec, planes), with_openspiel(in_openspiel)) if in_openspiel else "",
        )
