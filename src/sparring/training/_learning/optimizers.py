"""The optimisers that the settings can name."""

from collections import defaultdict
from typing import Any, cast

import torch
from torch import Tensor, nn

from sparring.networks import Replayed, ResNet, RowOptimizer, SparseNetwork, Transformer
from sparring.settings import LearningSettings

_STEADY_BLOCKS = 4


def build_optimizers(network: nn.Module, settings: LearningSettings) -> list[torch.optim.Optimizer]:
    """Optimisers that between them hold each parameter once."""
    named = {name: parameter for name, parameter in network.named_parameters() if parameter.requires_grad}
    optimizers: list[torch.optim.Optimizer] = []
    tables: list[torch.optim.Optimizer] = []
    if isinstance(network, SparseNetwork) and "patterns.rows" in named:
        tables.append(RowOptimizer([named.pop("patterns.rows")], settings.pattern_rate_factor))
    if settings.optimizer == "muon":
        outer = ("heads.", "embeddings.") if isinstance(network, Transformer) else ("heads.",)
        hidden = [name for name, weight in named.items() if weight.ndim >= 2 and not name.startswith(outer)]
        weights = [named.pop(name) for name in hidden]
        optimizers.append(Muon(weights, settings, _shares_of_a_step(network)))
    matrices = [weight for weight in named.values() if weight.ndim >= 2]
    biases = [bias for bias in named.values() if bias.ndim < 2]
    groups: list[dict[str, Any]] = [
        {"params": matrices, "weight_decay": settings.weight_decay},
        {"params": biases, "weight_decay": 0.0},
    ]
    if settings.optimizer == "sgd":
        return [torch.optim.SGD(groups, settings.rate, momentum=0.9, foreach=True), *tables]
    adam = torch.optim.Adam if settings.optimizer == "adam" else torch.optim.AdamW
    # At the rate that suits Muon, Adam's steps switch units off for good.
    fraction = settings.head_rate_fraction if optimizers else 1.0
    groups = [group | {"fraction": fraction} for group in groups]
    return [*optimizers, adam(groups, settings.rate, fused=True), *tables]


def _shares_of_a_step(network: nn.Module) -> dict[Tensor, float]:
    """Muon moves every block at full speed. Without a norm, their gains multiply until the sum overflows."""
    if not isinstance(network, ResNet) or network.settings.norm != "none":
        return {}
    outputs = [own for name, own in network.blocks.named_parameters() if ".second." in name and own.ndim > 1]
    return {weight: min(1, _STEADY_BLOCKS / len(outputs)) for weight in outputs}


class Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised for each weight matrix (Jordan et al., 2024).

    PyTorch's own takes no convolutions and works in bfloat16, which most CPUs only emulate.
    """

    momentum = 0.9

    def __init__(
        self, weights: list[nn.Parameter], settings: LearningSettings, shares: dict[Tensor, float]
    ) -> None:
        self._centres, self._shares = settings.centre_updates, shares
        by_shape = defaultdict(list)  # each group is orthogonalised as one batch
        for weight in weights:
            by_shape[weight.shape].append(weight)
        groups = [{"params": alike} for alike in by_shape.values()] or [{"params": []}]
        super().__init__(groups, {"lr": settings.rate, "weight_decay": settings.weight_decay})
        self._weights: list[Tensor] = [weight for group in groups for weight in group["params"]]
        self._replayed = Replayed()

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        if weights := self._weights:
            rate, decay = (self.param_groups[0][name] for name in ("lr", "weight_decay"))
            gradients = [cast(Tensor, weight.grad) for weight in weights]
            if not self.state:  # cleared moments are made anew, at other addresses
                self._replayed = Replayed()
            updates = self._replayed(self._updates, gradients)
            torch._foreach_mul_(weights, 1 - rate * decay)
            torch._foreach_sub_(weights, updates, alpha=rate)

    def _updates(self, all_gradients: list[Tensor]) -> list[Tensor]:
        """For each weight, what a rate of 1 would take from it. The moments move on."""
        left, updates = iter(all_gradients), []
        for weights in (group["params"] for group in self.param_groups):
            # (weights, outputs, inputs)
            gradients = torch.stack([next(left) for _ in weights]).flatten(2)
            if self._centres and _is_in_a_block(weights[0]):
                # Its inputs are all positive, so a step in a filter's sum can switch its unit off for good.
                gradients -= gradients.mean(2, keepdim=True)
            velocity = self.state[weights[0]].setdefault("velocity", torch.zeros_like(gradients))
            velocity.lerp_(gradients, 1 - self.momentum)
            directions = _orthogonalised(gradients.lerp_(velocity, self.momentum))
            # Steps are as large as AdamW's, so one rate serves both.
            size = 0.2 * max(directions.shape[1:]) ** 0.5
            for weight, direction in zip(weights, directions, strict=True):
                scale, update = size * self._shares.get(weight, 1), torch.empty_like(weight)
                updates.append(torch.mul(direction.reshape(weight.shape), scale, out=update))
        return updates


def _is_in_a_block(weight: Tensor) -> bool:
    """A convolution that keeps the number of channels."""
    return weight.ndim == 4 and weight.shape[0] == weight.shape[1]


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Push the singular values of each matrix towards 1, by five Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalised(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    # Each step multiplies by a polynomial in the Gram matrix, so all five can be taken on that small square.
    gram = product = matrices @ matrices.mT
    for step in range(5):
        factor = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        factor.diagonal(dim1=1, dim2=2).add_(3.4445)
        product = factor @ product if step else factor
        gram = factor @ gram @ factor if step < 4 else gram
    return product @ matrices
