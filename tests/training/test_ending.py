"""The target that asks how the board will look when the game ends."""

import numpy as np
import pytest
from helpers import assert_same_run, metrics, random_states, train_tiny

import sparring
from sparring.networks._agents.file import load_agent
from sparring.training._buffers.samples import SampleCodec

ENDING = {"learning.ending_weight": 1}


@pytest.mark.parametrize("store_all", [False, True])
def test_an_ending_turns_with_its_position(store_all):
    game = sparring.load_game("othello:size=6")
    states, codec = random_states(game, 100, 20), SampleCodec(game, (), True, store_all, True)
    planes = game.observations(states)
    packed = codec.pack({"state": states, "action": np.zeros(100, int)}, {"ending": 1 - planes})
    batch = codec.unpack(packed, np.random.default_rng(0))
    assert np.array_equal(batch["ending"], 1 - batch["planes"])
    assert not np.array_equal(batch["planes"][-100:], planes)


@pytest.mark.learns
def test_the_ending_is_learnt_and_the_agent_does_without_its_head(tmp_path):
    changes = ENDING | {"selfplay.moves": 32, "learning.rate": 0.01}
    run = train_tiny(tmp_path / "run", "othello:size=6", changes, iterations=5)
    losses = [line["ending_loss"] for line in metrics(run.folder) if "ending_loss" in line]
    assert losses[-1] < 0.8 * losses[0]
    assert not any("ending" in name for name in load_agent(run.agent).weights)
    frozen = changes | {"learning.rate": 1e-9}
    child = train_tiny(tmp_path / "child", "othello:size=6", frozen, from_agent=run.agent, iterations=1)
    assert metrics(child.folder)[0]["ending_loss"] > 1.2 * losses[-1]  # that head is new
    for name, weights in load_agent(child.agent).weights.items():
        np.testing.assert_allclose(weights, load_agent(run.agent).weights[name], atol=1e-6)


def test_a_run_resumes_exactly_and_keeps_its_ending(tmp_path):
    changes = ENDING | {"learning.final_rate_fraction": 1}
    whole = train_tiny(tmp_path / "whole", changes=changes, iterations=4)
    halves = train_tiny(tmp_path / "halves", changes=changes, iterations=2)
    sparring.resume(halves.folder, iterations=2)
    assert_same_run(whole.folder, halves.folder)
    file = halves.folder / "settings.toml"
    file.write_text(file.read_text().replace("ending_weight = 1.0", "ending_weight = 0.0"))
    with pytest.raises(sparring.InputError, match="ending_weight cannot go to or from 0"):
        sparring.resume(halves.folder, iterations=1)


@pytest.mark.parametrize("changes", [{"method": "klent"}, {"network.kind": "vit"}])
def test_it_needs_a_search_and_a_resnet(tmp_path, changes):
    with pytest.raises(sparring.InputError, match="ending_weight needs a resnet"):
        train_tiny(tmp_path / "run", changes=ENDING | changes)


@pytest.mark.learns
def test_a_go_agent_keeps_its_map_of_ownership(tmp_path):
    settings = {"search.simulations": 4, "selfplay.lanes": 128, "network.blocks": 1, "ladder.share": 0}
    settings["learning.ending_weight"] = 10
    run = sparring.train("go:size=5", iterations=20, workers=1, out=tmp_path / "run", settings=settings)
    player = sparring.load_player(run.agent)
    walls = player.game.position("B1 C1 B2 C2 B3 C3 B4 C4 B5 C5")  # Black, on the left, is to move
    owners = player.ownership([walls, walls.play("pass")])
    left_less_right = owners[:, :, :2].mean((1, 2)) - owners[:, :, 2:].mean((1, 2))
    assert left_less_right[0] > 0.5 and left_less_right[1] < -0.5  # an untrained head gives 0


def test_other_agents_have_no_map_of_ownership(tiny_run):
    player = sparring.load_player(tiny_run.agent)
    with pytest.raises(sparring.InputError, match="has not learnt who will own"):
        player.ownership([player.game.position()])
