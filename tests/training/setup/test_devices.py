"""The choice of a device, and its failures. Stand-ins take the place of real accelerators."""

import contextlib
import logging
import shutil

import pytest
import torch
from helpers import metrics, train_tiny

import sparring
from sparring.networks import _devices as devices
from sparring.training import _run, plan
from sparring.training._learning.learner import Learner
from sparring.training._recipe import cuda
from sparring.training._run_setup import set_up_run
from sparring.training._setup import devices as trial
from sparring.training._setup import planning
from sparring.training._setup.precompiling import Precompiler

TWO_RANKS = {"cluster.learners": 2}


@pytest.fixture
def card(monkeypatch):
    """One that PyTorch finds, and has no code for."""
    monkeypatch.setattr(devices, "is_present", lambda device: device != "mps")

    def fail(*arguments, **keywords):
        raise RuntimeError("CUDA error: no kernel image is available\nMore advice.")

    monkeypatch.setattr(torch, "ones", fail)
    devices.fault_of.cache_clear()
    yield
    devices.fault_of.cache_clear()


@pytest.fixture(autouse=True)
def large_card(monkeypatch):
    monkeypatch.setattr(
        planning, "measure_card", lambda game, device, is_timed: cuda.Card(80e9, is_timed * 7e5)
    )


def planned(**given):
    return set_up_run(*plan(("connect4",), None, None, [{"workers": 2, "iterations": 1} | given], None), None)


def test_a_card_that_cannot_run_a_step_is_passed_over_or_refused(card, caplog):
    assert devices.find_device("auto") == "cpu"
    assert "cannot be used (CUDA error: no kernel image is available), so the CPU" in caplog.text
    with pytest.raises(sparring.InputError, match=r"cuda device cannot be used .* use --device cpu"):
        devices.find_device("cuda")
    assert devices.fault_of("meta")


@pytest.mark.parametrize(
    ("device", "seconds", "chosen", "channels"),
    [
        ("cuda", 0.1, "cuda", 128),
        ("cuda", 3.0, "cpu", 32),
        ("cuda", torch.OutOfMemoryError("CUDA out of memory"), "cpu", 32),
        ("mps", 0.1, "mps", 32),
        ("mps", 3.0, "cpu", 32),
    ],
)
def test_auto_takes_a_device_only_if_the_runs_own_step_is_faster(
    monkeypatch, device, seconds, chosen, channels
):
    def seconds_per_sample(setup, on, batch, quiet):
        if on != "cpu" and isinstance(seconds, Exception):
            raise seconds
        return 1.0 if on == "cpu" else seconds

    monkeypatch.setattr(devices, "accelerators", lambda: [device])
    monkeypatch.setattr(devices, "fault_of", lambda device: None)
    monkeypatch.setattr(trial, "seconds_per_sample", seconds_per_sample)
    with contextlib.closing(Precompiler()) as precompiler:
        setup = _run._on_the_faster_device(lambda more: planned(**more), precompiler, None)
        with_ranks = _run._on_the_faster_device(lambda more: planned(**TWO_RANKS, **more), precompiler, None)
    assert with_ranks.settings.device == "cpu"
    assert (setup.settings.device, setup.settings.network.channels) == (chosen, channels)
    assert setup.play_device == ("cuda" if chosen == "cuda" else "cpu")


def test_the_trial_takes_a_real_step_which_a_device_that_cannot_compute_fails(caplog):
    setup = planned(int8=False)
    assert trial.seconds_per_sample(setup, "cpu", 8, contextlib.nullcontext) > 0
    assert (
        not trial.is_faster_than_cpu(setup, "meta", contextlib.nullcontext)
        and "The meta device fails" in caplog.text
    )


def test_a_card_gets_sizes_by_its_memory_and_its_speed(monkeypatch):
    def sizes(game, minutes, card):
        monkeypatch.setattr(planning, "measure_card", lambda *_: card)
        own = plan((game,), None, None, [{"device": "cuda", "workers": 4, "minutes": minutes}], None)[1]
        assert own.network.kind == "resnet" and own.learning.rate < 0.01
        return own.network.blocks, own.network.channels, own.learning.batch_size

    assert sizes("othello", 2, cuda.Card(4e9, 5e4)) == (4, 64, 1024)
    assert sizes("go", 2, cuda.Card(80e9, 7e5)) == (6, 128, 1024)
    assert sizes("go:size=19", 600, cuda.Card(80e9, 1.5e5)) == (20, 256, 512)
    assert sizes("go:size=19", 600, cuda.Card(8e9, 1.5e5)) == (20, 256, 256)
    monkeypatch.setattr(planning, "measure_card", lambda *_: cuda.Card(80e9))
    assert planned(device="cuda", method="td").settings.network.kind == "sparse"
    assert planned(device="cuda", **{"network.channels": 48}).settings.network.channels == 48
    assert planned(device="cuda", speed=1).settings.network.channels == 32
    on_ray = plan(("connect4",), None, None, [{"device": "cuda", "iterations": 1}], None, on_ray=True)[1]
    assert on_ray.network.channels == 32
    assert devices.memory_format_for(planned().networks("cpu")[0], "mps") == torch.contiguous_format


def test_a_card_that_fills_up_gives_one_line_and_a_saved_run(tmp_path, monkeypatch):
    update = Learner.update

    def fail_later(learner, game, batch, stage, *others):
        if (tmp_path / "metrics.jsonl").exists() and len(metrics(tmp_path)) == 3:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB.\nSee the manual.")
        return update(learner, game, batch, stage, *others)

    with monkeypatch.context() as patches, pytest.raises(sparring.TrainingError) as failure:
        patches.setattr(Learner, "update", fail_later)
        train_tiny(tmp_path, iterations=6)
    assert str(failure.value).startswith("the device failed (CUDA out of memory); free its memory")
    assert "\n" not in str(failure.value) and len(metrics(tmp_path)) == 3
    assert sparring.networks.load_agent(tmp_path).description.iterations == 3
    assert sparring.resume(tmp_path).iterations == 6


@pytest.mark.parametrize(
    ("stored", "said"),
    [({"device": "cuda:7"}, "no working cuda:7 device"), ({"backend": "int8"}, "goes on in floats")],
)
def test_a_run_goes_on_where_its_device_or_instructions_are_missing(
    tiny_run, tmp_path, monkeypatch, caplog, stored, said
):
    folder = sparring.training.RunFolder(shutil.copytree(tiny_run.folder, tmp_path / "moved"))
    folder.write_settings(folder.read_settings().model_copy(update=stored))
    before = folder.read_settings()
    monkeypatch.setattr(trial, "IS_FAST", False)
    with caplog.at_level(logging.INFO):
        assert sparring.resume(folder.path, iterations=1).iterations == 4
    assert said in caplog.text and folder.read_settings() == before
