"""The first layer as a step in PyTorch's graph, in float32. Both passes touch only the rows of set inputs."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sparring._support.compiling import kernel
from sparring._support.short_vectors import MASK_COUNT, differences, lowest_bit
from sparring._support.vectors import address
from sparring.networks._backends.sparse.inputs import empty_inputs, finish_inputs
from sparring.networks._backends.sparse.pattern_learning import PatternLayer
from sparring.networks._models.numbers import Numbers


class _SetInputs(NamedTuple):
    """The inputs of a batch that are not 0, one position after the other."""

    ends: np.ndarray  # (batch,)
    indices: np.ndarray
    values: np.ndarray


def forward_sparsely(network: Any, planes: Tensor) -> dict[str, Tensor]:
    if tuple(planes.shape[1:]) != network.planes_shape:  # the kernels check no bounds
        raise ValueError(f"the network does not read planes of {tuple(planes.shape[1:])}")
    features, on_cells = [], None
    if network.settings.channels:
        features.append(_FirstLayer.apply(planes, network.inputs.numbers, network.rows, network.bias))
    if tables := network.patterns:
        pooled, on_cells = PatternLayer.apply(planes, tables.layout, tables.rows, network.cell_weights())
        features.append(pooled)
    return network.read_heads(features, on_cells)


class _FirstLayer(torch.autograd.Function):
    """Planes -> activations (batch, units)."""

    @staticmethod
    def forward(context: Any, planes: Tensor, numbers: Numbers, rows: Tensor, bias: Tensor) -> Tensor:
        cells = planes.detach().float().flatten(2).contiguous().numpy()
        batch, plane_count, _ = cells.shape
        most = cells.size + batch * len(numbers.floors)
        inputs = _SetInputs(np.empty(batch, np.uint64), np.empty(most, np.uint32), np.empty(most, np.float32))
        scratch, zeros = empty_inputs(cells.shape[1:], numbers), np.zeros(MASK_COUNT, np.float32)
        _list_inputs(cells.reshape(batch, -1), plane_count, numbers, scratch, zeros, inputs)
        clipped, activations = torch.empty(batch, len(bias)), torch.empty(batch, len(bias))
        _forward(inputs, rows.detach().numpy(), bias.detach().numpy(), clipped.numpy(), activations.numpy())
        context.kept = inputs, clipped, rows.shape
        return activations

    @staticmethod
    def backward(context: Any, given: Tensor) -> tuple[None, None, Tensor, Tensor]:
        inputs, clipped, shape = context.kept
        of_rows, of_bias, scratch = torch.zeros(shape), torch.zeros(shape[1]), np.empty(shape[1], np.float32)
        _backward(
            inputs, clipped.numpy(), given.contiguous().numpy(), scratch, of_rows.numpy(), of_bias.numpy()
        )
        return None, None, of_rows, of_bias


@kernel
def _list_inputs(
    planes: np.ndarray,
    plane_count: int,
    numbers: Numbers,
    scratch: np.ndarray,
    zeros: np.ndarray,
    inputs: _SetInputs,
) -> None:
    count = 0
    for position in range(len(planes)):
        for index in range(np.uint64(planes.shape[1])):
            scratch[index] = planes[position, index]
        finish_inputs(scratch, plane_count, planes.shape[1] // plane_count, numbers)
        for first in range(0, len(scratch), MASK_COUNT):
            mask = differences(address(scratch) + 4 * first, address(zeros))
            while mask:
                inputs.indices[count] = first + lowest_bit(mask)
                inputs.values[count] = scratch[inputs.indices[count]]
                mask &= mask - np.uint64(1)
                count += 1
        inputs.ends[position] = count


@kernel
def _forward(
    inputs: _SetInputs, rows: np.ndarray, bias: np.ndarray, clipped: np.ndarray, activations: np.ndarray
) -> None:
    units, start = np.uint64(len(bias)), np.uint64(0)
    for position in range(len(clipped)):
        sums, squares = clipped[position], activations[position]
        for unit in range(units):
            sums[unit] = bias[unit]
        for entry in range(start, inputs.ends[position]):
            row, value = rows[inputs.indices[entry]], inputs.values[entry]
            for unit in range(units):
                sums[unit] += value * row[unit]
        start = inputs.ends[position]
        for unit in range(units):
            sums[unit] = min(np.float32(1), max(np.float32(0), sums[unit]))
            squares[unit] = sums[unit] * sums[unit]


@kernel
def _backward(
    inputs: _SetInputs,
    clipped: np.ndarray,  # (batch, units)
    given: np.ndarray,  # (batch, units) the loss's gradient at the activations
    of_sums: np.ndarray,  # (units,) scratch
    of_rows: np.ndarray,
    of_bias: np.ndarray,
) -> None:
    units, start = np.uint64(len(of_bias)), np.uint64(0)
    for position in range(len(clipped)):
        sums, above = clipped[position], given[position]
        for unit in range(units):
            derivative = sums[unit] + sums[unit] if sums[unit] < 1 else np.float32(0)
            of_sums[unit] = derivative * above[unit]
            of_bias[unit] += of_sums[unit]
        for entry in range(start, inputs.ends[position]):
            row, value = of_rows[inputs.indices[entry]], inputs.values[entry]
            for unit in range(units):
                row[unit] += value * of_sums[unit]
        start = inputs.ends[position]
