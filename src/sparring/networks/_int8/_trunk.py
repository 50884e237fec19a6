"""The kernels as a step in PyTorch's graph. The weights stay in float32, and the heads are PyTorch's."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sparring._support.byte_vectors import AVAILABLE
from sparring._support.vectors import aligned
from sparring.networks._int8._backward import Scratch, backward
from sparring.networks._int8._forward import forward
from sparring.networks._int8._layout import GROUP, MIDDLE_CODE, Tape, Trunk, quantised, reversed_layers
from sparring.networks._resnet import ResNet

REQUIREMENTS = (
    "an x86 CPU with AVX2, and a resnet with blocks, a multiple of 32 channels, no norm and no preactivation"
)


def runs_in_int8(network: nn.Module) -> bool:
    if not (AVAILABLE and isinstance(network, ResNet)) or next(network.parameters()).device.type != "cpu":
        return False
    settings = network.settings
    return (
        settings.blocks > 0
        and settings.channels % 32 == 0
        and settings.norm == "none"
        and not settings.preactivation
    )


def trunk_tensors(network: Any) -> list[Tensor]:
    """The fields of `Trunk`."""
    stem, blocks = network.stem[0], list(network.blocks)
    layers = [layer for block in blocks for layer in (block.first[0], block.second[0])]
    biases, from_mean = [layer.bias for layer in layers], []
    for index, block in enumerate(blocks):
        if block.from_mean is not None:
            biases[2 * index] = biases[2 * index] + block.from_mean.bias
            from_mean.append(block.from_mean.weight.flatten(1).T)
    return [
        stem.weight.flip(2, 3).permute(1, 2, 3, 0),
        stem.bias,
        torch.stack([layer.weight.permute(0, 2, 3, 1) for layer in layers]).flatten(2, 3),
        torch.stack(biases),
        torch.stack(from_mean) if from_mean else torch.empty(0, stem.out_channels, stem.out_channels),
    ]


def as_trunk(tensors: list[Tensor]) -> Trunk:
    return Trunk(*(tensor.detach().contiguous().numpy() for tensor in tensors))


def forward_in_int8(network: Any, planes: Tensor) -> dict[str, Tensor]:
    features = _Step.apply(planes, *trunk_tensors(network))
    features = features if len(features) == len(planes) else features[: len(planes)]
    return {name: head(features.permute(0, 3, 1, 2)) for name, head in network.heads.items()}


class _Step(torch.autograd.Function):
    """Planes -> features (whole groups, rows, columns, channels)."""

    @staticmethod
    def forward(context: Any, planes: Tensor, *tensors: Tensor) -> Tensor:
        trunk, inputs = as_trunk(list(tensors)), planes.detach().float().contiguous().numpy()
        groups, board, channels = -(-len(planes) // GROUP), inputs.shape[2:], len(trunk.stem_bias)
        if inputs.shape[1] != len(trunk.stem):  # the kernels check no bounds
            raise ValueError(f"the network reads {len(trunk.stem)} planes, not {inputs.shape[1]}")
        features, tape = aligned((groups * GROUP, *board, channels)), Tape.empty(trunk, groups, board)
        scratch = aligned((GROUP, *board, channels)), aligned((GROUP, channels))
        forward(trunk, quantised(trunk.layers, board), inputs, features, tape, *scratch)
        context.kept = trunk, inputs, features, tape
        return torch.from_numpy(features)

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        trunk, inputs, features, tape = context.kept
        back = quantised(reversed_layers(trunk.layers), inputs.shape[2:], MIDDLE_CODE)
        gradients = Trunk(*(aligned(array.shape) for array in trunk))
        for gradient in gradients:
            gradient.fill(0)
        to_mean, scratch = np.ascontiguousarray(trunk.from_mean.mT), Scratch.empty(*features.shape[1:])
        backward(back, to_mean, inputs, features, tape, slopes.contiguous().numpy(), gradients, scratch)
        return None, *map(torch.from_numpy, gradients)
