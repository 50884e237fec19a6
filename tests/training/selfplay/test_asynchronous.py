import math
import signal
import threading
import time

import pytest
import torch
from helpers import metrics, tiny_settings, train_tiny

import sparring
from sparring import TrainingError, TrainingInterrupted
from sparring.methods._alphazero import AlphaZero
from sparring.training._learning.gradients import Gradients, build_models
from sparring.training._learning.learner import Learner
from sparring.training._run_setup import set_up_run
from sparring.training._selfplay.actor import Actor
from sparring.training._setup.planning import plan

ASYNCHRONOUS = {"cluster.asynchronous": True}


@pytest.fixture
def jobs(monkeypatch):
    """Each finished job's version of the weights, and its games."""
    done, play = [], Actor.play

    def recording(actor, job, weights):
        result = play(actor, job, weights)
        done.append((weights.version, result.games))
        return result

    monkeypatch.setattr(Actor, "play", recording)
    return done


@pytest.mark.parametrize("max_age", [0, 1, 3])
def test_a_slow_learner_holds_the_workers_back(tmp_path, monkeypatch, jobs, max_age):
    update, ahead, threads = Learner.update, [], threading.active_count()
    monkeypatch.setattr(Learner, "update", lambda *arguments: time.sleep(0.02) or update(*arguments))
    run = train_tiny(
        tmp_path / "run",
        changes=ASYNCHRONOUS | {"cluster.max_age": max_age},
        iterations=12,
        on_iteration=lambda line: ahead.append(len(jobs) - 2 * line["iteration"]),
    )
    lines = metrics(run.folder)
    assert max(ahead) <= 2 * max_age and (max(ahead) > 0) == (max_age > 0)
    assert min(1, max_age) <= max(line["weight_age"] for line in lines) <= max_age
    assert all(line["updates"] == math.ceil(2 * line["samples"] / 64) for line in lines)
    assert 0 < lines[-1]["games"] <= sum(games for _, games in jobs)
    assert threading.active_count() <= threads


def test_the_learner_waits_for_a_straggler(tmp_path, monkeypatch):
    play = Actor.play

    def straggling(actor, job, weights):
        time.sleep(0.5 * (job.lane_count == 8))
        return play(actor, job, weights)

    monkeypatch.setattr(Actor, "play", straggling)
    monkeypatch.setattr("sparring.training._run_setup.core_count", lambda: 2)
    run = train_tiny(tmp_path / "run", changes=ASYNCHRONOUS | {"selfplay.lanes": 17}, iterations=8)
    assert max(line["weight_age"] for line in metrics(run.folder)) == 2


@pytest.mark.parametrize("method", ["klent", "ppo"])
def test_on_policy_methods_stay_on_policy(tmp_path, jobs, method):
    run = train_tiny(tmp_path / "run", changes=ASYNCHRONOUS, method=method, iterations=4)
    assert [version for version, _ in jobs] == [0, 0, 1, 1, 2, 2, 3, 3]
    assert {line["weight_age"] for line in metrics(run.folder)} == {0}


@pytest.mark.learns
def test_it_learns_and_is_rated_meanwhile(tmp_path):
    run = sparring.train(
        "connect4",
        iterations=24,
        out=tmp_path / "run",
        workers=2,
        settings=ASYNCHRONOUS | {"selfplay.lanes": 128, "selfplay.moves": 6},
    )
    assert sparring.match("connect4", f"{run.agent}:simulations=0", "random", games=200).score > 0.8
    assert any("ratings" in line for line in metrics(run.folder))


def test_an_interrupted_run_on_several_games_resumes_and_counts_nothing_twice(tmp_path):
    def interrupt(line):
        if line["iteration"] == 3:
            signal.raise_signal(signal.SIGINT)

    games = ["connect4:width=5,height=4", "othello:size=4"]
    with pytest.raises(TrainingInterrupted):
        train_tiny(
            tmp_path / "run", games, ASYNCHRONOUS, method="qzero", iterations=8, on_iteration=interrupt
        )
    lines = metrics(sparring.resume(tmp_path / "run").folder)
    assert len(lines) == 8 and sum(line["trajectories"] for line in lines) == lines[-1]["games"]
    assert all(own["updates"] for own in lines[-1]["by_game"].values())


def test_a_run_moves_to_other_workers_and_lanes(tmp_path):
    first = train_tiny(tmp_path / "run", ["othello:size=4", "othello:size=6"])
    file = first.folder / "settings.toml"
    file.write_text(
        file.read_text().replace("workers = 2", "workers = 3").replace("lanes = 16", "lanes = 40")
    )
    lines = metrics(sparring.resume(first.folder, iterations=3).folder)
    assert lines[-1]["evaluations"] > 2.5 * first.evaluations and lines[-1]["samples"] > lines[2]["samples"]


def test_a_loss_predicts_with_the_weights_that_played(tmp_path):
    seen = []

    class Peeking(AlphaZero):
        def loss(self, network, batch):
            seen.append(self.predict(self.game.observations(self.game.start_states(1)))["value"].item())
            return super().loss(network, batch)

    sparring.register_method("peeking", Peeking)
    run = train_tiny(tmp_path / "run", changes={"selfplay.moves": 30}, method="peeking", workers=1)
    assert len(seen) > 10 and len(set(seen)) == run.iterations


def test_a_workers_failure_stops_the_run(tmp_path, monkeypatch):
    def failing(actor, job, weights):
        raise sparring.EvaluatorError("not a number")

    monkeypatch.setattr(Actor, "play", failing)
    with pytest.raises(TrainingError, match="not a number"):
        train_tiny(tmp_path / "run", changes=ASYNCHRONOUS)


@pytest.mark.parametrize("kind", ["resnet", "vit", "vid", "vda"])
def test_every_tensor_follows_the_network_to_its_device(kind):
    """PyTorch's `meta` device computes nothing, and refuses a tensor left on the CPU as a GPU does."""
    games, settings = plan(
        ("othello:size=4", "othello:size=6"),
        None,
        None,
        [tiny_settings({"network.kind": kind, "method": "qzero"})],
        None,
    )
    setup = set_up_run(games, settings, None)
    models = build_models(setup, setup.networks("meta"))
    for game, (network, target, _) in zip(games, models, strict=True):
        assert {
            tensor.device.type for own in (network, target) for tensor in (*own.parameters(), *own.buffers())
        } == {"meta"}
        outputs = network.train()(torch.zeros(3, *game.planes_shape, device="meta"))
        gradients = torch.autograd.grad(outputs["action_values"].sum(), Gradients(models, None, 2).parameters)
        assert {gradient.device.type for gradient in gradients} == {"meta"}
