"""Updates of the network from batches of samples."""

import math
from concurrent.futures import Executor

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from sparring._support.errors import TrainingError
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns, Method
from sparring.networks._agent import load_weights, weights_of
from sparring.networks._devices import has_fast_bf16
from sparring.settings._schema import LearningSettings
from sparring.training._optimizers import build_optimizers
from sparring.training._ring import take

_MIN_SHARD = 32  # samples; below this a thread of its own costs more than it saves


def scheduled_rate(settings: LearningSettings, progress: float, updates: int) -> float:
    """Up over the first updates, level, then straight down to the end of the budget (`progress` 1)."""
    remaining = min(1.0, max(0.0, 1 - progress) / settings.decay_fraction)
    decay = settings.final_rate_fraction + (1 - settings.final_rate_fraction) * remaining
    return settings.rate * decay * min(1.0, (updates + 1) / (settings.warmup_steps + 1))


class Learner:
    def __init__(
        self, network: nn.Module, target: nn.Module | None, method: Method, pool: Executor, workers: int
    ) -> None:
        settings = method.settings.learning
        self._target, self._rule = target, method.target_rule(method.settings)
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._method = method
        self._pool = pool
        self._parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
        self._device = self._parameters[0].device
        self._bf16 = has_fast_bf16(self._device.type)
        self._optimizers = build_optimizers(network, settings)
        # Small convolutions scale badly inside an operator, so each thread takes a part of the batch.
        splits = self._device.type == "cpu" and _is_stateless(network)
        self.shards = max(1, min(workers, settings.batch_size // _MIN_SHARD)) if splits else 1

    def update(self, batch: Columns, rate: float, seed: int) -> dict[str, float]:
        """One step of the optimiser. A loss that is not a number raises before any weight changes."""
        self.network.train()
        torch.manual_seed(seed) if self._device.type != "cpu" else torch.default_generator.manual_seed(seed)
        size = len(batch["planes"])
        count = min(self.shards, size)
        shards = [
            take(batch, slice(index * size // count, (index + 1) * size // count)) for index in range(count)
        ]
        spread = self._pool.map if count > 1 else map
        losses, gradients = zip(*spread(self._gradients, shards, [size] * count), strict=True)

        totals = {name: sum(part[name] for part in losses) for name in losses[0]}
        if not math.isfinite(totals["loss"]):
            raise TrainingError(f"the loss is {totals['loss']}")
        for parameter, (first, *others) in zip(self._parameters, zip(*gradients, strict=True), strict=True):
            parameter.grad = sum(others, first)
        for optimizer in self._optimizers:
            for group in optimizer.param_groups:
                group["lr"] = rate * group.get("fraction", 1.0)
            optimizer.step()
        if self._target and self._rule and (self._method.stage.updates + 1) % self._rule.every == 0:
            get_ema_multi_avg_fn(1 - self._rule.rate)(_numbers(self._target), _numbers(self.network), None)
        return totals

    def _gradients(self, shard: Columns, batch_size: int) -> tuple[dict[str, float], tuple[Tensor, ...]]:
        tensors = {name: torch.from_numpy(array).to(self._device) for name, array in shard.items()}
        share = len(shard["planes"]) / batch_size
        if self._target:
            with torch.no_grad():
                following = self._forward(self._target, tensors.pop("next_planes"))
            tensors |= {f"next_{head}": output for head, output in following.items()}
        losses = self._method.loss(lambda planes: self._forward(self.network, planes), tensors)
        gradients = torch.autograd.grad(losses["loss"] * share, self._parameters, materialize_grads=True)
        return {name: loss.item() * share for name, loss in losses.items()}, gradients

    def _forward(self, network: nn.Module, planes: Tensor) -> dict[str, Tensor]:
        with torch.autocast(self._device.type, torch.bfloat16, enabled=self._bf16):
            outputs = network(planes.contiguous(memory_format=torch.channels_last))
        return {name: output.float() for name, output in outputs.items()}

    def arrays(self) -> Arrays:
        arrays = prefixed("network", weights_of(self.network))
        arrays |= prefixed("target", weights_of(self._target)) if self._target else {}
        for number, optimizer in enumerate(self._optimizers):
            for index, state in optimizer.state_dict()["state"].items():
                tensors = {name: tensor.cpu().numpy() for name, tensor in state.items()}
                arrays |= prefixed(f"optimizer/{number}/{index}", tensors)
        return arrays

    def restore(self, arrays: Arrays) -> None:
        load_weights(self.network, under("network", arrays), "the checkpoint")
        if self._target:
            load_weights(self._target, under("target", arrays), "the checkpoint")
        for number, optimizer in enumerate(self._optimizers):
            state: dict[int, dict[str, Tensor]] = {}
            for key, array in under(f"optimizer/{number}", arrays).items():
                index, name = key.split("/")
                state.setdefault(int(index), {})[name] = torch.from_numpy(array.copy())
            optimizer.load_state_dict({**optimizer.state_dict(), "state": state})


def _numbers(network: nn.Module) -> list[Tensor]:
    return [tensor for tensor in (*network.parameters(), *network.buffers()) if tensor.is_floating_point()]


def _is_stateless(network: nn.Module) -> bool:
    """Whether threads may share it: running statistics and dropout would depend on their order."""
    return not any(
        getattr(module, "track_running_stats", False) or "Dropout" in type(module).__name__
        for module in network.modules()
    )
