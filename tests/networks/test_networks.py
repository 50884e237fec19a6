import json
import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import FIXTURES, not_on_windows, random_states, scrambled

import sparring
from sparring import InputError, load_game
from sparring.networks._backends import choice
from sparring.networks._backends.choice import make_backend, pick_backend
from sparring.networks._models.kinds import build_network
from sparring.settings import NetworkSettings

HEADS = ("policy", "value", "action_values")


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        ("connect4", {"action_head": "cells", "stem_kernel": 5}),
        ("othello", {"action_head": "cells", "value_head": "pooled", "pooled_blocks": 1}),
        ("gardner-chess", {"action_head": "cells"}),
        ("connect4", {"norm": "batch"}),
    ],
)
@pytest.mark.parametrize(("name", "tolerance"), [("onnx", 1e-4), ("torch", 1e-4), ("torch-bf16", 0.1)])
def test_back_ends_agree_with_the_network_after_new_weights(spec, shape, name, tolerance):
    game = load_game(spec)
    network = build_network(game, HEADS, NetworkSettings(blocks=2, channels=8, value_channels=8, **shape))
    backend = make_backend(name, network, game)
    planes = game.observations(random_states(game, 300, 9))  # more than one chunk
    scrambled(network, 1)
    backend.refresh()
    with torch.no_grad():
        expected = network.train(shape.get("norm") != "batch")(torch.from_numpy(planes))
    network.eval()
    for head, output in backend(planes).items():
        assert expected[head].std() > 0
        assert np.abs(output - expected[head].numpy()).max() <= tolerance * expected[head].abs().max()
    assert backend(planes[:1]).keys() == set(HEADS)


def test_the_cell_head_gives_each_action_outputs_of_its_own():
    for spec in ("go:size=5", "animal-shogi", "connect4", "dots-and-boxes"):
        game = load_game(spec)
        head = build_network(game, ["policy"], NetworkSettings(action_head="cells")).heads["policy"]
        places = head.reader.index.reshape(game.action_count, -1).tolist()
        assert len({place for action in places for place in action}) == sum(map(len, places))


def test_the_faster_back_end_is_picked_only_if_the_clock_may_decide(monkeypatch):
    game = load_game("connect4")
    network = build_network(game, ["value"], NetworkSettings(blocks=0))
    monkeypatch.setattr(choice, "has_fast_bf16", lambda device: False)
    monkeypatch.setattr(choice, "best_seconds", lambda backend, _: -isinstance(backend, choice.TorchBackend))
    assert [pick_backend(network, game, 8, timed=timed)[0] for timed in (True, False)] == [
        "torch",
        "onnx",
    ]


def test_the_shipped_agents_play_without_pytorch():
    program = """
import sys, sparring
from sparring._support.byte_vectors import IS_FAST
for game in ("connect4", "gardner-chess"):
    assert sparring.match(game, "builtin:simulations=20", "random", games=2).wins == 2
print(IS_FAST and "torch" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@not_on_windows
def test_an_agent_file_alone_plays_in_a_new_process(tiny_run, tmp_path):
    (tmp_path / "a:b.safetensors").write_bytes(tiny_run.agent.read_bytes())
    program = """
import os, sparring
player = sparring.load_player("a:b.safetensors:simulations=50")
print(*player.choose([player.game.position("121314")]), os.environ["ORT_DISABLE_TELEMETRY"])"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "1 1\n"


@pytest.mark.parametrize(("version", "moves"), [("v1", "4453"), ("v2", "a1b1"), ("v2-sparse", "2231")])
def test_a_stored_agent_gives_the_outputs_that_it_gave(version, moves):
    player = sparring.load_player(f"{FIXTURES / f'run-{version}' / 'agent.safetensors'}:simulations=0")
    (analysis,) = player.analyze([player.game.position(moves)])
    stored = json.loads((FIXTURES / f"agent-{version}-analysis.json").read_text())
    assert analysis.value == pytest.approx(stored["value"], abs=1e-5)
    for move, stored_move in zip(analysis.moves, stored["moves"], strict=True):
        assert vars(move) == pytest.approx(stored_move, abs=1e-5)


def rewritten(agent, path, **changes):
    with safetensors.safe_open(agent, "np") as file:
        description = json.loads(file.metadata()["sparring"]) | changes
    del description["checksum"]  # as in a file of an earlier release
    safetensors.numpy.save_file(
        safetensors.numpy.load_file(agent), path, {"sparring": json.dumps(description)}
    )


def with_a_weight_that_is_no_number(agent, path):
    rewritten(agent, path)
    path.write_bytes(path.read_bytes()[:-4] + b"\xff" * 4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda agent, path: path.write_bytes(agent.read_bytes()[:-9]), "truncated"),
        (lambda agent, path: path.write_bytes(b""), "truncated"),
        (lambda agent, path: torch.save({"weights": torch.ones(1)}, path), "not a Sparring agent"),
        (lambda agent, path: safetensors.numpy.save_file({"w": np.ones(1)}, path), "not a Sparring agent"),
        (
            lambda agent, path: path.write_bytes(agent.with_name("checkpoint.safetensors").read_bytes()),
            "not a Sparring agent",
        ),
        (with_a_weight_that_is_no_number, "not numbers"),
        (lambda agent, path: rewritten(agent, path, format_version=99), "version '99'.*upgrade"),
        (lambda agent, path: rewritten(agent, path, games=[]), "damaged"),
        (lambda agent, path: rewritten(agent, path, network={"blocks": 2}), "do not fit"),
    ],
    ids=range(9),
)
def test_a_bad_agent_file_is_refused(tiny_run, tmp_path, spoil, message):
    spoil(tiny_run.agent, tmp_path / "agent")
    with pytest.raises(InputError, match=message):
        sparring.load_player(tmp_path / "agent", "connect4")


@pytest.mark.parametrize("other", ["othello", "connect4:width=8"])
def test_an_agent_with_dense_heads_refuses_another_game_or_size(other):
    with pytest.raises(InputError, match="trained on connect4:width=7,height=6, not on"):
        sparring.load_player(FIXTURES / "run-v1", other)
