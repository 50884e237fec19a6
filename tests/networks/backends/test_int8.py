"""The 8-bit ResNet beside PyTorch in float32."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import ROOT, assert_same_run, scrambled, train_tiny

import sparring
from sparring import InputError, load_game
from sparring._support.byte_vectors import BYTE_PRODUCTS, IS_FAST
from sparring.networks._backends.choice import make_backend, pick_backend
from sparring.networks._backends.int8.backend import Int8Backend
from sparring.networks._backends.int8.trunk import forward_in_int8
from sparring.networks._models.kinds import build_network
from sparring.networks._models.slots import assign_slots
from sparring.networks._models.stored import pooling_weights, resnet_shapes, sparse_shapes
from sparring.settings import NetworkSettings

pytestmark = pytest.mark.skipif(not IS_FAST, reason="this processor has no products of bytes")
HEADS = ("policy", "value", "action_values")
SHAPES = [
    ("connect4", {"action_head": "cells", "stem_kernel": 5, "dueling": True, "bounded_q": True}),
    ("go:size=5", {"action_head": "cells", "value_head": "pooled", "pooled_blocks": 1, "channels": 64}),
    ("gardner-chess", {"action_head": "cells", "value_head": "grid", "stem_kernel": 1}),
    ("dots-and-boxes:width=1,height=2", {"head_channels": 20, "pooled_blocks": 5, "stem_kernel": 7}),
]


def network_and_planes(spec, shape, count):
    """Planes of any sign and size, and a `grid` that is not the board's."""
    game, settings = load_game(spec), NetworkSettings(**{"blocks": 2, "value_channels": 4} | shape)
    slot = assign_slots([game], [0], settings)[0].model_copy(update={"grid": (3, 2)})
    network, generator = build_network(game, HEADS, settings, slot=slot), torch.Generator().manual_seed(0)
    for weight in network.state_dict().values():
        weight.copy_(
            torch.randn(weight.shape, generator=generator)
            / max(weight[0].numel(), 25 * (weight.ndim == 1)) ** 0.5
        )
    planes = torch.randn(count, *game.planes_shape, generator=generator)
    return network, planes * (torch.rand(planes.shape, generator=generator) < 0.5)


@pytest.mark.parametrize(("spec", "shape"), SHAPES)
def test_play_agrees_with_the_network_whatever_the_batch(spec, shape):
    network, planes = network_and_planes(spec, shape, 131)  # several chunks, and a broken group
    weights = {name: tensor.clone() for name, tensor in network.state_dict().items()}
    backend = Int8Backend(scrambled(network, 0), tuple(planes.shape[1:]))
    network.load_state_dict(weights)
    backend.refresh()
    outputs, alone = backend(planes.numpy()), backend(planes[-2:-1].numpy())
    for head, expected in network(planes).items():
        assert (expected - torch.from_numpy(outputs[head])).square().mean().sqrt() < 0.06 * expected.std()
        np.testing.assert_allclose(alone[head], outputs[head][-2:-1], atol=1e-6)


@pytest.mark.parametrize(("spec", "shape"), SHAPES)
def test_the_shapes_that_a_file_must_have_are_pytorchs(spec, shape):
    game, settings = load_game(spec), NetworkSettings(**shape)
    slot = assign_slots([game], [0], settings)[0].model_copy(update={"grid": (3, 2)})
    sparse = settings.model_copy(update={"kind": "sparse"})
    wanted = resnet_shapes(game, HEADS, settings, slot), sparse_shapes(game, HEADS, sparse)
    for own, shapes in zip((settings, sparse), wanted, strict=True):
        weights = build_network(game, HEADS, own, slot=slot).state_dict()
        assert shapes == {name: tensor.shape for name, tensor in weights.items()}


def test_pooling_to_a_grid_is_pytorchs():
    board = torch.rand(1, 7, 5)
    pooled = board.flatten().numpy() @ pooling_weights((7, 5), (3, 6))
    np.testing.assert_allclose(
        pooled, torch.nn.functional.adaptive_avg_pool2d(board, (3, 6)).flatten(), atol=1e-6
    )


@pytest.mark.parametrize(("spec", "shape"), SHAPES)
def test_gradients_agree_with_autograd(spec, shape):
    network, planes = network_and_planes(spec, shape, 203)

    def gradients(outputs):
        loss = sum((output - 1).square().mean() for output in outputs.values())
        return torch.autograd.grad(loss, list(network.parameters()))

    ours, exact = gradients(forward_in_int8(network.train(), planes)), gradients(network(planes))
    for (name, _), own, expected in zip(network.named_parameters(), ours, exact, strict=True):
        assert (own - expected).norm() < 0.15 * expected.norm(), name


def test_gradients_too_small_for_a_byte_are_right_on_average():
    network, planes = network_and_planes("go:size=9", {"blocks": 1, "action_head": "cells"}, 400)
    last, policy = network.blocks[0].second[0].weight, network.heads["policy"].on_cells.weight
    policy.data[0, 1:], policy.data[0, 0] = 1e-3, 1  # channel 0 sets the scale; the rest would round to 0
    ours, exact = (
        torch.autograd.grad(outputs["policy"][:, :81].sum(), last)[0][1:]
        for outputs in (forward_in_int8(network, planes), network(planes))
    )
    assert (ours - exact).norm() < 0.1 * exact.norm()


def test_rounding_errors_do_not_add_up_over_batches():
    network, planes = network_and_planes("go:size=5", {"blocks": 1, "action_head": "cells"}, 4)
    last, policy = network.blocks[0].second[0].weight, network.heads["policy"].on_cells.weight
    policy.data[0, 1:], policy.data[0, 0] = 2e-3, 1
    ours = sum(
        torch.autograd.grad(weight * forward_in_int8(network, planes)["policy"][:, :25].sum(), last)[0][1:]
        for weight in torch.linspace(0.99, 1.01, 200)
    )
    exact = 200 * torch.autograd.grad(network(planes)["policy"][:, :25].sum(), last)[0][1:]
    assert (ours - exact).norm() < 0.1 * exact.norm()


@pytest.mark.skipif(BYTE_PRODUCTS != "vnni", reason="the other tests do this here")
def test_a_cpu_without_vnni_agrees_too(tmp_path):
    target = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    script = f"""
import sys; sys.path += {[str(ROOT / "tests"), str(ROOT / "tests" / "networks" / "backends")]}
import test_int8 as tests
from sparring._support.byte_vectors import HIGHEST_CODE, WIDTH
assert (HIGHEST_CODE, WIDTH) == (127, 8)
tests.test_play_agrees_with_the_network_whatever_the_batch(*tests.SHAPES[1])
tests.test_gradients_agree_with_autograd(*tests.SHAPES[1])
tests.test_sums_of_the_largest_bytes_do_not_overflow()
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | target, check=True)


@pytest.mark.parametrize(
    "shape", [{"channels": 48}, {"norm": "batch"}, {"preactivation": True}, {"blocks": 0}]
)
def test_other_networks_fall_back_unless_int8_is_demanded(shape):
    game = load_game("connect4")
    network = build_network(game, ["value"], NetworkSettings(**shape))
    assert pick_backend(network, game, 8, timed=False, int8=True)[0] == "onnx"
    with pytest.raises(InputError, match="backend=int8 needs"):
        make_backend("int8", network, game)


def test_planes_of_another_shape_are_refused_and_a_diverged_network_shows():
    network, planes = network_and_planes("connect4", {}, 3)
    with pytest.raises(ValueError, match="reads planes of"):
        Int8Backend(network, (3, 6, 7))(planes[:, :, 1:].numpy())
    with pytest.raises(ValueError, match="reads 3 planes"):
        forward_in_int8(network, planes[:, 1:])
    network.blocks[0].first[0].weight.data[3, 2, 1, 1] = np.nan
    assert np.isnan(Int8Backend(network, (3, 6, 7))(planes.numpy())["value"]).all()


def test_a_run_in_int8_resumes_exactly_and_plays_alike_in_float32(tmp_path):
    changes = {"network.channels": 32, "learning.final_rate_fraction": 1, "backend": "auto"}
    whole = train_tiny(tmp_path / "whole", changes=changes, iterations=4)
    sparring.resume(train_tiny(tmp_path / "parts", changes=changes, iterations=2).folder, iterations=2)
    assert_same_run(whole.folder, tmp_path / "parts")
    assert 'backend = "int8"' in (whole.folder / "settings.toml").read_text()
    players = [sparring.load_player(f"{whole.agent}:simulations=0,int8={on}") for on in ("true", "false")]
    rounded, exact = (player.analyze([player.game.position("4453")])[0].value for player in players)
    assert 0 < abs(rounded - exact) < 0.03


def test_sums_of_the_largest_bytes_do_not_overflow():
    network, planes = network_and_planes("go:size=5", {"blocks": 1, "action_head": "cells"}, 4)
    network.stem[0].weight.data[:], network.stem[0].bias.data[:] = 0, 1
    for layer in (network.blocks[0].first[0], network.blocks[0].second[0]):
        layer.weight.data[:] = 0.01
    exact = network(planes)["policy"].detach()
    assert (forward_in_int8(network, planes)["policy"] - exact).norm() < 0.06 * exact.norm()
