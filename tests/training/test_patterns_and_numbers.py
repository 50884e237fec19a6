"""What the recipe finds in a game's planes for the sparse network, and that it is learnt from."""

import hashlib

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import MANCALA, ROOT, assert_same_run, random_states

import sparring
from sparring.networks import build_network, forward_sparsely, load_agent, make_backend
from sparring.networks._models.patterns import patterns_of
from sparring.settings import NetworkSettings
from sparring.training._setup.planning import plan

SMALL = {"selfplay.lanes": 64, "selfplay.moves": 16, "learning.batch_size": 256, "ladder.share": 0}
LINES = "gomoku:size=6,line=4"
PIGS = {
    "bar:plane": f"{ROOT}/examples/pig.py",
    "plane:0": f"{ROOT}/benchmarks/pig_drawings.py",
    "mark:plane": f"{ROOT}/benchmarks/pig_drawings.py:as_fractions=false",
}


def planned(game, **given):
    return plan((game,), None, None, [{"iterations": 1} | given], None)[1]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sparring.train(
        LINES, out=tmp_path_factory.mktemp("lines") / "run", settings=SMALL, iterations=40, workers=2
    )


@pytest.mark.parametrize(
    ("game", "method", "patterns"),
    [
        ("gomoku:size=15", "td-policy", "shared"),
        ("othello", "td", "placed"),
        (f"{ROOT}/examples/breakthrough.py", "td", "none"),
        ("gardner-chess", "td", "none"),
        ("hex:size=7", "gumbel", "none"),
    ],
)
def test_the_recipe_takes_patterns_where_they_pay(game, method, patterns):
    settings = planned(game)
    assert (settings.method, settings.network.patterns) == (method, patterns)
    assert settings.network.pattern_contents == ("" if patterns == "none" else "0=1 1=1")


def test_one_plane_of_signs_has_two_contents_and_only_true_symmetries_are_shared():
    network = planned("gomoku", **{"network.planes": "rmcts"}).network
    assert (network.pattern_contents, network.pattern_symmetries) == (
        "0=-1 0=1",
        "mirror flip half-turn transpose",
    )
    assert planned("hex", method="td-policy").network.pattern_symmetries == "half-turn"


@pytest.mark.learns
def test_shared_patterns_learn_a_value_and_a_policy(run):
    assert sparring.match(LINES, f"{run.agent}:simulations=0", "solver:simulations=30", games=100).score > 0.7
    assert (
        sparring.match(LINES, f"{run.agent}:simulations=300", "solver:simulations=300", games=100).score > 0.6
    )


@pytest.mark.learns
def test_placed_patterns_learn_without_a_first_layer(tmp_path):
    game, settings = "othello:size=6", SMALL | {"method": "td", "network.channels": 0}
    run = sparring.train(game, out=tmp_path, settings=settings, iterations=40, workers=1)
    assert sparring.match(game, f"{run.agent}:simulations=0", "random", games=200).score > 0.8


def test_an_agent_of_shared_patterns_plays_another_size_with_any_search(run):
    for search in ("alphabeta", "puct"):
        player = f"{run.agent}:search={search},simulations=100"
        assert sparring.match("gomoku:size=7,line=4", player, "random", games=10).score >= 0.9


@pytest.mark.parametrize("game", [LINES, MANCALA])
def test_a_run_resumes_exactly_and_exports(tmp_path, game):
    settings = SMALL | {"learning.final_rate_fraction": 1}
    whole = sparring.train(game, out=tmp_path / "whole", settings=settings, iterations=4, workers=2)
    sparring.train(game, out=tmp_path / "parts", settings=settings, iterations=2, workers=2)
    assert_same_run(whole.folder, sparring.resume(tmp_path / "parts", iterations=2).folder)

    loaded = sparring.load_game(game)
    sparring.export(whole.agent, tmp_path / "agent.onnx", game=loaded)
    planes = loaded.observations(random_states(loaded, 5, 6))
    (values,) = onnxruntime.InferenceSession(tmp_path / "agent.onnx").run(["value"], {"planes": planes})
    wanted = load_agent(whole.agent).network(loaded)(torch.from_numpy(planes))["value"]
    assert values.std() > 0
    np.testing.assert_allclose(values, wanted.detach(), atol=1e-5)


@pytest.mark.parametrize(("game", "digest"), [("gomoku", "1c7d1c07778e"), ("othello", "0434e623f7c6")])
def test_the_tables_lie_as_stored_agents_have_them(game, digest):
    settings = NetworkSettings(
        patterns="shared" if game == "gomoku" else "placed",
        pattern_contents="0=1 1=1",
        pattern_symmetries="mirror flip transpose",
    )
    patterns = patterns_of(sparring.load_game(game), settings)
    layout = repr([own.tolist() for own in (patterns.cells, patterns.factors, patterns.firsts)])
    assert hashlib.sha256(layout.encode()).hexdigest()[:12] == digest


def test_a_number_gives_the_same_fraction_however_it_is_drawn():
    shown = []
    for drawing, spec in PIGS.items():
        game, settings = sparring.load_game(spec), planned(spec).network
        assert all(word.partition("=")[2].startswith(drawing) for word in settings.numbers.split())
        planes = torch.from_numpy(game.observations(game.position("roll 6 roll 4 hold roll 5").state[None]))
        inputs = build_network(game, ("value",), settings).inputs(planes)
        shown.append(sorted((40 * inputs[inputs > 0.03]).tolist()))
    # A mark in the first cell is counted as 1, to tell it from none.
    np.testing.assert_allclose(shown, [[5, 5, 10], [5, 5, 10], [6, 6, 11]], atol=1e-4)


@pytest.mark.parametrize(
    ("spec", "numbers"), [(MANCALA, None), (PIGS["bar:plane"], None), ("connect4", "0=bar:rows 2=mark:plane")]
)
def test_the_kernels_read_numbers_as_the_float_form_does(spec, numbers):
    game = sparring.load_game(spec)
    settings = NetworkSettings(
        kind="sparse", zero_heads=False, numbers=numbers or planned(spec).network.numbers, number_steps=True
    )
    network = build_network(game, ("value",), settings)
    planes = torch.from_numpy(game.observations(random_states(game, 32, 7)))
    wanted = network(planes)["value"].detach()
    assert len(network.rows) > planes[0].numel() + 20
    assert wanted.std() > 0.005
    torch.testing.assert_close(forward_sparsely(network, planes)["value"], wanted, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        make_backend("sparse", network, game)(planes.numpy())["value"], wanted, atol=0.003
    )


@pytest.mark.parametrize(
    "numbers", ["0", "9=mark:plane", "0=cells:0:1:0", "0=bar:rows 0=bar:rows", "0=cells:0:1:9999"]
)
def test_numbers_that_cannot_be_are_refused(numbers):
    settings = NetworkSettings(kind="sparse", numbers=numbers, number_steps=True)
    with pytest.raises(sparring.InputError, match=r"network\.numbers"):
        build_network(sparring.load_game("connect4"), ("value",), settings)
