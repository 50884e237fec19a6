"""Inference through ONNX Runtime."""

import io
import os
import warnings

import numpy as np
import onnx
import torch
from torch import nn

from sparring._support.errors import InputError
from sparring.games import Game

# ONNX Runtime reads this as it loads. Its telemetry is on by default.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

onnxruntime.disable_telemetry_events()

_CHUNK_VALUES = 6_000  # cells in one call; beyond this the activations leave the processor's cache


class OnnxBackend:
    """Exports the graph once; `refresh` swaps in the weights. A call runs on the calling thread alone."""

    def __init__(self, network: nn.Module, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._model = _export(network, planes_shape)
        self._heads = [output.name for output in self._model.graph.output]
        tokens = getattr(network, "sequence_length", planes_shape[1] * planes_shape[2])
        self._chunk = max(1, _CHUNK_VALUES // tokens)
        self.refresh()

    def refresh(self) -> None:
        weights = self._network.state_dict()
        for tensor in self._model.graph.initializer:
            if tensor.name in weights:
                tensor.raw_data = weights[tensor.name].cpu().numpy().tobytes()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern = False  # it would keep a plan for every batch size
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(
            self._model.SerializeToString(), options, providers=["CPUExecutionProvider"]
        )

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        if len(planes) <= self._chunk:
            return dict(zip(self._heads, self._session.run(self._heads, {"planes": planes}), strict=True))
        parts = [self(part) for part in np.array_split(planes, -(-len(planes) // self._chunk))]
        return {head: np.concatenate([part[head] for part in parts]) for head in self._heads}


def portable_model(network: nn.Module, game: Game, metadata: dict[str, str]) -> bytes:
    """The model has only standard operators, and states every size but the batch."""
    try:
        model = _export(network, game.planes_shape)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"the network does not export to ONNX ({cause})") from error
    for output in model.graph.output:
        for side in output.type.tensor_type.shape.dim[1:]:
            side.dim_value = game.action_count
    model.producer_name = "sparring"
    onnx.helper.set_model_props(model, metadata)
    onnx.checker.check_model(model)
    return model.SerializeToString()


def _export(network: nn.Module, planes_shape: tuple[int, ...]) -> onnx.ModelProto:
    example = torch.zeros(2, *planes_shape, device=next(network.parameters()).device)
    with torch.no_grad():
        heads = list(network.eval()(example))
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the exporter is deprecated, and far quicker than its successor
        torch.onnx.export(
            network,
            (example,),
            file,  # type: ignore[arg-type]
            dynamo=False,
            input_names=["planes"],
            output_names=heads,
            dynamic_axes={name: {0: "batch"} for name in ("planes", *heads)},
            # Folded or merged weights would lose the names by which `refresh` finds them.
            do_constant_folding=False,
            keep_initializers_as_inputs=True,
        )
    model = onnx.load_from_string(file.getvalue())
    del model.graph.input[1:]  # as constants, the runtime may fuse and repack them
    return model
