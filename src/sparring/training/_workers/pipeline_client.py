"""A worker's process in a run with a pipeline. It searches, and the run's own process evaluates for it."""

import functools
from collections.abc import Iterator
from multiprocessing.connection import Client, Connection
from typing import Any

import numpy as np

from sparring._support.systems import yield_cores
from sparring.methods import Columns
from sparring.networks import Packed, Packing
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Actor, Weights


class _Remote:
    def __init__(self, connection: Connection, packings: list[Packing]) -> None:
        self._connection = connection
        self.backends = [
            functools.partial(packing.predict, functools.partial(self._answers_to, game))
            for game, packing in enumerate(packings)
        ]

    def _answers_to(self, game: int, parts: list[Packed]) -> list[np.ndarray]:
        self._connection.send((game, parts))
        return self._connection.recv()

    def load(self, weights: Weights) -> None:
        """The pipeline has them already."""


def answers(setup: RunSetup, messages: Iterator[Any]) -> Iterator[Any]:
    """The earlier steps of games in progress stay here, being many times as large as a job's samples."""
    yield_cores()  # all workers wait for the run's own process, so that must not wait for a core
    yield None
    address, key, packings = next(messages)
    actor = Actor(setup, _Remote(Client(address, authkey=key), packings), lambda: False)
    yield None
    steps: dict[tuple[int, int], Columns] = {}
    for job, weights in messages:
        if job.lanes.games and not job.lanes.steps:
            job = job._replace(lanes=job.lanes._replace(steps=steps.pop((job.game, job.group), {})))
        result = actor.play(job, weights)
        steps[job.game, job.group] = result.lanes.steps
        result.lanes = result.lanes._replace(steps={})
        yield result
