"""Updates of the network from batches of samples."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import torch
from torch import Tensor
from torch.optim.swa_utils import get_ema_multi_avg_fn

from sparring._support.errors import TrainingError
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.methods import Columns, Stage
from sparring.networks import load_weights, weights_of
from sparring.settings import LearningSettings
from sparring.training._learning.gradients import GameModel, Gradients, LossesAndGradients, numbers_of
from sparring.training._learning.optimizers import build_optimizers


def scheduled_rate(settings: LearningSettings, progress: float, updates: int) -> float:
    """Up over the first updates, level, then straight down to the end of the budget (`progress` 1)."""
    remaining = min(1.0, max(0.0, 1 - progress) / settings.decay_fraction)
    decay = settings.final_rate_fraction + (1 - settings.final_rate_fraction) * remaining
    return settings.rate * decay * min(1.0, (updates + 1) / (settings.warmup_steps + 1))


def require_a_number(loss: float) -> None:
    if not math.isfinite(loss):
        raise TrainingError(f"the loss is {loss}")


class Learner:
    def __init__(self, models: Sequence[GameModel], pool: Executor, workers: int) -> None:
        self.network, self._target, method = models[0]
        self._rule, settings = method.target_rule(method.settings), method.settings.learning
        self.gradients = Gradients(models, pool, workers)
        self.compute_gradients: Callable[..., LossesAndGradients] = self.gradients  # ranks may take it over
        self._waits = method.settings.backend != "pipeline"
        self._optimizers = build_optimizers(self.network, settings)

    def update(self, game: int, batch: Columns, stage: Stage, rate: float, seed: int) -> dict[str, Any]:
        """One step of the optimiser. With a pipeline its losses are tensors, which nobody has waited for."""
        losses, gradients = self.compute_gradients(game, batch, stage, seed, len(batch["planes"]))
        if self._waits:
            losses = {name: float(loss) for name, loss in losses.items()}
            require_a_number(losses["loss"])
        for parameter, gradient in zip(self.gradients.parameters, gradients, strict=True):
            parameter.grad = _laid_out_as(parameter, gradient)
        for optimizer in self._optimizers:
            for group in optimizer.param_groups:
                group["lr"] = rate * group.get("fraction", 1.0)
            optimizer.step()
        if self._target and self._rule and (stage.updates + 1) % self._rule.every == 0:
            move_towards = get_ema_multi_avg_fn(1 - self._rule.rate)
            move_towards(numbers_of(self._target), numbers_of(self.network), None)
        return losses

    def forget_moments(self) -> None:
        for optimizer in self._optimizers:
            optimizer.state.clear()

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
            for parameter, own in optimizer.state.items():
                own |= {name: _laid_out_as(parameter, tensor) for name, tensor in own.items()}


def _laid_out_as(parameter: Tensor, tensor: Tensor) -> Tensor:
    """Fused Adam pairs numbers by their place in memory, and says nothing if the layouts differ."""
    if tensor.is_sparse or tensor.shape != parameter.shape or tensor.stride() == parameter.stride():
        return tensor
    return torch.empty_like(parameter).copy_(tensor)
