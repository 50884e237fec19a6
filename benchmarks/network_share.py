"""The share of time that methods without search spend outside the network's forward and backward passes.

The loss counts as part of the passes, and the optimiser does not.
"""

import tempfile
import time

import numpy as np
from _shared import Stopwatch, header, row

import sparring
from sparring._support.machine import core_count
from sparring.networks._backends.choice import TorchBackend
from sparring.networks._backends.int8.backend import Int8Backend
from sparring.networks._backends.onnx import OnnxBackend
from sparring.training._learning.gradients import Gradients

METHODS = ("klent", "qzero", "ppo", "dqn")
WARM_UP, TIMED = 6, 6  # iterations


def outside_shares(game, method, watch):
    """Of the processor time used, and of all the cores' time, in which an idle core counts as outside."""
    marks = []

    def mark(_):
        marks.append((sum(watch.laps), time.process_time(), core_count() * time.perf_counter()))

    with tempfile.TemporaryDirectory() as scratch:
        settings = {"ladder.share": 0, "iterations": WARM_UP + TIMED}
        sparring.train(game, method=method, out=scratch, settings=settings, on_iteration=mark)
    in_network, used, available = np.subtract(marks[-1], marks[WARM_UP - 1])
    return f"{1 - in_network / used:.0%} ({1 - in_network / available:.0%})"


if __name__ == "__main__":
    backends = [(backend, "__call__") for backend in (Int8Backend, OnnxBackend, TorchBackend)]
    watch = Stopwatch(*backends, (Gradients, "_of_shard"))
    header("Game", *METHODS)
    for game in ("connect4", "othello:size=6", "go:size=7"):
        row(game, *(outside_shares(game, method, watch) for method in METHODS))
