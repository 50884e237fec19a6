"""What runs inside Ray's actors."""

import dataclasses
import functools
import pickle
import zlib
from typing import Any

import ray
import torch

from sparring._support.byte_vectors import AVAILABLE
from sparring._support.machine import keep_freed_memory
from sparring.networks import has_fast_bf16
from sparring.training._cluster.ranks import Meeting, Rank
from sparring.training._cluster.shipping import unpack_lineup
from sparring.training._monitoring.ladder import Examiner
from sparring.training._selfplay.actor import Actor, Replica, Weights
from sparring.training._setup.lineup import Lineup


def to_wire(value: Any) -> bytes:
    """Unfinished games shrink several times over. And Ray's own arrays would arrive read-only."""
    return zlib.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), 1)


def from_wire(data: bytes) -> Any:
    return pickle.loads(zlib.decompress(data))


class Station:
    """One actor. It is prepared for one of the three kinds of work."""

    def __init__(self) -> None:
        keep_freed_memory()
        torch.set_num_threads(1)
        self._device = "cuda" if ray.get_gpu_ids() and torch.cuda.is_available() else "cpu"
        self._weights = Weights(-1, {})

    def prepare(self, work: str, packed: bytes) -> str:
        """Returns the device."""
        lineup = self._suited(unpack_lineup(packed))
        if work == "play":
            actor = Actor(lineup, Replica(lineup, self._device), lambda: False)
            actor.warm_up()
            self._work: Any = actor.play
        elif work == "examine":
            self._work = functools.partial(
                Examiner(lineup, self._device, 1).examine, should_stop=lambda: False
            )
        else:
            self._work = Rank(lineup, self._device, 1)
        return self._device

    def work(self, task: bytes, version: int, weights: list[ray.ObjectRef]) -> bytes:
        """In a list, Ray leaves the weights in its store until they are asked for."""
        if version != self._weights.version:
            self._weights = Weights(
                version, {name: array.copy() for name, array in ray.get(weights[0]).items()}
            )
        return to_wire(self._work(from_wire(task), self._weights))

    def learn(self, meeting: Meeting, rank: int) -> None:
        self._work.serve(meeting, rank, ray.util.get_node_ip_address())

    def _suited(self, lineup: Lineup) -> Lineup:
        """The learner's back end, unless this machine's hardware wants another."""
        settings = lineup.settings
        is_alike = settings.device.startswith(self._device)
        is_able = {"torch-bf16": has_fast_bf16(self._device), "int8": AVAILABLE}.get(settings.backend, True)
        if is_alike and is_able:
            return lineup
        return dataclasses.replace(lineup, settings=settings.model_copy(update={"backend": "auto"}))
