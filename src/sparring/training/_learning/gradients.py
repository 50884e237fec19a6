"""A batch's losses and gradients, shared out among threads."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sparring._support.errors import InputError
from sparring.methods import METHODS, Columns, Method, Stage
from sparring.networks import (
    RecordedPass,
    Recorder,
    SparseNetwork,
    device_bytes,
    forward_in_int8,
    forward_sparsely,
    has_fast_bf16,
    is_ours,
    memory_format_for,
    runs_in_int8,
    sent,
)
from sparring.training._buffers.ring import split
from sparring.training._memory import micro_batch
from sparring.training._run_setup import RunSetup, frozen_copies
from sparring.training._selfplay.actor import Weights
from sparring.training._selfplay.replica import Replica

_MIN_SHARD = 32  # samples; below this a thread of its own costs more than it saves

LossesAndGradients = tuple[dict[str, Any], list[Tensor]]  # the losses, and a gradient for each parameter


class GameModel(NamedTuple):
    """The network as built for one game's board. All of a run's hold the same weights."""

    network: nn.Module
    target: nn.Module | None
    method: Method


def build_models(
    setup: RunSetup, networks: Sequence[nn.Module], played: Callable[[], Weights] | None = None
) -> list[GameModel]:
    """`played` gives the weights of this iteration's self-play, for a loss that asks `predict`."""
    method = METHODS[setup.settings.method]
    targets = frozen_copies(networks) if method.target_rule(setup.settings) else [None] * len(networks)
    replica = functools.cache(lambda: Replica(setup, setup.play_device))  # no built-in loss asks

    def predict(game: int, planes: np.ndarray) -> dict[str, np.ndarray]:
        if played is None:
            raise InputError("with cluster.learners, a method's loss cannot call predict")
        own = replica()
        own.load(played())
        return own.backends[game](planes)

    return [
        GameModel(networks[number], targets[number], method(game, own, functools.partial(predict, number)))
        for number, (game, own) in enumerate(zip(setup.games, setup.own_settings, strict=True))
    ]


class Gradients:
    def __init__(self, models: Sequence[GameModel], pool: Executor, workers: int) -> None:
        network, _, method = models[0]
        self.models = models
        self.parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
        self._pool = pool
        self._device = self.parameters[0].device
        self._forward = forward_for(network, method.settings.int8)
        # Small operators scale badly over threads, so each thread takes a part of the batch.
        splits = self._device.type == "cpu" and _is_stateless(network)
        self.shards = max(1, min(workers, method.settings.learning.batch_size // _MIN_SHARD)) if splits else 1
        memory = device_bytes(str(self._device)) / self.shards
        self._micro_batches = [micro_batch(own.method.game, own.method.settings, memory) for own in models]
        is_recorded = self._device.type == "cuda" and is_ours(network)
        self._recorder = Recorder(self._device) if is_recorded else None
        self._passes: dict[nn.Module, RecordedPass] = {}
        self._last_shapes: dict[nn.Module, torch.Size] = {}

    def __call__(
        self, game: int, rows: Columns, stage: Stage, seed: int, batch_size: int
    ) -> LossesAndGradients:
        """What these rows add to the means over a batch."""
        model = self.models[game]
        if not model.network.training:
            model.network.train()
        model.method.stage = stage
        # `torch.manual_seed` would write down a traceback for each kind of device that is absent.
        torch.default_generator.manual_seed(seed)
        if self._device.type != "cpu":
            torch.get_device_module(self._device).manual_seed(seed)
        shards = split(rows, min(self.shards, len(rows["planes"])))
        spread = self._pool.map if len(shards) > 1 else map
        results = spread(lambda part: self._of_shard(game, part, batch_size), shards)
        return functools.reduce(_added, results)

    def compile_kernels(self) -> None:
        """It changes nothing: networks that run on our kernels keep no statistics."""
        network, _, method = self.models[0]
        if self._forward in (forward_in_int8, forward_sparsely):
            planes = torch.from_numpy(method.game.observations(method.game.first_decisions(4)))
            total = torch.stack([output.sum() for output in self._forward(network, planes).values()]).sum()
            torch.autograd.grad(total, self.parameters, allow_unused=True)

    def _of_shard(self, game: int, shard: Columns, batch_size: int) -> LossesAndGradients:
        parts = split(shard, -(-len(shard["planes"]) // self._micro_batches[game]))
        model = self.models[game]
        with torch.autograd.set_multithreading_enabled(False):  # a device's own thread takes long to wake
            return functools.reduce(_added, (self._of_part(model, part, batch_size) for part in parts))

    def _forward_for_a_loss(self, network: nn.Module, may_replay: bool) -> Callable[[Tensor], Any]:
        """On a card, a loss's first call is replayed, once two in a row have had the same shape."""
        recorder = self._recorder if may_replay else None

        def forward(planes: Tensor) -> dict[str, Tensor]:
            nonlocal recorder
            first, recorder = recorder, None  # a second replay would overwrite what the first has saved
            if not first or planes.requires_grad or not torch.is_grad_enabled():
                return self._forward(network, planes)
            if network not in self._passes and self._last_shapes.get(network) == planes.shape:
                self._passes[network] = RecordedPass(first, self._forward, network, planes)
            self._last_shapes[network], recorded = planes.shape, self._passes.get(network)
            fits = recorded and recorded.planes.shape == planes.shape
            return recorded(planes) if recorded and fits else self._forward(network, planes)

        return forward

    def _of_part(self, model: GameModel, part: Columns, batch_size: int) -> LossesAndGradients:
        tensors = {name: sent(array, self._device) for name, array in part.items()}
        share = len(part["planes"]) / batch_size
        if model.target:
            with torch.no_grad():
                following = self._forward(model.target, tensors.pop("next_planes"))
            tensors |= {f"next_{head}": output for head, output in following.items()}
        # A replay's gradients last only until the next, so it cannot serve a batch in parts.
        losses = model.method.loss(self._forward_for_a_loss(model.network, may_replay=share == 1), tensors)
        gradients = torch.autograd.grad(losses["loss"] * share, self.parameters, materialize_grads=True)
        values = torch.stack([loss.detach().reshape(()) for loss in losses.values()]) * share
        return dict(zip(losses, values, strict=True)), list(gradients)


def _added(first: LossesAndGradients, second: LossesAndGradients) -> LossesAndGradients:
    losses = {name: loss + second[0][name] for name, loss in first[0].items()}
    return losses, list(map(_sum, first[1], second[1]))


def _sum(one: Tensor, other: Tensor) -> Tensor:
    """Sparse ones are only put end to end, which is much faster than merging them."""
    if not one.is_sparse:
        return one + other
    rows = torch.cat([one._indices(), other._indices()], 1)  # noqa: SLF001 - the public ones merge
    values = torch.cat([one._values(), other._values()])  # noqa: SLF001
    return torch.sparse_coo_tensor(rows, values, one.shape, check_invariants=False)


def forward_for(network: nn.Module, int8: bool) -> Callable[[nn.Module, Tensor], dict[str, Tensor]]:
    """How networks like this one learn: in the narrowest numbers that are fast here, and allowed."""
    device = next(network.parameters()).device
    if isinstance(network, SparseNetwork) and is_ours(network) and device.type == "cpu":
        return forward_sparsely
    bf16 = has_fast_bf16(str(device)) and is_ours(network)

    def in_floats(network: nn.Module, planes: Tensor) -> dict[str, Tensor]:
        with torch.autocast(device.type, torch.bfloat16) if bf16 else contextlib.nullcontext():
            outputs = network(planes.contiguous(memory_format=memory_format_for(network, device)))
        return {name: output.float() for name, output in outputs.items()}

    return forward_in_int8 if int8 and runs_in_int8(network) else in_floats


def use_one_thread() -> None:
    """This holds for the calling thread's operators."""
    torch.get_num_threads()  # a thread's first call would otherwise reset the count to the global one
    torch.set_num_threads(1)


def numbers_of(network: nn.Module) -> list[Tensor]:
    """The tensors that learning changes."""
    return [tensor for tensor in network.state_dict().values() if tensor.is_floating_point()]


def _is_stateless(network: nn.Module) -> bool:
    """Whether threads may share it: running statistics and dropout would depend on their order."""
    return not any(
        getattr(module, "track_running_stats", False) or "Dropout" in type(module).__name__
        for module in network.modules()
    )
