"""A researcher's own classes: as subclasses of ours, from a file, in runs and in studies."""

import subprocess
import sys

import numpy as np
import onnx
import pytest
import torch
from helpers import ROOT, metrics, tiny_settings, train_tiny
from scipy.stats import ttest_ind

import sparring
from sparring._support import plugins
from sparring.experiments._intervals import seeds_to_decide
from sparring.experiments._study import read_study
from sparring.experiments._trial import miniature
from sparring.methods import METHODS
from sparring.networks import NETWORKS, ResNet, build_network, load_agent, runs_in_int8
from sparring.search import PUCT, SEARCHES
from sparring.settings import NetworkSettings
from sparring.training import RunFolder, Starts, plan, set_up_run
from sparring.training._selfplay.starts.schemes import STARTS

EXAMPLE = (ROOT / "examples" / "tempered_klent.py").read_text()
SMALL = {"selfplay.lanes": 16, "selfplay.moves": 16, "ladder.share": 0, "learning.batch_size": 64}


@pytest.fixture(autouse=True)
def plugins_end_with_the_test(monkeypatch):
    monkeypatch.setattr(plugins, "loaded", {})


def trained(out, settings):
    return sparring.train("connect4", out=out, settings=SMALL | settings, iterations=2, workers=1)


def assert_same_weights(first, second):
    np.testing.assert_equal(*(load_agent(run.agent).weights for run in (first, second)))


@pytest.mark.parametrize(
    ("registry", "key", "name"),
    [
        (METHODS, "method", "klent"),
        (METHODS, "method", "td"),
        (SEARCHES, "search.kind", "gumbel"),
        (SEARCHES, "search.kind", "alphabeta"),
        (NETWORKS, "network.kind", "resnet"),
        (NETWORKS, "network.kind", "sparse"),
        (NETWORKS, "network.kind", "vit"),
        (STARTS, "starts.kind", "gesc"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_subclass_that_changes_nothing_learns_the_same_weights(tmp_path, registry, key, name):
    registry.register("mine", type("Mine", (registry[name],), {"__module__": __name__}))
    ours, theirs = (trained(tmp_path / own, {key: own}) for own in (name, "mine"))
    assert_same_weights(ours, theirs)
    assert metrics(theirs.folder)[-1]["updates"] and load_agent(theirs.agent).description.code


@pytest.mark.parametrize("change", ["forward", "layer"])
def test_a_network_that_is_changed_does_not_run_on_its_parents_kernels(change):
    class Changed(ResNet):
        def __init__(self, *arguments, **named):
            super().__init__(*arguments, **named)
            if change == "layer":
                self.stem[2] = torch.nn.GELU()

    if change == "forward":
        Changed.forward = lambda self, planes: ResNet.forward(self, -planes)
    sparring.register_network("changed", Changed)
    assert not runs_in_int8(
        build_network(sparring.load_game("connect4"), ("value",), NetworkSettings(kind="changed"))
    )


def test_an_ordinary_module_and_each_kind_of_class_have_settings_of_their_own(tmp_path):
    seen = set()

    class Net(torch.nn.Module):
        class Settings:
            width: int = 4

        def __init__(self, game, heads, settings):
            super().__init__()
            self.conv = torch.nn.Conv2d(game.planes_shape[0], settings.width, 3)
            self.out = torch.nn.Linear(20 * settings.width, 8)

        def forward(self, planes):
            out = self.out(self.conv(planes).view(len(planes), -1))
            return {"policy": out[:, 1:], "value": out[:, 0].tanh()}

    class Fixed(PUCT):
        class Settings:
            column: int = 0

        def answer(self, request):
            seen.add(("search", self.settings.column))
            result = super().answer(request)
            result.actions[self.game.legal_masks(request.states)[:, self.settings.column]] = (
                self.settings.column
            )
            return result

    class Opened(Starts):
        class Settings:
            moves: str = "4"

        def draw(self, count, rng):
            seen.add(("starts", self.settings.moves))
            return np.tile(self.game.position(self.settings.moves).state, (count, 1))

    sparring.register_network("net", Net), sparring.register_search("fixed", Fixed)
    sparring.register_starts("opened", Opened)
    changes = {"network": {"kind": "net", "width": "6"}, "search": {"kind": "fixed", "column": 2}}
    run = train_tiny(tmp_path / "run", changes=changes | {"starts.kind": "opened"})
    assert seen == {("search", 2), ("starts", "4")} and len(load_agent(run.agent).weights["conv.bias"]) == 6
    for options, move in (("", "3"), (",column=5", "6")):
        player = sparring.load_player(f"{run.agent}:search=fixed,simulations=4{options}")
        assert player.choose([player.game.position()]) == [move]
    for wrong, message in (
        ({"network.width": 2.5}, "width should be a valid integer"),
        ({"network.widht": 2}, "did you mean 'network.width'"),
        ({"starts.moves": "1"}, "no use for starts.moves"),
    ):
        with pytest.raises(sparring.InputError, match=message):
            train_tiny(tmp_path / "wrong", changes={"network.kind": "net"} | wrong)


def test_the_commands_take_a_plugin_and_resume_finds_it_again(cli, tmp_path):
    (file := tmp_path / "idea.py").write_text(EXAMPLE)
    small = [word for pair in SMALL.items() for word in ("--set", "{}={}".format(*pair))]
    command = ["train", "connect4", "--method", "tempered", "--iterations", 2, "--workers", 1, *small]
    assert "--plugin" in cli(*command).refusal()
    cli(*command, "--set", "own.power=2", "--plugin", file, "--out", "run", "--json").json()
    assert RunFolder(tmp_path / "run").read_settings().own.power == 2.0

    resume = [sys.executable, "-m", "sparring", "resume", tmp_path / "run", "--iterations", "1"]
    file.write_text(EXAMPLE + "# A comment changes nothing.\n")
    subprocess.run(resume, check=True, capture_output=True)
    assert len(metrics(tmp_path / "run")) == 3
    file.write_text(EXAMPLE.replace("np.sign", "-np.sign"))
    assert "have been edited" in cli(*resume[3:]).refusal()
    file.write_text(EXAMPLE.replace("import Klent", "import Clint"))
    assert "idea.py, line 6: ImportError" in cli("games", "--plugin", file).refusal()


def test_a_study_sweeps_an_own_setting_and_refuses_edited_code(cli, tmp_path):
    (file := tmp_path / "tempered_klent.py").write_text(EXAMPLE)
    (tmp_path / "study.toml").write_text(
        (ROOT / "examples" / "tempered_klent.toml").read_text().replace("0.5", "1")
    )
    changes = SMALL | {
        "iterations": 2,
        "measure.games": 4,
        "measure.points": 1,
        "measure.tournament_games": 0,
    }
    command = ["compare", "study.toml", "--seeds", 2, "--jobs", 1]
    command += [word for pair in changes.items() for word in ("--set", "{}={}".format(*pair))]
    result = cli(*command, "--json").json()
    assert result["finished"] == 6 and result["seeds_needed"].keys() == {
        "Tempered power=1",
        "Tempered power=2",
    }
    names = ("klent", "tempered-power-1", "tempered-power-2")
    plain, same, other = (
        load_agent(tmp_path / "runs/study" / name / "connect4/seed-1").weights for name in names
    )
    np.testing.assert_equal(plain, same)
    assert not np.array_equal(plain["stem.0.weight"], other["stem.0.weight"])
    file.write_text(EXAMPLE.replace("np.sign", "-np.sign"))
    assert "other code" in cli(*command).refusal()


def test_that_many_seeds_decide_a_lead_four_times_in_five():
    rng, seeds = np.random.default_rng(0), seeds_to_decide(5, 6 * 2**0.5)
    first, second = rng.normal(0, 6, (2, seeds, 4000))
    assert (ttest_ind(first + 5, second).pvalue < 0.05).mean() == pytest.approx(0.81, abs=0.03)


@pytest.mark.parametrize(
    "file", sorted((ROOT / "studies" / "paper").glob("*.toml")), ids=lambda file: file.stem
)
def test_each_papers_study_has_a_miniature(file):
    trials = miniature(read_study(file, seeds=1)).trials
    assert 0 < len(trials) <= 8
    for phase in (phase for trial in trials for phase in trial.phases):
        setup = set_up_run(
            *plan(tuple(phase.games), phase.preset, None, [phase.settings], None, allows_unused=True), None
        )
        assert (setup.settings.iterations, setup.settings.network.blocks) == (2, 1)


def test_an_unfinished_game_teaches_its_policy_and_not_its_value(tmp_path):
    changes = {
        "selfplay": {"unfinished": "policy", "moves": 3},
        "starts": {"kind": "initial", "random_moves": 0},
    }
    line = metrics(train_tiny(tmp_path, changes=changes | {"learning.value_lambda": 0}).folder)[-1]
    assert (line["games"], line["samples"], line["value_loss"]) == (
        0,
        3 * 3 * tiny_settings()["selfplay.lanes"],
        0,
    )
    assert line["policy_loss"] > 1


def outside_network(path, softmax):
    """As another program might save one: planes last, one position at a time, and other names."""
    helper, constant = onnx.helper, onnx.numpy_helper.from_array
    nodes = [
        helper.make_node("Flatten", ["board"], ["flat"]),
        helper.make_node("MatMul", ["flat", "zeros"], ["v"]),
        helper.make_node("Add", ["v", "liking"], ["logits"]),
        helper.make_node("Softmax" if softmax else "Identity", ["logits"], ["pi"]),
    ]
    weights = [
        constant(np.zeros((84, 1), "f"), "zeros"),
        constant(np.log([1, 1, 4, 1, 1, 1, 1], dtype="f"), "liking"),
    ]
    board, *outputs = (
        helper.make_tensor_value_info(name, 1, shape)
        for name, shape in (("board", [1, 6, 7, 2]), ("v", [1, 1]), ("pi", [1, 7]))
    )
    graph = helper.make_graph(nodes, "theirs", [board], outputs, weights)
    onnx.save(helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)]), path)
    return path


@pytest.mark.parametrize("softmax", [False, True])
def test_an_outside_network_is_an_opponent(tmp_path, softmax):
    file = outside_network(tmp_path / "theirs.onnx", softmax)
    with pytest.raises(sparring.InputError, match=r"takes \[1, 6, 7, 2\].* the option planes can be .*klent"):
        sparring.load_player(str(file), "connect4")
    player = sparring.load_player(f"{file}:planes=klent,simulations=0", "connect4")
    best = player.analyze([player.game.position("4")] * 3)[2].moves[0]
    assert (best.move, best.probability) == ("3", pytest.approx(0.4))
    assert sparring.match("connect4", f"{file}:planes=klent,simulations=50", "random", games=20).score > 0.8
    file.write_bytes(b"no network")
    with pytest.raises(sparring.InputError, match="cannot run"):
        sparring.load_player(str(file), "connect4")
