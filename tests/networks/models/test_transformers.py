import numpy as np
import pytest
import torch
from helpers import MANCALA, random_states, scrambled
from torch import nn
from torch.nn import functional

import sparring
from sparring import InputError, load_game
from sparring.networks._backends.choice import make_backend
from sparring.networks._models.kinds import build_network
from sparring.settings import NetworkSettings
from sparring.settings._layers import build_settings, preset_layer

KINDS = ["vit", "vid", "vda"]
HEADS = ("policy", "value", "action_values")


@pytest.mark.parametrize(
    ("kind", "layers", "count"),
    [
        ("vit", 4, 9_110_530),
        ("vit", 8, 17_521_666),
        ("vid", 1, 6_219_778),
        ("vid", 5, 14_630_914),
        ("vda", 1, 6_087_170),
        ("vda", 5, 14_498_306),
    ],
)
def test_the_papers_sizes_have_its_weights_in_use(kind, layers, count):
    """Table 1, less the template layers that the authors' code registers and never runs."""
    for name in ("connect4", "othello:size=6"):
        settings = build_settings(preset_layer(f"paper-alpha{kind}", name) | {"network.blocks": layers})
        network = build_network(load_game(name).with_planes("alphavit"), HEADS[:2], settings.network)
        assert sum(weight.numel() for weight in network.parameters()) == count


def plain_pytorch(network, kind, planes, actions):
    """Equations 1 to 8, with PyTorch's own layers and resizing."""
    batch, _, rows, columns = planes.shape
    shape = {"dim_feedforward": 32, "activation": "gelu", "batch_first": True, "norm_first": True}
    encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(16, 2, **shape), 2, enable_nested_tensor=False)
    encoder.eval().layers.load_state_dict(network.encoder.state_dict())
    tables = network.embeddings
    positions = functional.interpolate(
        tables["position"].T.reshape(1, 16, 16, 16), (rows, columns), mode="bilinear"
    )
    patches = functional.conv2d(planes, network.patches.weight, network.patches.bias, padding=2) + positions
    tokens = [
        tables["value"],
        torch.eye(16)[:1],
        patches.flatten(2).mT,
        *([tables["pass"]] if kind == "vit" else []),
    ]
    encoded = encoder(torch.cat([part.expand(batch, -1, -1) for part in tokens], dim=1))
    decoded = encoded[:, 2:]
    if kind != "vit":
        decoder = nn.TransformerDecoder(nn.TransformerDecoderLayer(16, 2, **shape), 1)
        decoder.eval().layers.load_state_dict(network.decoder.state_dict())
        sources = network.bridge(decoded) if kind == "vid" else tables["actions"].expand(batch, -1, -1)
        decoded = decoder(functional.interpolate(sources.mT, actions, mode="linear").mT, encoded)
    return network.heads["policy"](decoded)[..., 0], network.heads["value"](encoded[:, 0])[:, 0].tanh()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spec", ["othello:size=6", "connect4"])
def test_it_is_the_papers_network_in_plain_pytorch(kind, spec):
    game = load_game(spec)
    settings = NetworkSettings(kind=kind, blocks=2, channels=16, stem_kernel=5, action_cells="first")
    network = scrambled(build_network(game, HEADS[:2], settings), 0)
    planes = torch.from_numpy(game.observations(random_states(game, 5, 7)))
    with torch.no_grad():
        ours, (policy, value) = network(planes), plain_pytorch(network, kind, planes, game.action_count)
    if (kind, spec) == ("vit", "connect4"):
        policy = policy[:, 35:42]  # the bottom row
    assert policy.std(1).min() > 1e-4
    torch.testing.assert_close((ours["policy"], ours["value"]), (policy, value), atol=1e-6, rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spec", ["connect4", "go:size=11", "animal-shogi", "dots-and-boxes", MANCALA])
def test_back_ends_agree_with_pytorch_after_new_weights(kind, spec):
    game = load_game(spec)
    shape = {"channels": 18, "attention_heads": 3, "dueling": True, "bounded_q": spec == "connect4"}
    network = build_network(game, HEADS, NetworkSettings(kind=kind, blocks=2, decoder_blocks=2, **shape))
    tolerances = {"compiled": 1e-4} | ({"onnx": 1e-4, "torch-bf16": 0.1} if spec == "connect4" else {})
    backends = {name: make_backend(name, network, game) for name in tolerances}
    planes, generator = game.observations(random_states(game, 9, 9)), torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weight in network.parameters():
            weight += 0.2 * torch.randn(weight.shape, generator=generator)
        expected = network(torch.from_numpy(planes))
    for name, backend in backends.items():
        backend.refresh()
        outputs = backend(planes)
        for head in HEADS:
            assert outputs[head].shape == expected[head].shape and expected[head].std() > 1e-3
            np.testing.assert_allclose(
                outputs[head], expected[head], atol=tolerances[name], rtol=tolerances[name]
            )


def test_the_compiled_back_end_holds_at_extreme_activations_and_passes_on_a_nan():
    game = load_game("connect4")
    network = scrambled(build_network(game, HEADS[:1], NetworkSettings(kind="vit", blocks=1)), 0)
    planes = game.observations(random_states(game, 9, 9))
    with torch.no_grad():
        network.encoder[0].self_attn.in_proj_weight *= 100
        network.encoder[0].linear1.weight *= 300
        expected = network(torch.from_numpy(planes))["policy"]
        np.testing.assert_allclose(
            make_backend("compiled", network, sparring.load_game("connect4"))(planes)["policy"],
            expected,
            atol=1e-4,
        )
        network.encoder[0].linear1.weight[0, 0] = np.nan
    assert np.isnan(make_backend("compiled", network, sparring.load_game("connect4"))(planes)["policy"]).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spec", ["animal-shogi", "gardner-chess", "dots-and-boxes", MANCALA])
def test_actions_that_are_not_cells_can_all_be_told_apart(kind, spec):
    game = load_game(spec)
    network = scrambled(build_network(game, HEADS[:1], NetworkSettings(kind=kind, blocks=1)), 0).double()
    with torch.no_grad():
        logits = network(torch.from_numpy(game.observations(random_states(game, 2, 3))).double())["policy"]
    assert len(logits.T.round(decimals=9).unique(dim=0)) == game.action_count


def test_what_cannot_be_built_is_refused():
    game = load_game("connect4")
    with pytest.raises(InputError, match=r"multiple of network\.attention_heads"):
        build_network(game, HEADS, NetworkSettings(kind="vit", channels=30, attention_heads=4))
    with pytest.raises(InputError, match="only vit, vid and vda"):
        make_backend("compiled", build_network(game, HEADS, NetworkSettings()), game)
