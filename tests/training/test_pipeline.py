"""The path that a card takes. The CPU runs all of it but graphs and pinned memory."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import metrics, random_states, scrambled, tiny_settings, train_tiny

import sparring
from sparring.methods import Stage
from sparring.networks import Replayed, build_network, load_agent, make_backend
from sparring.networks._backends import packing, pipeline
from sparring.networks._models.fused import can_fuse
from sparring.search import RMCTS
from sparring.settings import NetworkSettings
from sparring.training import plan, set_up_run
from sparring.training._buffers.choice import buffer_for
from sparring.training._learning.gradients import Gradients, build_models, forward_for
from sparring.training._learning.learner import Learner
from sparring.training._selfplay.actor import Actor, Job, Weights
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.replica import Replica

PIPELINE = {"backend": "pipeline"}


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    return request.param


def network_for(game, device, heads=("policy", "value"), **settings):
    settings = NetworkSettings(**{"blocks": 1, "channels": 16} | settings)
    return scrambled(build_network(game, heads, settings), 0).to(device)


def tolerance(device):
    return 1e-5 if device == "cpu" else 0.1  # a card's trunk is in bfloat16


@pytest.mark.parametrize(
    ("name", "planes", "kind"),
    [("connect4", "default", "resnet"), ("go:size=5", "komi", "resnet"), ("gardner-chess", "default", "vit")],
    ids=["bits", "bits and a number", "numbers"],
)
def test_it_gives_what_the_plain_evaluator_gives(device, name, planes, kind):
    game = sparring.load_game(name).with_planes(planes)
    network = network_for(game, device, kind=kind)
    plain, ours = (make_backend(backend, network, game) for backend in ("torch", "pipeline"))
    for seed, rows in enumerate((1, 37, 9000 if kind == "resnet" else 200)):
        scrambled(network, seed), plain.refresh(), ours.refresh()
        batch = game.observations(random_states(game, rows, 7, seed))
        expected, found = plain(batch), ours(batch)
        for head, outputs in expected.items():
            np.testing.assert_allclose(
                found[head], outputs, atol=tolerance(device) * max(1, np.abs(outputs).max())
            )


class Echo(torch.nn.Module):
    """Its policy is the planes themselves, so that an answer shows whose it is."""

    def __init__(self):
        super().__init__()
        self.one = torch.nn.Parameter(torch.ones(()))

    def forward(self, planes):
        time.sleep(0.001)
        if planes.flatten(1).all(1).any():
            raise RuntimeError("CUDA error: a test's own")
        return {"policy": planes.flatten(1) * self.one}


def test_no_request_is_lost_or_swapped_among_16_workers_while_the_weights_change(device, monkeypatch):
    monkeypatch.setattr(packing, "_MOST_CELLS", 64 * 42)
    game = sparring.load_game("connect4")
    backend = make_backend("pipeline", Echo().to(device), game)

    def ask(seed):
        rng = np.random.default_rng(seed)
        for call in range(40):
            planes = rng.integers(2, size=(rng.choice([1, 2, 5, 9, 9, 100]), *game.planes_shape)).astype("f")
            assert np.array_equal(backend(planes)["policy"], planes.reshape(len(planes), -1))
            if call == 2 * seed:
                backend.refresh()

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(ask, range(16), timeout=120))
    assert backend.batches < 0.8 * 16 * 40  # requests have shared their batches


def test_a_failure_reaches_all_of_its_batch_and_leaves_nobody_waiting():
    game = sparring.load_game("connect4")
    backend = make_backend("pipeline", Echo(), game)
    with ThreadPoolExecutor(16) as pool:
        calls = [pool.submit(backend, np.full((3, *game.planes_shape), n % 8 == 7, "f")) for n in range(64)]
        failures = [call.exception(timeout=60) for call in calls]
    assert all("a test's own" in str(failure) for failure in failures[7::8])
    assert not backend(np.zeros((1, *game.planes_shape), "f"))["policy"].any()


def test_one_rmcts_search_sends_each_level_as_one_batch(device):
    game = sparring.load_game("othello")
    backend = make_backend("pipeline", network_for(game, device, zero_heads=False), game)
    search = RMCTS(game, lambda planes, legal: (0 * legal, backend(planes)["value"]))
    search.run(game.start_states(1), simulations=2048, rng=np.random.default_rng(0))
    assert search.evaluations > 2000 and backend.batches <= 8


def setup_for(name, device, changes):
    given = tiny_settings(changes) | {"device": device, "speed": 1, "workers": 1}
    return set_up_run(*plan((name,), None, None, [given], None), None)


def samples_of(setup):
    weights = Weights(0, sparring.training._run_setup.playing_weights(setup.networks("cpu")[0]))
    game, rng = setup.games[0], np.random.default_rng(0)
    job = Job(0, 0, 16, Lanes(), game.pack(game.start_states(1)), Stage(), rng)
    return Actor(setup, Replica(setup, "cpu"), lambda: False).play(job, weights).samples


@pytest.mark.parametrize("fits", [True, False])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("go:size=5", {"method": "gumbel"}),
        ("connect4", {"method": "gumbel", "learning.policy_entries": 3}),
        ("go:size=5", {"method": "qzero", "network.planes": "qzero", "learning.replay_on_disk": False}),
        ("gardner-chess", {"method": "klent"}),
    ],
    ids=["endings and a number", "few entries", "two bits and a next", "on policy"],
)
def test_batches_on_the_device_are_those_of_the_host(tmp_path, device, name, changes, fits):
    setup = setup_for(name, device, changes | {"selfplay.moves": 60, "search.simulations": 2})
    parts, batches = samples_of(setup), []
    for backend in ("torch", "pipeline"):
        settings = setup.with_settings(backend=backend).settings
        buffer = buffer_for(setup.games[0], settings, tmp_path, share=1 if fits else 1e-9)
        buffer.add(parts, 0, np.random.default_rng(0))
        batches.append([buffer.batch(0, np.random.default_rng(seed)) for seed in range(4)][2])  # a replay
    assert batches[0].keys() == batches[1].keys()
    assert not fits or batches[1]["planes"].device.type == device
    for key, column in batches[0].items():
        np.testing.assert_array_equal(torch.as_tensor(batches[1][key]).cpu(), column, key, strict=True)


def test_a_batch_in_parts_gives_the_same_gradients(tmp_path, device):
    results = []
    for part in (0, 7):
        setup = setup_for(
            "connect4", device, {"learning.micro_batch": part, "selfplay.moves": 40, "int8": False}
        )
        buffer = buffer_for(setup.games[0], setup.settings, tmp_path, 1)
        buffer.add(samples_of(setup), 0, np.random.default_rng(0))
        network, seen = scrambled(setup.networks(device, learners=True)[0], 0), []
        network.register_forward_pre_hook(lambda _, given, seen=seen: seen.append(len(given[0])))
        gradients = Gradients(build_models(setup, [network]), None, 1)
        results.append(gradients(0, buffer.batch(0, np.random.default_rng(0)), Stage(), 0, 64))
        assert max(seen) == (part or 64) and sum(seen) == 64
    torch.testing.assert_close(*results, atol=0.02 if device == "cuda" else 1e-3, rtol=0.05)


def relative_error(found, expected):
    found, expected = (torch.cat([own.flatten().cpu() for own in each]) for each in (found, expected))
    return ((found - expected).norm() / expected.norm()).item()


@pytest.mark.gpu
def test_fused_kernels_give_the_outputs_and_gradients_of_float32():
    game = sparring.load_game("go:size=5").with_planes("komi")
    planes, results = torch.from_numpy(game.observations(random_states(game, 200, 7))), []
    for device in ("cuda", "cpu"):
        network = network_for(game, device, blocks=2, pooled_blocks=1)
        with torch.autocast("cuda", torch.bfloat16):
            assert can_fuse(planes.to(device), 16) == (device == "cuda")
            outputs = list(network(planes.to(device)).values())
        total = sum(output.square().mean() for output in outputs)
        results.append([*outputs, *torch.autograd.grad(total, list(network.parameters()))])
    assert max(relative_error([found], [expected]) for found, expected in zip(*results, strict=True)) < 0.1


@pytest.mark.gpu
@pytest.mark.parametrize(
    "changes", [{"network.pooled_blocks": 1}, {"network.norm": "batch"}, {"network.kind": "vit"}], ids=str
)
def test_replayed_updates_are_those_that_python_launches(tmp_path, monkeypatch, changes):
    setup = setup_for("connect4", "cuda", changes | {"learning.optimizer": "muon", "selfplay.moves": 40})
    buffer, moved = buffer_for(setup.games[0], setup.settings, tmp_path, 1), []
    buffer.add(samples_of(setup), 0, np.random.default_rng(0))
    for is_replayed in (True, False):
        network = scrambled(setup.networks("cuda", learners=True)[0], 0)
        before = [parameter.detach().clone() for parameter in network.parameters()]
        learner = Learner(build_models(setup, [network]), None, 1)
        if not is_replayed:
            learner.gradients._recorder = None
            monkeypatch.setattr(Replayed, "__call__", lambda _, work, inputs: work(inputs))
        for update in range(8):
            batch = buffer.batch(update, np.random.default_rng(update))
            learner.update(0, batch, Stage(), 1e-4 * (1 + update), 0)
            if update == 4:
                learner.forget_moments()
        assert bool(learner.gradients._passes) == is_replayed
        moved.append([now.detach() - old for now, old in zip(network.parameters(), before, strict=True)])
    assert relative_error(*moved) < 0.1


def test_workers_in_processes_play_the_games_of_threads(tmp_path, monkeypatch):
    """Games outlast an iteration here, so their earlier steps must be kept."""
    monkeypatch.setattr("sparring.training._loop.scheduled_rate", lambda *_: 0.0)
    counts = []
    for backend in ("pipeline", "torch"):
        changes = {"backend": backend, "selfplay.moves": 4, "ladder.share": 0}
        train_tiny(tmp_path / backend, changes=changes, iterations=8, workers=3, device="cpu")
        lines = metrics(tmp_path / backend)
        counts.append([(line["samples"], line["games"], line["evaluations"]) for line in lines])
    assert counts[0] == counts[1] and counts[0][-1][0] > 100


def test_a_workers_process_starts_without_pytorch():
    modules = ", ".join(
        f"sparring.training._workers.{name}" for name in ("pipeline_client", "worker_process")
    )
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; sys.exit('torch' in sys.modules)"], check=True
    )


@pytest.mark.parametrize("kind", ["resnet", "vit", "sparse"])
def test_heads_tell_close_values_apart_beside_a_narrow_trunk(monkeypatch, kind):
    """Near 8, bfloat16 has steps of 0.06."""
    game = sparring.load_game("connect4")
    network = network_for(game, "cpu", ("action_values",), kind=kind)
    [*network.heads.parameters()][-1].data += 8
    planes = game.observations(random_states(game, 50, 6))
    with torch.autocast("cpu", torch.bfloat16), torch.no_grad():
        learnt = network(torch.from_numpy(planes))["action_values"]
    for values in (
        learnt,
        torch.from_numpy(make_backend("torch-bf16", network, game)(planes)["action_values"]),
    ):
        assert values.mean() > 4 and (values != values.bfloat16()).float().mean() > 0.9
    assert (
        forward_for(network, False)(network, torch.from_numpy(planes))["action_values"].dtype == torch.float32
    )


@pytest.mark.learns
@pytest.mark.parametrize(
    "changes", [{"method": "klent"}, {"cluster.asynchronous": True}], ids=["in turn", "at once"]
)
def test_it_learns_and_goes_on_after_a_signal(tmp_path, device, changes):
    def stop(line):
        if line["iteration"] == 15:
            signal.raise_signal(signal.SIGINT)

    game, before = "dots-and-boxes:width=2,height=2", threading.active_count()
    changes = PIPELINE | changes | {"network.channels": 16, "selfplay.lanes": 128, "learning.batch_size": 128}
    with pytest.raises(sparring.TrainingInterrupted):
        train_tiny(
            tmp_path,
            game,
            # A card's own rate is for its wide networks.
            changes | {"learning.replay_size": 5000, "learning.reuse": 1, "learning.rate": 0.012},
            iterations=30,
            workers=4,
            device=device,
            on_iteration=stop,
        )
    assert threading.active_count() <= before and load_agent(tmp_path).description.iterations == 15
    assert sparring.resume(tmp_path).iterations == len(metrics(tmp_path)) == 30
    assert sparring.match(game, f"{tmp_path}:simulations=0,device={device}", "random", games=200).score > 0.75


@pytest.mark.parametrize("is_asynchronous", [False, True])
def test_a_card_that_fails_in_self_play_stops_the_run_and_saves_it(tmp_path, monkeypatch, is_asynchronous):
    def fail_from_now(line):
        if line["iteration"] == 2:
            monkeypatch.setattr(pipeline._Buffer, "run", fail)

    def fail(*_):
        raise RuntimeError("CUDA error: an illegal memory access")

    changes = PIPELINE | {"cluster.asynchronous": is_asynchronous}
    with pytest.raises(sparring.TrainingError, match=r"the device failed \(CUDA error"):
        train_tiny(tmp_path, changes=changes, iterations=50, workers=16, on_iteration=fail_from_now)
    assert load_agent(tmp_path).description.iterations == len(metrics(tmp_path)) >= 2


def test_a_loss_that_is_no_number_is_noticed_without_waiting_for_each(tmp_path):
    with pytest.raises(sparring.TrainingError, match=r"the loss is|not a number"):
        train_tiny(
            tmp_path, changes=PIPELINE | {"learning.rate": 1e12, "learning.optimizer": "sgd"}, iterations=9
        )
