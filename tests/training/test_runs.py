"""Whole runs: learning, resuming, and every way to be stopped."""

import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import (
    FIXTURES,
    GAMES,
    MANCALA,
    assert_same_run,
    metrics,
    not_on_windows,
    random_states,
    tiny_settings,
    train_tiny,
)

import sparring
from sparring import InputError, TrainingError, TrainingInterrupted
from sparring.networks._agents.file import load_agent
from sparring.training._learning.learner import Learner
from sparring.training._persistence.folder import RunFolder
from sparring.training._selfplay.play import SelfPlay

EVERYTHING = {
    "method": "alphazero",
    "starts.kind": "gesr",
    "starts.game_branches": True,
    "starts.position_branches": True,
    "selfplay.full_search_probability": 0.7,
    "selfplay.cutoff_probability": 0.5,
    "selfplay.cutoff_value": 0.5,
    "selfplay.count_states": True,
    "search.forced_playouts": 2,
    "network.norm": "batch",
    "learning.optimizer": "sgd",
    "backend": "torch",
}


@pytest.mark.learns
def test_connect4_is_learnt(tmp_path):
    run = sparring.train("connect4", iterations=12, out=tmp_path / "run", workers=2)
    first, last = (
        f"{path}:simulations=0" for path in (tmp_path / "run/agents/000001.safetensors", run.agent)
    )
    assert sparring.match("connect4", last, first, games=200).score > 0.75
    assert sparring.match("connect4", last, "random", games=200).score > 0.9


@pytest.mark.parametrize("method", ["alphazero", "gumbel", "rmcts"])
@pytest.mark.learns
def test_each_method_learns_a_game_with_extra_turns_from_its_margin(tmp_path, method):
    game = "dots-and-boxes:width=2,height=2"
    changes = {
        "reward": "margin",
        "selfplay.lanes": 128,
        "search.simulations": 16,
        "learning.replay_size": 5000,
    }
    changes |= {"network.channels": 16, "learning.rate": 0.015}
    run = train_tiny(tmp_path / "run", game, changes, method=method, iterations=10)
    assert load_agent(run.agent).description.games[0].reward == "margin"
    assert sparring.match(game, f"{run.agent}:simulations=0", "random", games=200).score > 0.75


@pytest.mark.parametrize("game", [*GAMES[1:], MANCALA])
def test_every_game_trains_and_its_agent_holds_what_was_learnt(tmp_path, game):
    """A new network's heads are silent: it gives each position the value 0, and all moves the same chance."""
    changes = {"selfplay.lanes": 4, "selfplay.moves": 130, "search.simulations": 2}
    run = train_tiny(tmp_path / "run", game, changes, iterations=2)
    player = sparring.load_player(f"{run.agent}:simulations=0", game)
    positions = [sparring.Position(player.game, state) for state in random_states(player.game, 8, 5)]
    for position, analysis in zip(positions, player.analyze(positions), strict=True):
        chances = {move.move: move.probability for move in analysis.moves}
        assert chances.keys() == set(position.legal_moves()) and sum(chances.values()) == pytest.approx(
            1, abs=1e-3
        )
        assert analysis.value != 0 and len(set(chances.values())) >= min(2, len(chances))


@pytest.mark.parametrize("preset", ["rmcts", "geve", "gevc", "gesr", "gesc"])
def test_presets_train_with_their_sizes_reduced(tmp_path, preset):
    game = "othello:size=4" if preset == "rmcts" else "connect4"
    run = train_tiny(tmp_path / "run", game, preset=f"paper-{preset}", iterations=4)
    assert np.isfinite(metrics(run.folder)[-1]["loss"])
    assert load_agent(run.agent).description.games[0].reward == ("margin" if preset == "rmcts" else "outcome")


QZERO = {"method": "qzero", "qzero.final_alpha": 0.1, "qzero.ignition_updates": 4, "history.every": 1}
RESUMED = {"recipe": {}, "everything": EVERYTHING, "qzero": QZERO, "klent": {"method": "klent"}}
RESUMED["adamw"] = {"learning.optimizer": "adamw", "learning.replay_epochs": 1.5}


@pytest.fixture(scope="module", params=RESUMED.values(), ids=RESUMED)
def changes_and_unbroken_run(request, tmp_path_factory):
    rated = request.param | {"ladder.share": 0.5}
    return request.param, train_tiny(tmp_path_factory.mktemp("unbroken"), changes=rated, iterations=6, seed=3)


@pytest.mark.parametrize(("owner", "name", "call"), [(SelfPlay, "_move", 52), (Learner, "update", 9)])
def test_an_interrupted_run_equals_an_unbroken_one(
    tmp_path, monkeypatch, changes_and_unbroken_run, owner, name, call
):
    changes, unbroken = changes_and_unbroken_run
    original, calls = getattr(owner, name), iter(range(10**9))

    def interrupting(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.2)  # for the main thread to notice
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupting)
    with pytest.raises(TrainingInterrupted) as stop:
        train_tiny(tmp_path / "broken", changes=changes, iterations=6, seed=3)
    assert 0 < stop.value.run.iterations < 6
    resumed = sparring.resume(tmp_path / "broken")
    assert (resumed.iterations, resumed.evaluations, resumed.simulator_steps) == (
        6,
        unbroken.evaluations,
        unbroken.simulator_steps,
    )
    assert_same_run(unbroken.folder, resumed.folder)


def test_another_seed_gives_another_run(tiny_run, tmp_path):
    assert train_tiny(tmp_path / "run", seed=1).agent.read_bytes() != tiny_run.agent.read_bytes()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("SIGTERM", "alphazero"),
        pytest.param("SIGKILL", "alphazero", marks=pytest.mark.slow),
        ("SIGKILL", "qzero"),
    ],
)
@not_on_windows
def test_a_killed_process_resumes_exactly(tmp_path, name, method):
    changes = {"checkpoint_seconds": 0, "method": method}
    settings = [word for key, value in tiny_settings(changes).items() for word in ("--set", f"{key}={value}")]
    command = [sys.executable, "-m", "sparring", "train", "connect4", "--iterations", "24", "--workers", "2"]
    with subprocess.Popen(
        [*command, "--out", tmp_path / "run", *settings], stdout=subprocess.PIPE, text=True
    ) as process:
        while not (tmp_path / "run/agents/000003.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.005)
        with pytest.raises(InputError, match="another process"):
            sparring.resume(tmp_path / "run")
        process.send_signal(getattr(signal, name))
        assert ("resume" in process.communicate()[0]) == (name == "SIGTERM")
    with (tmp_path / "run/metrics.jsonl").open("a") as file:
        file.write('{"cut short')
    assert sparring.resume(tmp_path / "run").iterations == 24
    assert_same_run(
        tmp_path / "run", train_tiny(tmp_path / "unbroken", changes=changes, iterations=24).folder
    )
    assert len(list((tmp_path / "run/agents").iterdir())) == 20


@pytest.fixture
def run_copy(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.folder, tmp_path / "copy")


def test_a_full_disk_keeps_the_last_checkpoint(run_copy):
    resource = pytest.importorskip("resource")
    before, limits = (
        (run_copy / "checkpoint.safetensors").read_bytes(),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(TrainingError, match=r"cannot write.*checkpoint is kept"):
            sparring.resume(run_copy, iterations=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (run_copy / "checkpoint.safetensors").read_bytes() == before
    assert sparring.resume(run_copy, iterations=2).iterations == len(metrics(run_copy)) == 5


def test_a_nan_stops_the_run_and_keeps_the_last_good_checkpoint(run_copy, monkeypatch):
    before, update = (run_copy / "agent.safetensors").read_bytes(), Learner.update
    monkeypatch.setattr(Learner, "update", lambda *arguments: update(*arguments[:-2], 1e30, 0))
    with pytest.raises(TrainingError, match=r"the loss is (nan|inf).*checkpoint is kept"):
        sparring.resume(run_copy, iterations=3)
    assert (run_copy / "agent.safetensors").read_bytes() == before


def test_train_never_overwrites(run_copy, tmp_path, monkeypatch):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "mine.txt").write_text("mine")
    for out in (run_copy, tmp_path / "notes", tmp_path / "notes" / "mine.txt"):
        with pytest.raises(InputError, match="choose another --out"):
            train_tiny(out)
    monkeypatch.chdir(tmp_path)
    assert [train_tiny(None, iterations=1).folder.name for _ in range(2)] == ["connect4", "connect4-2"]


def test_resume_adds_to_the_budget_and_refuses_a_changed_shape(run_copy):
    assert sparring.resume(run_copy).iterations == 3
    assert sparring.resume(run_copy, iterations=2).iterations == 5
    settings = run_copy / "settings.toml"
    settings.write_text(settings.read_text().replace("replay_size = 300", "replay_size = 400"))
    with pytest.raises(InputError, match=r"learning\.replay_size cannot change"):
        sparring.resume(run_copy, iterations=1)


# The second keeps its replay on disk, and the third has several games.
@pytest.mark.parametrize("name", ["run-v1", "run-v1-qzero", "run-v2", "run-v2-sparse"])
def test_a_stored_run_folder_resumes(tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    before = metrics(folder)
    run = sparring.resume(folder, iterations=1)
    assert metrics(folder)[:-1] == before and run.iterations == len(before) + 1
    assert metrics(folder)[-1]["samples"] > before[-1]["samples"] > 0


def test_from_starts_with_an_agents_weights(tiny_run, tmp_path):
    run = train_tiny(
        tmp_path / "run", changes={"learning.rate": 1e-12}, from_agent=tiny_run.folder, seed=9, iterations=1
    )
    for name, weight in load_agent(run.agent).weights.items():
        assert np.allclose(weight, load_agent(tiny_run.agent).weights[name], atol=1e-8)


def test_the_run_records_its_work_and_its_back_end(tmp_path):
    tiny_run = train_tiny(tmp_path / "run", changes={"backend": "auto"})
    lines, settings = metrics(tiny_run.folder), RunFolder(tiny_run.folder).read_settings()
    assert (
        settings.backend == "onnx"
        and settings.device != "auto"
        and (settings.workers, settings.iterations) == (2, 3)
    )
    assert 0 < lines[0]["evaluations"] < lines[-1]["evaluations"] == tiny_run.evaluations <= 3 * 16 * 8 * 7
    assert tiny_run.simulator_steps > tiny_run.evaluations
    assert sum(line["trajectories"] for line in lines) == lines[-1]["games"] > 0


def test_budgets_of_evaluations_and_of_time(tmp_path):
    run = train_tiny(tmp_path / "a", changes={"evaluations": 3000}, iterations=None)
    lines = metrics(run.folder)
    assert lines[-2]["evaluations"] < 3000 <= run.evaluations
    assert train_tiny(tmp_path / "b", iterations=None, minutes=1e-6).iterations == 1


def test_the_rate_falls_to_the_end_of_the_budget(tmp_path):
    changes = {"learning.rate": 1e-3, "learning.final_rate_fraction": 0, "learning.decay_fraction": 0.5}
    changes |= {"learning.warmup_steps": 0, "selfplay.moves": 45}
    run = train_tiny(tmp_path / "run", changes=changes, iterations=4)
    assert [line["learning_rate"] for line in metrics(run.folder)] == pytest.approx(
        [1e-3, 1e-3, 7.5e-4, 2.5e-4]
    )


def test_a_game_with_no_baseline_is_rated_against_rollout_search(tmp_path):
    changes = {"ladder.share": 0.9, "ladder.games": 4, "ladder.simulations": 0}
    lines = metrics(train_tiny(tmp_path / "run", MANCALA, changes, iterations=12).folder)
    ratings = [rating for line in lines for rating in line.get("ratings", ())]
    assert ratings[0]["opponent"] == "solver:simulations=10" and all(
        0 <= rating["score"] <= 1 for rating in ratings
    )
    json.dumps(ratings, allow_nan=False)


@pytest.mark.parametrize(
    "changes",
    [
        {"learning.replay_size": 1, "starts.archive_size": 1},
        {"learning.batch_size": 1, "learning.reuse": 0.1, "network.norm": "batch", "network.blocks": 0},
        {"search.simulations": 1, "method": "rmcts"},
        {"search.simulations": 1, "method": "alphazero"},
        {"selfplay.lanes": 1, "selfplay.moves": 20, "search.simulations": 1},
    ],
)
def test_small_settings_work(tmp_path, changes):
    assert metrics(train_tiny(tmp_path / "run", changes=changes).folder)[-1]["updates"] > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"starts.kind": "gevx"}, "did you mean 'gev"),
        ({"learning.replay_size": 10**10}, "GB of memory.*learning.replay_size"),
        ({"selfplay.lanes": 10**6, "selfplay.moves": 10**6}, "GB of memory.*selfplay.lanes"),
        ({"network.channels": 4096, "network.blocks": 100}, "GB of memory"),
        ({"reward": "margin"}, "no margin"),
        ({"method": "gumble"}, "did you mean 'gumbel'"),
        ({"network.kind": "resnt"}, "did you mean 'resnet'"),
        ({"network.planes": "qzero"}, "unknown planes"),
        ({"device": "cuda:99"}, "finds no cuda:99"),
        ({"method": "gumbel", "search.forced_playouts": 2}, "PUCT"),
        ({"starts.kind": "gevc", "starts.policy_openings": True}, "both choose"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        train_tiny(tmp_path / "run", changes=changes)
    assert not (tmp_path / "run").exists()
