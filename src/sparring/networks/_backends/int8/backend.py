"""Play in int8: the trunk's kernel, then the heads as a program in float32. It follows `_models/heads.py`."""

import threading
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sparring.networks._backends.compiled.program import Matrix, Program, finish_heads, padded
from sparring.networks._backends.int8.forward import forward, forward_weights
from sparring.networks._backends.int8.layout import Tape
from sparring.networks._backends.int8.trunk import as_trunk, projections_of, trunk_tensors
from sparring.networks._models.heads import ActionValueHead, CellHead, MeanAndMax, Pointwise, PoolToGrid


class Int8Backend:
    def __init__(self, network: Any, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._planes_shape = tuple(planes_shape)
        self._threads = threading.local()
        self.refresh()

    def refresh(self) -> None:
        network, (_, rows, columns) = self._network, self._planes_shape
        with torch.no_grad():
            trunk = as_trunk(tensor.clone() for tensor in trunk_tensors(network, projections_of(network)))
            self._weights = forward_weights(trunk, (rows, columns)), _Heads(network, rows * columns)

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        if planes.shape[1:] != self._planes_shape:  # the kernels check no bounds
            raise ValueError(f"the network reads planes of {self._planes_shape}, not {planes.shape[1:]}")
        (trunk, *packed), heads = self._weights
        if not hasattr(self._threads, "tape"):
            self._threads.tape = Tape.empty(trunk, 1, planes.shape[2:])
        summaries = np.empty((len(planes), trunk.summary_size(planes.shape[2:])), np.float32)
        forward(trunk, *packed, np.require(planes, np.float32, ("C", "W")), self._threads.tape, summaries)
        results = heads.program.run(summaries)
        outputs = {name: results[:, places] for name, places in heads.places.items()}
        return finish_heads(outputs, self._network.settings.bounded_q)


class _Heads:
    """They read one row: a zero, the summary, and the outputs of actions that have no cell."""

    def __init__(self, network: Any, cells: int) -> None:
        self.program = program = Program()
        named: dict[str, Any] = dict(network.heads.items())
        if isinstance(both := named.get("action_values"), ActionValueHead):
            named |= {"action_values": both.by_action} | ({"dueling": both.shared} if both.shared else {})
        self._planes: dict[Pointwise, slice] = {}
        start, channels = 1, network.settings.channels
        for layer in projections_of(network):
            self._planes[layer] = slice(start, start := start + layer.out_channels * cells)
        self._mean, self._pooled = slice(start, start + channels), slice(start, start + 2 * channels)
        unplaced = [getattr(getattr(head, "elsewhere", None), "out_features", 0) for head in named.values()]
        self._row = program.buffer("summary", 1, self._pooled.stop + padded(max(unplaced)))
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
        program.finish(self._row.part(columns=slice(1, self._pooled.stop)), results)

    def _read_cells(self, name: str, head: Any) -> Matrix:
        """(cells of an action, actions), to be summed."""
        places = np.r_[0, self._planes[head.on_cells]]
        if (linear := head.elsewhere) is not None:
            spare = slice(self._pooled.stop, self._pooled.stop + linear.out_features)
            out, mean = self._row.part(columns=spare), self._row.part(columns=self._mean)
            self._linear(out, mean, linear.weight, linear.bias)
            places = np.r_[places, spare]
        places = places[head.reader.index.numpy()].reshape(-1, head.reader.most_cells).T
        return self.program.gather(self.program.buffer(name, *places.shape), self._row, places)

    def _read_layers(self, name: str, head: Any) -> Matrix:
        columns = self._pooled if isinstance(head[0], MeanAndMax) else self._planes[head[0]]
        row = self._row.part(columns=columns)
        pooling = None
        for index, layer in enumerate(head):
            if isinstance(layer, nn.ReLU):
                row = self.program.rectify(self.program.buffer(f"{name} {index}", 1, row.columns), row)
            elif isinstance(layer, PoolToGrid):
                pooling = layer.weights
            elif isinstance(layer, nn.Linear):
                weights: Tensor = layer.weight
                if pooling is not None:
                    weights = (weights.unflatten(1, (-1, pooling.shape[1])) @ pooling.T).flatten(1)
                    pooling = None
                out = self.program.buffer(f"{name} {index}", 1, len(weights))
                row = self._linear(out, row, weights, layer.bias)
        return row

    def _linear(self, out: Matrix, row: Matrix, weights: Tensor, bias: Tensor) -> Matrix:
        added = self.program.constant(bias.detach().numpy()[None])._replace(stride=out.stride)
        return self.program.product(out, row, self.program.constant(weights.detach().numpy().T), added=added)
