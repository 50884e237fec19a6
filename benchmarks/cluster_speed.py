"""What Ray costs and gives on this machine, and the quantities that bound a larger cluster."""

import pickle
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from _shared import header, rate, row

import sparring
from sparring.methods import Stage
from sparring.networks import weights_of
from sparring.training._cluster.connection import Connection
from sparring.training._learning.gradients import build_models
from sparring.training._learning.learner import Learner
from sparring.training._persistence.folder import RunFolder
from sparring.training._run_setup import set_up_run
from sparring.training._selfplay.actor import Actor, Weights
from sparring.training._selfplay.replica import Replica
from sparring.training._setup.planning import plan
from sparring.training._state import GameTrainingState

SKIPPED = 3  # iterations in which the workers start
QUIET = {"ladder.share": 0, "backend": "onnx"}


def throughput(scratch, iterations, settings, **arguments):
    """Evaluations a second of wall-clock time, once started."""
    lines = []
    out = tempfile.mkdtemp(dir=scratch)
    sparring.train(
        "connect4",
        iterations=iterations,
        out=out,
        settings=QUIET | settings,
        on_iteration=lines.append,
        **arguments,
    )
    first, last = lines[SKIPPED], lines[-1]
    return (last["evaluations"] - first["evaluations"]) / (last["seconds"] - first["seconds"])


def compare(names, cases, repeats=2):
    """The cases take turns, so that both see the same machine."""
    rates = np.mean([[case() for case in cases] for _ in range(repeats)], axis=0)
    header(*names, "Ratio")
    row(*(f"{own:,.0f}" for own in rates), f"{rates[1] / rates[0]:.2f}")


def costs(scratch, spec, preset, changes):
    """One worker's job and one update, each on one thread, with what passes between them."""
    import ray

    from sparring.training._cluster.ray_worker import from_wire, to_wire

    games, settings = plan((spec,), preset, None, [QUIET | changes | {"workers": 1, "device": "cpu"}], None)
    setup, rng = set_up_run(games, settings, None), np.random.default_rng(0)
    state = GameTrainingState(0, games[0], settings, 1, RunFolder(Path(tempfile.mkdtemp(dir=scratch))))
    networks, replica = setup.networks("cpu"), Replica(setup, "cpu")
    arrays, versions = weights_of(networks[0]), iter(range(1, 10**9))

    def update_weights():
        stored = ray.get(ray.put(arrays))
        replica.load(Weights(next(versions), {name: array.copy() for name, array in stored.items()}))

    update_seconds = 1 / rate(update_weights, seconds=1)
    planes = games[0].observations(games[0].start_states(16))
    evaluations = rate(lambda: replica.backends[0](planes), 16, seconds=1)
    if preset:  # the traffic does not depend on the network, and the paper's would take minutes to play
        small = settings.network.model_copy(update={"blocks": 0, "channels": 4})
        setup = set_up_run(games, settings.model_copy(update={"network": small}), None)
        replica = Replica(setup, "cpu")
    actor, weights = Actor(setup, replica, lambda: False), Weights(0, weights_of(setup.networks("cpu")[0]))
    samples = sent = packed = intake = playing = 0
    for counts in [False] * (2 if preset else 10) + [True] * 4:
        began = time.thread_time()
        task = to_wire(state.job(0, state.lanes[0], Stage(), rng))
        middle = time.thread_time()
        answer = to_wire(actor.play(from_wire(task), weights))
        end = time.thread_time()
        result = from_wire(answer)
        state.store([result], rng)
        if counts:
            intake, playing = intake + middle - began + time.thread_time() - end, playing + end - middle
            samples, sent = samples + result.sample_count, sent + len(task) + len(answer)
            packed += len(pickle.dumps(result.samples))
    whole = set_up_run(games, settings, None)
    with ThreadPoolExecutor(1) as pool:
        learner, first = Learner(build_models(whole, whole.networks("cpu", learners=True)), pool, 1), 0
        size = settings.learning.batch_size
        learnt = rate(
            lambda: learner.update(0, state.samples.batch(first, rng), Stage(), 1e-9, 0), size, seconds=1
        )
    row(
        f"{spec}, {preset or 'recipe'}",
        f"{packed / samples:,.0f}",
        f"{sent / samples:,.0f}",
        f"{samples / intake:,.0f}",
        f"{learnt:,.1f}",
        f"{samples / playing if not preset else evaluations:,.0f}",
        f"{sum(array.nbytes for array in arrays.values()) / 1e6:.2f} MB, {1000 * update_seconds:,.0f} ms",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        throughput(scratch, SKIPPED + 2, {"selfplay.lanes": 8})  # compiles
        compare(
            ("Embedded", "On Ray"),
            [lambda ray=ray: throughput(scratch, 12, {}, workers=2, ray=ray) for ray in (None, "local")],
        )
        alone = {"learning.reuse": 1e-9}
        compare(
            ("Self-play alone, one worker", "Two workers"),
            [
                lambda count=count: throughput(scratch, 14, alone, workers=count, ray="local")
                for count in (1, 2)
            ],
        )
        header(
            "Run",
            "Bytes a sample",
            "On the wire",
            "Intake, samples a second",
            "Learning, samples a second",
            "A worker, samples a second",
            "A weight update",
        )
        torch.set_num_threads(1)
        with Connection("local") as cluster:
            cluster.open(1)
            costs(scratch, "connect4", None, {})
            few = {"selfplay.lanes": 8, "learning.replay_size": 100_000}
            costs(scratch, "go", "paper-klent", few | {"learning.batch_size": 32})
            costs(
                scratch, "go:size=19", "paper-qzero", few | {"learning.batch_size": 2, "selfplay.moves": 400}
            )
