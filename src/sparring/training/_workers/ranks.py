"""A data-parallel learner on torch.distributed: NCCL between GPUs, and gloo otherwise.

Rank 0 is the run's own process. It deals each batch out with the weights, and sums the gradients. That
moves as much as an all-reduce, and leaves the other ranks nothing to save.
"""

import contextlib
import logging
import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import psutil
import torch
import torch.distributed as dist

from sparring._support.addresses import LOOPBACK, is_loopback
from sparring._support.errors import InputError, WorkerError
from sparring._support.machine import keep_freed_memory
from sparring.methods import Columns, Stage
from sparring.training._buffers.ring import split
from sparring.training._learning.gradients import (
    Gradients,
    LossesAndGradients,
    build_models,
    numbers_of,
    use_one_thread,
)
from sparring.training._run_setup import RunSetup
from sparring.training._workers.shipping import unpack_setup

_log = logging.getLogger("sparring")
_STEP_TIMEOUT = timedelta(minutes=10)
_IDLE_TIMEOUT = timedelta(days=20)  # the other ranks wait through all of self-play


class Rendezvous(NamedTuple):
    size: int
    host: str
    port: int = 0
    file: str = ""  # on one machine; a TCP store would ask a name server about each rank

    def store(self, **options: Any) -> Any:
        if self.file:
            return dist.FileStore(self.file, self.size)
        return dist.TCPStore(self.host, self.port, self.size, timeout=_STEP_TIMEOUT, **options)


class Shard(NamedTuple):
    game: int
    rows: Columns
    stage: Stage
    seed: int
    batch_size: int


class DistributedGradients:
    """Rank 0's stand-in for `Gradients`. `invite` sends the other ranks to the rendezvous."""

    def __init__(
        self, gradients: Gradients, size: int, host: str, invite: Callable[[Rendezvous], None]
    ) -> None:
        if dist.is_initialized():
            raise InputError("cluster.learners needs torch.distributed, which this process already uses")
        self._gradients, self._size = gradients, size
        self._folder = tempfile.TemporaryDirectory(prefix="sparring-")
        with _losing_ranks():
            if is_loopback(host):
                rendezvous = Rendezvous(size, host, file=str(Path(self._folder.name, "ranks")))
                store = rendezvous.store()
            else:  # left to itself, the store would listen on every interface
                family = socket.AF_INET6 if ":" in host else socket.AF_INET
                listener = socket.create_server((host, 0), family=family)
                rendezvous = Rendezvous(size, host, listener.getsockname()[1])
                descriptor = listener.detach()
                store = rendezvous.store(is_master=True, wait_for_workers=False, master_listen_fd=descriptor)
            invite(rendezvous)
            _join(store, 0, size, host, gradients, _STEP_TIMEOUT)

    def __call__(
        self, game: int, rows: Columns, stage: Stage, seed: int, batch_size: int
    ) -> LossesAndGradients:
        parts = split(rows, self._size)[::-1]  # the last is never empty
        shards = [Shard(game, part, stage, seed ^ rank, batch_size) for rank, part in enumerate(parts)]
        if dist.is_initialized():
            try:
                with _losing_ranks():
                    return _step(self._gradients, shards)
            except WorkerError:
                _log.warning("A rank of the learner was lost. Rank 0 learns alone until the run is resumed.")
                self.close()
        return self._gradients(game, rows, stage, seed, batch_size)

    def close(self) -> None:
        if dist.is_initialized():
            dist.destroy_process_group()
        self._folder.cleanup()


class Rank:
    def __init__(self, setup: RunSetup, device: str, threads: int) -> None:
        pool = ThreadPoolExecutor(threads, initializer=use_one_thread)
        self._gradients = Gradients(build_models(setup, setup.networks(device, learners=True)), pool, threads)
        torch.set_num_threads(1 if self._gradients.shards > 1 else threads)

    def serve(self, rendezvous: Rendezvous, rank: int, own_host: str) -> None:
        """Compute gradients until rank 0 hangs up."""
        _join(rendezvous.store(), rank, rendezvous.size, own_host, self._gradients, _IDLE_TIMEOUT)
        with contextlib.suppress(WorkerError), _losing_ranks():
            while True:
                _step(self._gradients, None)


def serve_as_local_rank(messages: Iterator[Any]) -> Iterator[str]:
    """A rank in a `ChildProcess` on rank 0's machine."""
    keep_freed_memory()
    packed, number, threads = next(messages)
    setup = unpack_setup(packed)
    device = setup.settings.device
    if device.startswith("cuda"):
        device = f"cuda:{int(device.partition(':')[2] or 0) + number}"
    rank = Rank(setup, device, threads)
    yield "ready"
    rank.serve(next(messages), number, LOOPBACK)


def _join(store: Any, rank: int, size: int, host: str, gradients: Gradients, timeout: timedelta) -> None:
    device = gradients.parameters[0].device
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # Gloo would use the address of the machine's name, which is often not the cluster's.
    interfaces = [
        name for name, own in psutil.net_if_addrs().items() if host in (item.address for item in own)
    ]
    chosen = {"GLOO_SOCKET_IFNAME": os.environ.get("GLOO_SOCKET_IFNAME", interfaces[0])} if interfaces else {}
    # By default NCCL ends this process too when a rank is lost. So it raises in the thread that waits.
    chosen |= {"TORCH_NCCL_BLOCKING_WAIT": "1", "TORCH_NCCL_ASYNC_ERROR_HANDLING": "0"}
    backend = "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo"
    with mock.patch.dict(os.environ, chosen):
        dist.init_process_group(backend, store=store, rank=rank, world_size=size, timeout=timeout)


def _step(gradients: Gradients, shards: list[Shard] | None) -> LossesAndGradients:
    """Every rank makes these calls together. Rank 0 brings the shards, and alone gets the sums."""
    received: list[Any] = [None]
    dist.scatter_object_list(received, shards, src=0)
    shard: Shard = received[0]
    network, target, _ = gradients.models[0]
    tensors = numbers_of(network) + (numbers_of(target) if target else [])
    weights = torch.cat([tensor.reshape(-1) for tensor in tensors])
    dist.broadcast(weights, src=0)
    for tensor, values in zip(tensors, _shaped_as(tensors, weights), strict=True):
        tensor.copy_(values)

    if len(shard.rows["planes"]):
        losses, own = gradients(shard.game, shard.rows, shard.stage, shard.seed, shard.batch_size)
    else:
        losses, own = {}, [torch.zeros_like(parameter) for parameter in gradients.parameters]
    total = torch.cat([gradient.to_dense().reshape(-1) for gradient in own])
    dist.reduce(total, dst=0)
    by_rank: list[Any] = [None] * len(shards or ())
    dist.gather_object({name: float(loss) for name, loss in losses.items()}, by_rank or None, dst=0)
    return {name: sum(part.get(name, 0) for part in by_rank) for name in losses}, _shaped_as(own, total)


def _shaped_as(tensors: list[torch.Tensor], flat: torch.Tensor) -> list[torch.Tensor]:
    parts = flat.split([tensor.numel() for tensor in tensors])
    return [part.view(tensor.shape) for part, tensor in zip(parts, tensors, strict=True)]


@contextlib.contextmanager
def _losing_ranks() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not (isinstance(error, dist.DistError) or "gloo" in str(error).lower()):
            raise
        raise WorkerError("a rank of the learner was lost") from error
