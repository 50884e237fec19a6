"""What runs inside Ray's actors."""

import functools
import pickle
import zlib
from typing import Any

import ray
import torch

from sparring._support.machine import keep_freed_memory
from sparring.training._ladder import MatchRunner
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Actor, Weights
from sparring.training._selfplay.replica import Replica
from sparring.training._setup.devices import runs_well
from sparring.training._workers.ranks import Rank, Rendezvous
from sparring.training._workers.shipping import unpack_setup


def to_wire(value: Any) -> bytes:
    """Unfinished games shrink several times over. And Ray's own arrays would arrive read-only."""
    return zlib.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), 1)


def from_wire(data: bytes) -> Any:
    return pickle.loads(zlib.decompress(data))


class RayWorker:
    """One process of the cluster. Its work is "play", "play_match" or "learn"."""

    def __init__(self) -> None:
        keep_freed_memory()
        torch.set_num_threads(1)
        self._device = "cuda" if ray.get_gpu_ids() and torch.cuda.is_available() else "cpu"
        self._weights = Weights(-1, {})

    def prepare(self, work: str, packed: bytes) -> str:
        """Returns the device."""
        setup = self._suited(unpack_setup(packed))
        if work == "play":
            actor = Actor(setup, Replica(setup, self._device), lambda: False)
            actor.warm_up()
            self._work: Any = actor.play
        elif work == "play_match":
            runner = MatchRunner(setup, self._device, 1)
            self._work = functools.partial(runner.play_match, should_stop=lambda: False)
        else:
            self._work = Rank(setup, self._device, 1)
        return self._device

    def work(self, task: bytes, version: int, weights: list[ray.ObjectRef]) -> bytes:
        """The weights come in a list, so that Ray leaves them in its store until they are asked for."""
        if version != self._weights.version:
            arrays = {name: array.copy() for name, array in ray.get(weights[0]).items()}
            self._weights = Weights(version, arrays)
        return to_wire(self._work(from_wire(task), self._weights))

    def learn(self, rendezvous: Rendezvous, rank: int) -> None:
        self._work.serve(rendezvous, rank, ray.util.get_node_ip_address())

    def _suited(self, setup: RunSetup) -> RunSetup:
        """The learner's back end, unless this machine's hardware wants another."""
        settings = setup.settings
        is_alike = settings.device.startswith(self._device)
        is_able = runs_well(settings.backend, self._device)
        return setup if is_alike and is_able else setup.with_settings(backend="auto")
