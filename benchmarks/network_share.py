"""The share of all cores' time that methods without search spend outside the network's passes.

Idle cores count as outside, and so does the optimiser. The loss is part of the forward pass.
"""

import tempfile
import time

from _shared import Stopwatch, header, row

import sparring
from sparring._support.machine import core_count
from sparring.networks._inference import TorchBackend
from sparring.networks._onnx import OnnxBackend
from sparring.training._learner import Learner

METHODS = ("klent", "qzero", "ppo", "dqn")
WARM_UP, TIMED = 12, 20  # iterations


def outside_share(game, method, watch):
    marks = []
    with tempfile.TemporaryDirectory() as scratch:
        sparring.train(
            game,
            method=method,
            iterations=WARM_UP + TIMED,
            out=scratch,
            settings={"ladder.share": 0},
            on_iteration=lambda _: marks.append((time.perf_counter(), sum(watch.laps))),
        )
    (began, before), (ended, after) = marks[WARM_UP - 1], marks[-1]
    return 1 - (after - before) / (core_count() * (ended - began))


if __name__ == "__main__":
    watch = Stopwatch((TorchBackend, "__call__"), (OnnxBackend, "__call__"), (Learner, "_gradients"))
    header("Game", *METHODS)
    for game in ("connect4", "othello:size=6", "go:size=7"):
        row(game, *(f"{outside_share(game, method, watch):.1%}" for method in METHODS))
