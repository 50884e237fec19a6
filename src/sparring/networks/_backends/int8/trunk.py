"""The kernels as a step in PyTorch's graph. The weights stay in float32, and the heads are PyTorch's."""

from collections.abc import Iterable
from typing import Any, TypeGuard

import numpy as np
import torch
from torch import Tensor, nn

from sparring._support.byte_vectors import IS_FAST
from sparring.networks._backends.int8.backend import suits_int8
from sparring.networks._backends.int8.backward import Scratch, backward
from sparring.networks._backends.int8.forward import forward, forward_weights
from sparring.networks._backends.int8.layout import (
    GROUP,
    MIDDLE_CODE,
    Tape,
    Trunk,
    quantised,
    reversed_layers,
)
from sparring.networks._devices import is_ours
from sparring.networks._models.heads import HeadInputs, Pointwise
from sparring.networks._models.resnet import ResNet


def has_int8_kernels(network: nn.Module) -> TypeGuard[ResNet]:
    """They run on any processor."""
    if not (isinstance(network, ResNet) and is_ours(network)):
        return False
    return next(network.parameters()).device.type == "cpu" and suits_int8(network.settings)


def runs_in_int8(network: nn.Module) -> TypeGuard[ResNet]:
    """Whether they also beat floats on this one."""
    return IS_FAST and has_int8_kernels(network)


def projections_of(network: Any) -> list[Pointwise]:
    return [module for module in network.heads.modules() if isinstance(module, Pointwise)]


def trunk_tensors(network: Any, projections: list[Any]) -> list[Tensor]:
    """The fields of `Trunk`."""
    stem, blocks = network.stem[0], list(network.blocks)
    layers = [layer for block in blocks for layer in (block.first[0], block.second[0])]
    biases, from_mean, channels = [layer.bias for layer in layers], [], stem.out_channels
    for index, block in enumerate(blocks):
        if block.from_mean is not None:
            biases[2 * index] = biases[2 * index] + block.from_mean.bias
            from_mean.append(block.from_mean.weight.flatten(1).T)
    return [
        stem.weight.flip(2, 3).permute(1, 2, 3, 0),
        stem.bias,
        torch.stack([layer.weight.permute(0, 2, 3, 1) for layer in layers]).flatten(2, 3),
        torch.stack(biases),
        torch.stack(from_mean) if from_mean else torch.empty(0, channels, channels),
        torch.cat([torch.empty(0, channels), *(layer.weight.flatten(1) for layer in projections)]),
        torch.cat([torch.empty(0), *(layer.bias for layer in projections)]),
    ]


def as_trunk(tensors: Iterable[Tensor]) -> Trunk:
    return Trunk(*(tensor.detach().contiguous().numpy() for tensor in tensors))


def forward_in_int8(network: Any, planes: Tensor) -> dict[str, Tensor]:
    projections, board = projections_of(network), planes.shape[2:]
    channels = network.settings.channels
    rows = _Step.apply(planes, *trunk_tensors(network, projections))
    sizes = [layer.out_channels * board.numel() for layer in projections]
    *parts, mean, highest = rows.split([*sizes, channels, channels], dim=1)
    shaped: dict = {
        layer: part.unflatten(1, (-1, *board)) for layer, part in zip(projections, parts, strict=True)
    }
    return {name: head(HeadInputs(shaped, mean, highest)) for name, head in network.heads.items()}


class _Step(torch.autograd.Function):
    """Planes -> summaries."""

    @staticmethod
    def forward(context: Any, planes: Tensor, *tensors: Tensor) -> Tensor:
        trunk, inputs = as_trunk(tensors), planes.detach().float().contiguous().numpy()
        if inputs.shape[1] != len(trunk.stem):  # the kernels check no bounds
            raise ValueError(f"the network reads {len(trunk.stem)} planes, not {inputs.shape[1]}")
        board = inputs.shape[2:]
        tape = Tape.empty(trunk, -(-len(inputs) // GROUP), board)
        summaries = np.empty((len(inputs), trunk.summary_size(board)), np.float32)
        forward(*forward_weights(trunk, board), inputs, tape, summaries)
        context.kept = trunk, inputs, tape
        return torch.from_numpy(summaries)

    @staticmethod
    def backward(context: Any, deltas: Tensor) -> tuple[Tensor | None, ...]:
        trunk, inputs, tape = context.kept
        back = quantised(reversed_layers(trunk.layers), inputs.shape[2:], MIDDLE_CODE)
        tensors = [torch.zeros(array.shape) for array in trunk]
        to_mean, scratch = np.ascontiguousarray(trunk.from_mean.mT), Scratch.empty(*tape.hidden.shape[1:])
        backward(trunk, back, to_mean, inputs, tape, deltas.contiguous().numpy(), as_trunk(tensors), scratch)
        return None, *tensors
