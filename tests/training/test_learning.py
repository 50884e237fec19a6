from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import random_states, tiny_settings

from sparring import load_game
from sparring.games import random_actions
from sparring.methods._alphazero import AlphaZero
from sparring.networks._kinds import build_network
from sparring.settings._layers import build_settings
from sparring.training._learner import Learner
from sparring.training._optimizers import _orthogonalised
from sparring.training._replay import Replay

SETTINGS = build_settings(tiny_settings({"learning.optimizer": "sgd"}))


def filled_replay(game, states, actions):
    replay = Replay(game, SETTINGS.learning, ("policy",))
    targets = {
        "policy": np.eye(game.action_count, dtype=np.float16)[actions],
        "value": np.ones(len(states), "f"),
    }
    replay.ring.add(replay.pack({"state": states, "action": actions}, targets))
    return replay


def test_augmentation_gives_the_samples_of_the_mirrored_games():
    game = load_game("gomoku")
    position = game.position("b1 e3")
    batch = filled_replay(game, position.state[None], np.array([position.action("a4")])).sample(
        200, np.random.default_rng(0)
    )
    images = ["b1 e3 a4", "h1 e3 i4", "b9 e7 a6", "h9 e7 i6", "a2 c5 d1", "a8 c5 d9", "i2 g5 f1", "i8 g5 f9"]
    expected = set()
    for image in images:
        before = game.position(image[:5])
        state = before.state[None]
        expected.add(
            (game.observations(state).tobytes(), game.legal_masks(state).tobytes(), before.action(image[6:]))
        )
    rows = zip(batch["planes"], batch["legal"], batch["action"], strict=True)
    assert {(planes.tobytes(), legal.tobytes(), action) for planes, legal, action in rows} == expected
    assert np.array_equal(batch["policy"].argmax(axis=1), batch["action"])


def test_replay_keeps_planes_that_are_not_binary():
    game = load_game("gardner-chess")
    position = game.position("b1a3")
    batch = filled_replay(game, position.state[None], np.array([position.action("b5c3")])).sample(
        1, np.random.default_rng(0)
    )
    assert batch["planes"][0, 14] == pytest.approx(0.01, rel=1e-3)


def test_a_full_replay_does_not_grow():
    game = load_game("connect4")
    replay = filled_replay(game, game.start_states(300), np.zeros(300, int))
    sizes = {name: array.nbytes for name, array in replay.ring.arrays().items()}
    for _ in range(5):
        replay.ring.add(replay.ring.sample(170, np.random.default_rng(0)))
    assert {name: array.nbytes for name, array in replay.ring.arrays().items()} == sizes


def test_threads_give_the_update_that_one_thread_gives():
    game, rng = load_game("connect4"), np.random.default_rng(0)
    states = random_states(game, 100, 9)
    batch = filled_replay(game, states, random_actions(game.legal_masks(states), rng)).sample(65, rng)
    weights = []
    for workers in (1, 2):
        network = build_network(game, AlphaZero.heads, SETTINGS.network)
        with ThreadPoolExecutor(workers) as pool:
            learner = Learner(network, AlphaZero(game, SETTINGS, None), SETTINGS.learning, pool, workers)
            learner._bf16 = False
            losses = [learner.update(batch, 0.05, 0)["loss"] for _ in range(5)]
        assert learner.shards == workers and losses[-1] < losses[0]
        weights.append(torch.nn.utils.parameters_to_vector(p.contiguous() for p in network.parameters()))
    assert torch.allclose(*weights, atol=1e-5)


@pytest.mark.parametrize("shape", [(3, 8, 40), (1, 40, 8)])
def test_muon_approaches_the_polar_factor(shape):
    matrices = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    along = left.mT @ _orthogonalised(matrices) @ right.mT
    assert (along - torch.eye(8)).abs().max() < 0.35
