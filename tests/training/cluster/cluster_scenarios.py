"""Real Ray clusters and real ranks. `test_cluster.py` runs them where nothing can leave the machine."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import TIC_TAC_TOE, assert_same_run, metrics, system_program, train_tiny

import sparring
from sparring import InputError
from sparring.networks._agents.file import load_agent
from sparring.networks._devices import has_fast_bf16

HEAD = "10.9.0.1:6390"  # both nodes' addresses are given to this namespace's loopback device
SPARRING = [sys.executable, "-m", "sparring"]
STUDY = """
games = "connect4"
seeds = 1
iterations = 2
measure = { games = 2, points = 1, opponents = "random" }

[settings]
workers = 1
network = { blocks = 1, channels = 8 }
selfplay = { lanes = 8, moves = 8 }
search.simulations = 6
"""


def neighbours():
    """The other live processes of this namespace."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(OSError, psutil.Error):
            is_here = Path(f"/proc/{process.pid}/ns/net").readlink() == Path("/proc/self/ns/net").readlink()
            found += [process] * (is_here and process.pid != os.getpid() and process.status() != "zombie")
    return found


def actors():
    found = []
    for process in neighbours():
        with contextlib.suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith("ray::RayWorker")
    return found


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return result


def attempts_to_leave():
    """The kernel counts each packet or connection for which it has no route."""
    names, counts = (line.split() for line in Path("/proc/net/snmp").read_text().splitlines()[:2])
    return int(counts[names.index("OutNoRoutes")])


@pytest.fixture(autouse=True)
def sealed_and_left_clean(monkeypatch, tmp_path):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.fail("run this through test_cluster.py")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    yield
    with contextlib.suppress(AssertionError):
        wait_until(lambda: not neighbours(), 20)
    left = {process: process.cmdline() for process in neighbours()}
    for process in left:
        process.kill()
    assert not left
    assert attempts_to_leave() == 0


def listening_addresses():
    return {own.laddr.ip for own in psutil.net_connections("tcp") if own.status == "LISTEN"}


def test_a_private_cluster_gives_the_local_run_though_a_worker_is_killed(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "base_rules.py").write_text(Path(TIC_TAC_TOE).read_text())
    file = tmp_path / "mine" / "game.py"
    file.write_text("import base_rules\n\nclass Mine(base_rules.TicTacToe):\n    name = 'mine'\n")
    games, changes = ["connect4:width=5,height=4", file], {"starts.kind": "gesc", "ladder.share": 0.9}
    local = train_tiny(tmp_path / "local", games, changes, iterations=6)
    addresses = set()

    def meddle(line):
        if line["iteration"] == 2:
            addresses.update(listening_addresses())
            file.parent.rename(tmp_path / "gone")  # the next workers must run copies of their own
            for actor in actors():
                actor.kill()

    run = train_tiny(tmp_path / "ray", games, changes, iterations=6, ray="local", on_iteration=meddle)
    assert_same_run(local.folder, run.folder)
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert len(list((tmp_path / "cache").rglob("*.py"))) == 2


def test_the_sparse_engine_gives_the_local_run_of_a_class_with_chance(tmp_path):
    class Defined(sparring.Rules):  # as in a notebook, where no worker could import it
        name, board_shape, fields = "defined", (1, 1), {"total": "int8"}
        action_count, outcome_count, max_moves, plane_count = 2, 2, 40, 1

        def legal(self, state, mask):
            mask[:] = True

        def play(self, state, action):
            state.total += 1 + action
            state.is_chance = True

        def odds(self, state, weights):
            weights[:] = 1

        def resolve(self, state, outcome):
            state.total += outcome
            state.is_chance = False
            if state.total >= 10:
                state.is_over, state.winner = True, state.to_move
            state.to_move = 1 - state.to_move

        def observe(self, state, planes):
            planes[0] = state.total / 10

    settings = {"selfplay.lanes": 16, "learning.batch_size": 64, "ladder.share": 0}
    arguments = {"method": "td", "iterations": 3, "workers": 1, "settings": settings}
    local = sparring.train(Defined, out=tmp_path / "local", **arguments)
    on_ray = sparring.train(Defined, out=tmp_path / "ray", ray="local", **arguments)
    assert_same_run(local.folder, on_ray.folder)


def test_a_study_plays_on_ray(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    with ThreadPoolExecutor(1) as pool:
        comparison = pool.submit(sparring.compare, study, out=tmp_path / "out", ray="local")
        wait_until(lambda: comparison.done() or actors())
        assert not comparison.done() and comparison.result().finished == 1


@contextlib.contextmanager
def node(*options):
    """Ray's GPUs are only counters, so their shares can be tested without one."""
    options += ("--num-cpus=1", "--num-gpus=1", "--object-store-memory=100000000")
    with subprocess.Popen([*SPARRING, "node", *options], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("--block" in line for line in process.stdout)
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


def test_nodes_come_and_go_and_a_killed_learner_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", "a-token-for-this-test")
    for address in ("10.9.0.1", "10.9.0.2"):
        subprocess.run([system_program("ip"), "address", "add", address, "dev", "lo"], check=True)
    folder = tmp_path / "run"
    train_tiny(
        folder,
        changes={"cluster.asynchronous": True, "checkpoint_seconds": 0, "ladder.share": 0.5},
        workers=1,
    )
    settings = folder / "settings.toml"
    settings.write_text(settings.read_text().replace("worker_gpus = 0.0", "worker_gpus = 0.5"))
    with pytest.raises(InputError, match="nothing answers"):
        sparring.resume(folder, ray=HEAD)

    def lines():
        return (folder / "metrics.jsonl").read_text().count("\n")

    def goes_on():
        reached = lines()
        wait_until(lambda: lines() > reached + 5)

    def actors_of(parent):
        return set(actors()) & set(parent.children(recursive=True))

    with node(
        "--head", "--node-ip-address", "10.9.0.1", "--port=6390", f"--temp-dir={tempfile.mkdtemp()}"
    ) as head:
        learner = subprocess.Popen([*SPARRING, "resume", folder, "--iterations", "100000", "--ray", HEAD])
        goes_on()
        wait_until(lambda: '"ratings"' in (folder / "metrics.jsonl").read_text().split("\n", 4)[-1])
        with node(f"--address={HEAD}", "--node-ip-address=10.9.0.2") as second:
            wait_until(lambda: any("RayWorker.work" in actor.cmdline()[0] for actor in actors_of(second)))
            for process in second.children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    process.kill()
        goes_on()
        learner.send_signal(signal.SIGKILL)
        learner.wait()
        wait_until(lambda: not actors_of(head))

    run = sparring.resume(folder, iterations=2)
    history = metrics(folder)
    assert [line["iteration"] for line in history] == list(range(1, run.iterations + 1))
    assert sum(line["trajectories"] for line in history) == history[-1]["games"]
    assert max(line["weight_age"] for line in history) <= 2


def test_two_ranks_give_the_update_that_one_gives_and_a_lost_one_is_survived(tmp_path, caplog):
    # Rollouts fill the queue, so every update of the first iteration has the same batch in each run.
    changes = {
        "learning": {"prefill_simulations": 5, "optimizer": "sgd", "batch_size": 65, "warmup_steps": 0}
    }
    tolerance = 2e-3 if has_fast_bf16("cpu") else 1e-5  # each shard's gradient is rounded on its own
    one = train_tiny(tmp_path / "one", changes=changes, iterations=1, workers=1)
    changes |= {"cluster.learners": 2}
    for name, ray in (("two", None), ("ray", "local")):
        two = train_tiny(tmp_path / name, changes=changes, iterations=1, workers=1, ray=ray)
        assert metrics(two.folder)[0]["loss"] == pytest.approx(
            metrics(one.folder)[0]["loss"], rel=10 * tolerance
        )
        for key, weight in load_agent(one.agent).weights.items():
            assert weight.any()
            np.testing.assert_allclose(load_agent(two.agent).weights[key], weight, atol=tolerance)

    def kill_the_rank(line):
        if line["iteration"] == 2:
            assert listening_addresses() == {"127.0.0.1"}
            for process in neighbours():
                process.kill()
            # Gloo can miss a death in the middle of a message, and then waits for its timeout.
            wait_until(lambda: not neighbours())
            time.sleep(1)

    arguments = {"method": "qzero", "iterations": 4, "on_iteration": kill_the_rank}
    lines = metrics(train_tiny(tmp_path / "lost", changes={"cluster.learners": 2}, **arguments).folder)
    assert "rank of the learner was lost" in caplog.text and lines[3]["updates"] > lines[1]["updates"]
