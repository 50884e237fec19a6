"""KLENT, QZero, PPO and DQN in the loop."""

import numpy as np
import pytest
import torch
from helpers import GAMES, MANCALA, metrics, random_states, tiny_settings, train_tiny

import sparring
from sparring import InputError, TrainingError
from sparring.methods._method import METHODS
from sparring.networks import QReading
from sparring.networks._evaluator import as_evaluator
from sparring.networks._models.kinds import build_network
from sparring.settings._layers import build_settings, preset_layer
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.play import SelfPlay
from sparring.training._selfplay.starts.go_exploit import Archive

FOUR = ["klent", "qzero", "ppo", "dqn"]


@pytest.mark.parametrize("method", FOUR)
@pytest.mark.learns
def test_each_learns_a_game_with_extra_turns_and_plays_with_every_search(tmp_path, method):
    game = "dots-and-boxes:width=2,height=2"
    changes = {"network.channels": 16, "selfplay.lanes": 256, "learning.batch_size": 256, "learning.reuse": 1}
    changes |= {"learning.replay_size": 20_000} | (
        {"qzero.ignition_updates": 30} if method == "qzero" else {}
    )
    run = train_tiny(tmp_path / "run", game, changes, method=method, iterations=30)
    for options in (
        "simulations=0",
        *(f"simulations=30,search={name}" for name in ("puct", "gumbel", "rmcts")),
    ):
        assert sparring.match(game, f"{run.agent}:{options}", "random", games=200).score > 0.8


@pytest.mark.parametrize("game", [*GAMES, MANCALA])
@pytest.mark.parametrize("method", FOUR)
@pytest.mark.slow
def test_each_trains_on_every_game(tmp_path, method, game):
    changes = {"selfplay.lanes": 2, "selfplay.moves": 130, "learning.reuse": 0.5, "backend": "torch"}
    run = train_tiny(tmp_path / "run", game, changes, method=method, iterations=2)
    assert np.isfinite(metrics(run.folder)[-1]["loss"])


@pytest.mark.parametrize(
    ("preset", "spec", "parameters"),
    [
        ("klent", "animal-shogi", 2_005_076),
        ("klent", "gardner-chess", 2_032_418),
        ("klent", "go", 1_821_304),
        ("klent", "hex", 1_838_888),
        ("klent", "othello", 1_794_062),
        ("klent", "connect4", 1_778_482),
        ("klent", "go:size=19", 1_821_304 + 14 * 295_680 + 2 * (723 * 362 - 163 * 82)),  # 20 blocks
        ("qzero", "go:size=19", 22_690_144),
    ],
)
def test_the_papers_networks_have_their_sizes(preset, spec, parameters):
    game = sparring.load_game(spec)
    settings = build_settings(preset_layer(f"paper-{preset}", game.spec))
    view = game.with_planes(settings.network.planes)
    network = build_network(view, METHODS[settings.method].heads, settings.network)
    assert sum(parameter.numel() for parameter in network.parameters()) == parameters


@pytest.mark.parametrize(
    ("preset", "method", "game"),
    [
        ("klent", "klent", "go:size=19"),
        ("klent", "ppo", "connect4"),
        ("klent", "dqn", "connect4"),
        ("qzero", "qzero", "go:size=19"),
    ],
)
@pytest.mark.slow
def test_the_papers_networks_take_learning_steps(tmp_path, preset, method, game):
    changes = {
        "selfplay": {"lanes": 1, "moves": 5, "unfinished": "bootstrap"},
        "ladder.share": 0,
        "backend": "torch",
    }
    changes |= {"learning": {"batch_size": 2, "replay_size": 100, "reuse": 1}}
    run = sparring.train(
        game, preset=f"paper-{preset}", method=method, settings=changes, iterations=1, out=tmp_path / "run"
    )
    (line,) = metrics(run.folder)
    assert line["updates"] >= 2 and np.isfinite(line["loss"])


@pytest.mark.parametrize("unfinished", ["continue", "bootstrap", "drop"])
def test_what_becomes_of_unfinished_games(unfinished):
    game = sparring.load_game("dots-and-boxes")
    settings = build_settings(tiny_settings({"method": "ppo", "selfplay.unfinished": unfinished}))

    def predict(planes):
        return {"policy": np.zeros((len(planes), 40)), "value": np.sin(planes.sum(axis=(1, 2, 3)))}

    self_play = SelfPlay(
        game, settings, METHODS["ppo"], predict, Archive(game, settings.starts), 50, lambda: False
    )
    played = self_play.play(Lanes(), np.random.default_rng(0), 30, ends_iteration=True)
    steps, lanes = played.finished, played.lanes
    assert played.games == 0 and len(steps["last"]) == 50 * 29 * (unfinished == "bootstrap")
    assert bool(lanes.games) == bool(lanes.steps) == (unfinished != "drop")
    assert played.evaluations == 50 * 30
    if unfinished == "bootstrap":
        signs = np.where(steps["same_mover"][steps["last"]], 1, -1)
        onward = predict(game.observations(lanes.steps["state"]))["value"]
        assert set(signs) == {1, -1} and steps["reward"][steps["last"]] == pytest.approx(signs * onward)


@pytest.mark.parametrize("moves", [1, 3, 8])
def test_bootstrapping_evaluates_each_position_once_and_learns_from_it_once(tmp_path, moves):
    changes = {"selfplay": {"lanes": 10, "moves": moves, "unfinished": "bootstrap"}, "ladder.share": 0}
    run = train_tiny(tmp_path / "run", "connect4", changes, method="klent", iterations=12)
    last = metrics(run.folder)[-1]
    assert last["evaluations"] == 10 * moves * 12
    assert 0 <= last["evaluations"] - last["samples"] <= 10  # each lane's newest move waits for the next


@pytest.mark.parametrize("kind", ["resnet", "sparse", "vit", "vid", "vda"])
@pytest.mark.parametrize("zero_heads", [True, False])
def test_heads_start_at_zero_or_at_random(kind, zero_heads):
    game = sparring.load_game("connect4")
    settings = build_settings({"network.kind": kind, "network.zero_heads": zero_heads}).network
    network = build_network(game, ("policy", "value", "action_values"), settings)
    outputs = network(torch.from_numpy(game.observations(random_states(game, 20, 6))))
    assert [bool(output.std() == 0) for output in outputs.values()] == [zero_heads] * 3


def test_the_value_is_the_policy_weighted_q_and_a_q_only_policy_is_its_softmax():
    legal, outputs = np.array([[True, True, False]]), {"action_values": np.array([[1.0, 2.0, 4.0]])}
    logits, value, action_values = as_evaluator(lambda _: outputs, QReading(5, 1 / np.log(3)))(None, legal)
    assert np.exp(logits[0, 1] - logits[0, 0]) == pytest.approx(3) and action_values.tolist() == [
        [0.2, 0.4, 0.8]
    ]
    assert value == pytest.approx(0.25 * 0.2 + 0.75 * 0.4)
    outputs["policy"] = np.log([[0.45, 0.05, 0.5]])
    assert as_evaluator(lambda _: outputs, QReading(5))(None, legal)[1] == pytest.approx(
        0.9 * 0.2 + 0.1 * 0.4
    )


@pytest.mark.parametrize("cache", [False, True])
def test_new_children_can_start_from_the_networks_action_values(cache):
    game = sparring.load_game("connect4")

    def evaluate(planes, legal):
        return 0.0 * legal, 0.0 * legal[:, 0], np.tile([0, 0, -0.9, 0, 0, 0.9, 0], (len(legal), 1))

    states = random_states(game, 1, 0).repeat(2, axis=0)
    for kind in (sparring.search.PUCT, sparring.search.Gumbel):
        settings = sparring.settings.SearchSettings(unvisited="network", cache=cache)
        assert kind(game, evaluate, settings).run(states, simulations=1).actions.tolist() == [5, 5]
        assert kind(game, evaluate).run(states, simulations=1).actions.tolist() == [0, 0]


def test_mixes_that_make_no_sense_are_refused(tmp_path, tiny_run):
    with pytest.raises(InputError, match="has none"):
        sparring.load_player(f"{tiny_run.agent}:unvisited=network")
    for changes in (
        {"starts.kind": "gesc"},
        {"selfplay.full_search_probability": 0.5},
        {"network.bounded_q": True},
    ):
        with pytest.raises(InputError, match=next(iter(changes))):
            train_tiny(tmp_path / "run", changes=changes, method="qzero")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("method", FOUR)
def test_outputs_that_are_not_numbers_stop_the_run(tmp_path, monkeypatch, method):
    monkeypatch.setattr(torch.nn.init, "zeros_", lambda tensor: torch.nn.init.constant_(tensor, np.nan))
    with pytest.raises(TrainingError, match="not a number"):
        train_tiny(tmp_path / "run", method=method)


def test_every_iteration_sees_every_phase_of_a_game_of_fixed_length(tmp_path):
    """A game of 24 moves, 8 in each iteration: a third of the lanes should finish every time."""
    game, ends = "dots-and-boxes:width=3,height=3", {}
    for name, changes in {"recipe": {}, "in step": {"selfplay.stagger": False}}.items():
        changes |= {"selfplay.lanes": 300, "starts.kind": "initial", "starts.random_moves": 0}
        run = train_tiny(tmp_path / name, game, changes | {"learning.reuse": 0.1}, method="klent")
        ends[name] = [line["trajectories"] for line in metrics(run.folder)]
    assert ends["in step"][:2] == [0, 0]
    assert all(70 < count < 170 for count in ends["recipe"])
