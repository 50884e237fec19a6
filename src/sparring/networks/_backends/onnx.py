"""Inference through ONNX Runtime."""

import functools
import logging
import warnings

import numpy as np
import onnx
import torch
from pydantic import BaseModel
from torch import nn

from sparring._support.errors import InputError
from sparring.games import Game
from sparring.networks._backends.runtime import session_for
from sparring.networks._devices import is_ours

_CHUNK_VALUES = 6_000  # cells in one call; beyond this the activations leave the processor's cache
_graphs: dict[str, onnx.ModelProto] = {}  # an export takes seconds, and a study loads many agents alike


class OnnxBackend:
    """Exports the graph once; `refresh` swaps in the weights. A call runs on the calling thread alone."""

    def __init__(self, network: nn.Module, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._graph = _graph_of(network, planes_shape)
        self._heads = [output.name for output in self._graph.graph.output]
        tokens = getattr(network, "sequence_length", planes_shape[1] * planes_shape[2])
        self._chunk = max(1, _CHUNK_VALUES // tokens)
        self.refresh()

    def refresh(self) -> None:
        self._session = session_for(_with_weights(self._graph, self._network).SerializeToString())

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        if len(planes) <= self._chunk:
            return dict(zip(self._heads, self._session.run(self._heads, {"planes": planes}), strict=True))
        parts = [self(part) for part in np.array_split(planes, -(-len(planes) // self._chunk))]
        return {head: np.concatenate([part[head] for part in parts]) for head in self._heads}


def portable_model(network: nn.Module, game: Game, metadata: dict[str, str]) -> bytes:
    """The model has only standard operators, and states every size but the batch."""
    try:
        model = _with_weights(_graph_of(network, game.planes_shape), network)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"the network does not export to ONNX ({cause})") from error
    for output in model.graph.output:
        for side in output.type.tensor_type.shape.dim[1:]:
            side.dim_value = game.value_count if output.name == "value" else game.action_count
    model.producer_name = "sparring"
    onnx.helper.set_model_props(model, metadata)
    onnx.checker.check_model(model)
    return model.SerializeToString()


def _tensors(network: nn.Module) -> dict[str, torch.Tensor]:
    return dict(network.named_parameters()) | dict(network.named_buffers())


def _with_weights(graph: onnx.ModelProto, network: nn.Module) -> onnx.ModelProto:
    """The weights become constants, which the runtime may fuse and repack."""
    model, weights = onnx.ModelProto(), _tensors(network)
    model.CopyFrom(graph)
    for name in (each.name for each in graph.graph.input[1:]):
        model.graph.initializer.append(onnx.numpy_helper.from_array(weights[name].numpy(force=True), name))
    del model.graph.input[1:]
    return model


class _Weightless(nn.Module):
    """The network as a function of its planes and its weights, so that one graph serves for any weights."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self._call = functools.partial(torch.func.functional_call, network)
        self._names = list(_tensors(network))

    def forward(self, planes: torch.Tensor, weights: list[torch.Tensor]) -> dict[str, torch.Tensor]:
        return self._call(dict(zip(self._names, weights, strict=True)), (planes,))


def _graph_of(network: nn.Module, planes_shape: tuple[int, ...]) -> onnx.ModelProto:
    weights = {name: tensor.detach().contiguous() for name, tensor in _tensors(network.eval()).items()}
    plain = [
        {name: own for name, own in vars(each).items() if isinstance(own, int | slice | BaseModel)}
        for each in network.modules()
    ]
    key = repr((network, plain, planes_shape, [each.shape for each in weights.values()]))
    if key in _graphs and is_ours(network):
        return _graphs[key]
    example = torch.zeros(2, *planes_shape, device=next(network.parameters()).device)
    with torch.no_grad():
        heads = list(network(example))
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)  # it names each library that it could also export
    with warnings.catch_warnings(action="ignore"):
        program = torch.onnx.export(
            _Weightless(network).eval(),
            (example, list(weights.values())),
            dynamo=True,
            verbose=False,
            input_names=["planes", *weights],
            output_names=heads,
            dynamic_shapes=({0: torch.export.Dim("batch")}, [None] * len(weights)),
        )
    assert program
    if program.model_proto.graph.input[0].type.tensor_type.shape.dim[0].dim_value:
        raise ValueError("its code fixes the batch's size; write x.shape[0] for len(x)")
    _graphs[key] = program.model_proto
    for node in _graphs[key].graph.node:
        del node.metadata_props[:]  # they hold the paths of the source files
    return _graphs[key]
