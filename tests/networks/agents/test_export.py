import json
import subprocess
import sys

import numpy as np
import onnx
import pytest
import torch
from helpers import ROOT, random_states, train_tiny

import sparring
from sparring.networks._agents.file import load_agent
from sparring.networks._backends.runtime import onnxruntime


@pytest.mark.parametrize("kind", ["resnet", "vit", "vid", "vda"])
@pytest.mark.parametrize(("method", "spec"), [("alphazero", "othello:size=6"), ("klent", "othello:size=4")])
def test_the_file_gives_our_outputs_at_any_batch_size(cli, tmp_path, kind, method, spec):
    run = train_tiny(tmp_path / "run", "othello:size=4", {"network.kind": kind}, method=method)
    shown = cli("export", run.folder, "agent.onnx", "--game", spec, "--json").json()
    assert {node.domain for node in onnx.load("agent.onnx").graph.node} == {""}
    session = onnxruntime.InferenceSession("agent.onnx", providers=["CPUExecutionProvider"])
    about = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
    assert about | {"file": "agent.onnx"} == shown
    assert (about["action_names"][1], about["action_names"][-1], about["action_cells"][1]) == (
        "b1",
        "pass",
        [[0, 1]],
    )
    game = sparring.load_game(spec)
    network = load_agent(run.agent).network(game)
    for count in (1, 7):
        planes = game.observations(random_states(game, count, 5))
        with torch.no_grad():
            expected = network(torch.from_numpy(planes))
        for name, output in zip(
            about["outputs"], session.run(about["outputs"], {"planes": planes}), strict=True
        ):
            assert output.any()
            np.testing.assert_allclose(output, expected[name], atol=1e-5)


def test_the_example_plays_the_bare_networks_move_and_nothing_is_overwritten(cli, tiny_run):
    assert cli("export", tiny_run.agent, "agent.onnx").status == 0
    assert "would be overwritten" in cli("export", tiny_run.agent, "agent.onnx").refusal()
    player = sparring.load_player(f"{tiny_run.agent}:simulations=0")
    for moves in ("", "4453", "444444355", "1726"):
        command = [sys.executable, ROOT / "examples" / "play_onnx.py", "agent.onnx", moves]
        assert subprocess.check_output(command, text=True).split() == player.choose(
            [player.game.position(moves)]
        )


def test_moves_that_depend_on_the_position_get_no_names(tmp_path):
    run = train_tiny(tmp_path / "run", "animal-shogi", iterations=1)
    about = sparring.export(run.agent, tmp_path / "agent.onnx")
    assert about["action_names"] is None and about["planes_meaning"].startswith("Own pieces")
