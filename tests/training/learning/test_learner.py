import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import random_states, scrambled, tiny_settings

from sparring import load_game
from sparring.games import random_actions
from sparring.methods import Stage
from sparring.methods._alphazero import AlphaZero
from sparring.networks._models.kinds import build_network
from sparring.settings._layers import build_settings
from sparring.training._learning import optimizers
from sparring.training._learning.gradients import GameModel
from sparring.training._learning.learner import Learner
from sparring.training._learning.optimizers import _orthogonalised
from sparring.training._run_setup import set_up_run

SETTINGS = build_settings(tiny_settings({"learning.optimizer": "sgd"}))


def test_threads_give_the_update_that_one_thread_gives(monkeypatch):
    monkeypatch.setattr("sparring.training._learning.gradients.has_fast_bf16", lambda device: False)
    game, rng = load_game("connect4"), np.random.default_rng(0)
    states = random_states(game, 65, 9)
    legal = game.legal_masks(states)
    batch = {"planes": game.observations(states), "legal": legal, "value": np.ones(65, "f")}
    batch["policy"] = np.eye(7, dtype="f")[random_actions(legal, rng)]
    weights = []
    for workers in (1, 2):
        network = build_network(game, AlphaZero.heads, SETTINGS.network)
        with ThreadPoolExecutor(workers) as pool:
            learner = Learner([GameModel(network, None, AlphaZero(game, SETTINGS, None))], pool, workers)
            losses = [learner.update(0, batch, Stage(), 0.05, 0)["loss"] for _ in range(5)]
        assert learner.gradients.shards == workers and losses[-1] < losses[0]
        weights.append(torch.nn.utils.parameters_to_vector(p.contiguous() for p in network.parameters()))
    assert torch.allclose(*weights, atol=1e-5)


@pytest.mark.parametrize("shape", [(3, 8, 40), (1, 40, 8)])
def test_muon_approaches_the_polar_factor(shape):
    matrices = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    along = left.mT @ _orthogonalised(matrices) @ right.mT
    assert (along - torch.eye(8)).abs().max() < 0.35


@pytest.mark.parametrize(("optimizer", "share"), [("muon", 0.25), ("adamw", 1.0)])
def test_only_muon_slows_the_heads(optimizer, share):
    game = load_game("connect4")
    changes = {"learning.optimizer": optimizer, "learning.head_rate_fraction": 0.25}
    settings, states = build_settings(tiny_settings(changes)), random_states(game, 8, 3)
    batch = {"planes": game.observations(states), "legal": game.legal_masks(states)}
    batch |= {"value": np.ones(8, "f"), "policy": np.eye(7, dtype="f")[[0] * 8]}
    network = build_network(game, AlphaZero.heads, settings.network)
    Learner([GameModel(network, None, AlphaZero(game, settings, None))], None, 1).update(
        0, batch, Stage(), 0.01, 0
    )
    # It began at zero, and Adam's first step is as long as its rate.
    assert network.heads["policy"][-1].bias[0].item() == pytest.approx(0.01 * share, rel=1e-3)


@pytest.mark.parametrize("kind", ["resnet", "vit"])
def test_adam_moves_each_weight_against_its_own_gradient(kind):
    game, settings = load_game("connect4"), build_settings(tiny_settings({"network.kind": kind}))
    states = random_states(game, 8, 9)
    batch = {"planes": game.observations(states), "legal": game.legal_masks(states)}
    batch |= {"value": np.ones(8, "f"), "policy": np.eye(7, dtype="f")[batch["legal"].argmax(1)]}
    network = scrambled(set_up_run([game], settings, None).networks("cpu")[0], 0)
    before = [weight.detach().clone() for weight in network.parameters()]
    Learner([GameModel(network, None, AlphaZero(game, settings, None))], None, 1).update(
        0, batch, Stage(), 0.01, 0
    )
    for old, new in zip(before, network.parameters(), strict=True):
        assert ((old - new).sign() == new.grad.sign())[new.grad.abs() > 1e-7].all()


def overfitted(changes, updates):
    """A ResNet before and after Muon's steps on one batch, and that batch's planes."""
    game, rng = load_game("connect4"), np.random.default_rng(0)
    settings = build_settings(tiny_settings({"learning.optimizer": "muon"} | changes))
    states = random_states(game, 32, 9)
    batch = {"planes": game.observations(states), "legal": game.legal_masks(states)}
    batch |= {"value": np.ones(32, "f"), "policy": np.eye(7, dtype="f")[random_actions(batch["legal"], rng)]}
    network = set_up_run([game], settings, None).networks("cpu")[0]
    before, learner = (
        copy.deepcopy(network),
        Learner([GameModel(network, None, AlphaZero(game, settings, None))], None, 1),
    )
    for _ in range(updates):
        learner.update(0, batch, Stage(), 0.012, 0)
    return before, network, torch.from_numpy(batch["planes"])


def test_the_sum_over_many_blocks_grows_more_slowly_than_muon_would_have_it(monkeypatch):
    def largest():
        _, network, planes = overfitted({"network.blocks": 24, "network.channels": 32}, 8)
        return network.blocks(network.stem(planes)).max().item()

    guarded = largest()
    monkeypatch.setattr(optimizers, "_STEADY_BLOCKS", 24)
    assert 2 * guarded < largest()


@pytest.mark.parametrize("centres", [True, False])
def test_centred_steps_leave_the_sums_of_filters_in_blocks_alone(centres):
    before, after, _ = overfitted({"learning.centre_updates": centres, "learning.weight_decay": 0}, 5)

    def moved(name):
        return (after.get_parameter(name) - before.get_parameter(name)).sum((1, 2, 3)).abs().max().item()

    assert (moved("blocks.0.first.0.weight") < 1e-4) == centres
    assert moved("stem.0.weight") > 1e-2
