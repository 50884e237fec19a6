"""Play in int8: the trunk's kernel, then the heads as a program in float32. It follows `_heads.py`."""

import math
import threading
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sparring._support.vectors import aligned
from sparring.networks._heads import ActionValueHead, CellHead, MeanAndMax, Pointwise, PoolToGrid
from sparring.networks._int8._forward import forward
from sparring.networks._int8._layout import GROUP, Tape, quantised
from sparring.networks._int8._trunk import as_trunk, trunk_tensors
from sparring.networks._program import Matrix, Program, finish_heads

_CHUNK_VALUES = 80_000  # of features, which should still be in the processor's cache for the heads


class Int8Backend:
    def __init__(self, network: Any, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._planes_shape = tuple(planes_shape)
        self._shape = (*planes_shape[1:], network.settings.channels)
        self._chunk = GROUP * max(1, _CHUNK_VALUES // GROUP // math.prod(self._shape))
        self._threads = threading.local()
        self.refresh()

    def refresh(self) -> None:
        with torch.no_grad():
            trunk = as_trunk([tensor.clone() for tensor in trunk_tensors(self._network)])
            heads = _Heads(self._network.heads, *self._shape)
        self._weights = trunk, quantised(trunk.layers, self._shape[:2]), heads

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        if planes.shape[1:] != self._planes_shape:  # the kernels check no bounds
            raise ValueError(f"the network reads planes of {self._planes_shape}, not {planes.shape[1:]}")
        trunk, layers, heads = self._weights
        if not hasattr(self._threads, "memory"):
            self._threads.memory = (
                *(aligned((self._chunk, *self._shape)), Tape.empty(trunk, 1, self._shape[:2])),
                *(aligned((GROUP, *self._shape)), aligned((GROUP, self._shape[2]))),
            )
        features, *scratch = self._threads.memory
        planes, rows, parts = (
            np.require(planes, np.float32, ("C", "W")),
            features.reshape(self._chunk, -1),
            [],
        )
        for first in range(0, max(len(planes), 1), self._chunk):
            chunk = planes[first : first + self._chunk]
            forward(trunk, layers, chunk, features, *scratch)
            parts.append(heads.program.run(rows[: len(chunk)]))
        results = np.concatenate(parts)
        outputs = {name: results[:, places] for name, places in heads.places.items()}
        return finish_heads(outputs, self._network.settings.bounded_q)


class _Heads:
    """Matrices are (cells, channels), or one row."""

    def __init__(self, heads: nn.ModuleDict, rows: int, columns: int, channels: int) -> None:
        self.program = program = Program()
        inputs = program.buffer("features", 1, rows * columns * channels)
        self._features = Matrix(inputs.space, inputs.start, rows * columns, channels, channels)
        self._project(heads)
        named: dict[str, Any] = dict(heads.items())
        if isinstance(both := named.get("action_values"), ActionValueHead):
            named |= {"action_values": both.by_action} | ({"dueling": both.shared} if both.shared else {})
        outputs = {
            name: self._read_cells(name, head)
            if isinstance(head, CellHead)
            else self._read_layers(name, head)
            for name, head in named.items()
        }
        results = program.buffer("results", len(outputs), max(output.columns for output in outputs.values()))
        self.places: dict[str, slice] = {}
        for row, (name, output) in enumerate(outputs.items()):
            ones = program.constant(np.ones((1, output.rows)))
            program.product(results.part(slice(row, row + 1), slice(output.columns)), ones, output)
            self.places[name] = slice(row * results.stride, row * results.stride + output.columns)
        program.finish(inputs, results)

    def _project(self, heads: Any) -> None:
        """All 1x1 convolutions at once, into rows that have one of zeros above and a spare one below."""
        layers = [module for module in heads.modules() if isinstance(module, Pointwise)]
        starts = np.cumsum([0, *(layer.out_channels for layer in layers)])
        linears = [head.elsewhere for head in heads.modules() if isinstance(head, CellHead)]
        width = max(1, int(starts[-1]), *(getattr(layer, "out_features", 0) for layer in linears))
        weights, biases = torch.zeros(width, self._features.columns), torch.zeros(width)
        self._first_columns = dict(zip(layers, starts, strict=False))
        for layer, first in self._first_columns.items():
            own = slice(first, first + layer.out_channels)
            weights[own], biases[own] = layer.weight.flatten(1), layer.get_parameter("bias")
        self._projected = self.program.buffer("projected", self._features.rows + 2, width)
        self._linear(self._projected.part(slice(1, -1)), self._features, weights, biases)

    def _places(self, layer: Pointwise) -> np.ndarray:
        """Where a projection's outputs lie, in the order of `flatten(1)`."""
        cells = np.arange(1, self._features.rows + 1) * self._projected.stride
        return (self._first_columns[layer] + np.arange(layer.out_channels)[:, None] + cells).ravel()

    def _read_cells(self, name: str, head: Any) -> Matrix:
        """(cells of an action, actions), to be summed."""
        projected, places = self._projected, np.append(0, self._places(head.on_cells))
        if head.elsewhere is not None:
            mean = self._mean(self.program.buffer("mean", 1, self._features.columns))
            spare = projected.part(slice(-1, None), slice(head.elsewhere.out_features))
            self._linear(spare, mean, head.elsewhere.weight, head.elsewhere.bias)
            places = np.append(places, spare.start - projected.start + np.arange(spare.columns))
        places = places[head.reader.index.numpy()].reshape(-1, head.reader.most_cells).T
        return self.program.gather(self.program.buffer(name, *places.shape), projected, places)

    def _read_layers(self, name: str, head: Any) -> Matrix:
        program, channels = self.program, self._features.columns
        if isinstance(head[0], MeanAndMax):
            row = program.buffer("summary", 1, 2 * channels)
            self._mean(row.part(columns=slice(channels)))
            program.highest(row.part(columns=slice(channels, None)), self._features)
        else:
            places = self._places(head[0])[None]
            row = program.gather(program.buffer("flat", *places.shape), self._projected, places)
        pooling = None
        for index, layer in enumerate(head):
            if isinstance(layer, nn.ReLU):
                program.rectify(row)
            elif isinstance(layer, PoolToGrid):
                pooling = layer.weights
            elif isinstance(layer, nn.Linear):
                weights: Tensor = layer.weight
                if pooling is not None:
                    weights, pooling = (
                        (weights.unflatten(1, (-1, pooling.shape[1])) @ pooling.T).flatten(1),
                        None,
                    )
                row = self._linear(
                    program.buffer(f"{name} {index}", 1, len(weights)), row, weights, layer.bias
                )
        return row

    def _mean(self, out: Matrix) -> Matrix:
        cells = self._features.rows
        return self.program.product(
            out, self.program.constant(np.full((1, cells), 1 / cells)), self._features
        )

    def _linear(self, out: Matrix, source: Matrix, weights: Tensor, bias: Tensor) -> Matrix:
        biases = np.zeros((out.rows, out.stride))
        biases[:, : out.columns] = bias.detach().numpy()
        added = self.program.constant(biases).part(columns=slice(out.columns))
        return self.program.product(
            out, source, self.program.constant(weights.detach().numpy().T), added=added
        )
