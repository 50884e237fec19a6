"""Running a network for play: the back ends, and the choice between them."""

import copy
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from torch import nn

from sparring._support.errors import InputError
from sparring.networks._backends.int8.backend import REQUIREMENTS, Int8Backend
from sparring.networks._backends.int8.trunk import has_int8_kernels, runs_in_int8
from sparring.networks._backends.sparse.backend import SparseBackend
from sparring.networks._devices import has_fast_bf16, memory_format_for, on_one_thread
from sparring.networks._models.alphavit import Transformer
from sparring.networks._models.sparse import SparseNetwork

_WIDE = 512  # channels at which ONNX Runtime has overtaken our kernel for transformers


class Backend(Protocol):
    """Planes in, each head's output out. Several threads may call it at once."""

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]: ...

    def refresh(self) -> None:
        """Take over the network's present weights."""


class TorchBackend:
    def __init__(self, network: nn.Module, bf16: bool) -> None:
        self._network = network
        self._device = next(network.parameters()).device
        self._dtype = torch.bfloat16 if bf16 else torch.float32
        self._copy = copy.deepcopy(network).eval().to(self._dtype)
        self._format = memory_format_for(self._device)
        self._copy.to(memory_format=self._format)  # type: ignore[call-overload]

    def refresh(self) -> None:
        self._copy.load_state_dict(self._network.state_dict())

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        rows, most = len(planes), 256 if self._device.type == "cpu" else 4096
        if rows > most:
            parts = [self(part) for part in np.array_split(planes, -(-rows // most))]
            return {head: np.concatenate([part[head] for part in parts]) for head in parts[0]}
        # PyTorch prepares its convolutions anew for each batch size, so it is given only a few.
        step = 8 if self._device.type == "cpu" else 128
        shape = (rows if rows < 8 else -(-rows // step) * step, *planes.shape[1:])
        with torch.inference_mode():
            batch = torch.empty(shape, dtype=self._dtype, device=self._device, memory_format=self._format)
            batch.zero_()[:rows] = torch.from_numpy(planes)
            outputs = {head: output[:rows].float() for head, output in self._copy(batch).items()}
            if self._device.type == "cpu":
                return {head: output.numpy() for head, output in outputs.items()}
            return _fetched_at_once(outputs)


def _fetched_at_once(outputs: dict[str, torch.Tensor]) -> dict[str, np.ndarray]:
    """Each transfer from a device waits for it anew."""
    joined = torch.cat([output.flatten() for output in outputs.values()]).cpu()
    parts = joined.split([output.numel() for output in outputs.values()])
    return {
        head: part.reshape(outputs[head].shape).numpy() for head, part in zip(outputs, parts, strict=True)
    }


def make_backend(name: str, network: nn.Module, planes_shape: tuple[int, ...]) -> Backend:
    if name == "compiled":
        if not isinstance(network, Transformer):
            raise InputError("backend=compiled runs only vit, vid and vda; set backend=auto")
        from sparring.networks._backends.compiled.backend import CompiledBackend

        return CompiledBackend(network, planes_shape)
    if name == "sparse":
        if not isinstance(network, SparseNetwork):
            raise InputError("backend=sparse runs only network.kind=sparse; set backend=auto")
        return SparseBackend(network, planes_shape)
    if name == "int8":
        if not has_int8_kernels(network):
            raise InputError(f"backend=int8 needs {REQUIREMENTS}; set backend=auto")
        return Int8Backend(network, planes_shape)
    if name != "onnx":
        return TorchBackend(network, bf16=name == "torch-bf16")
    from sparring.networks._backends.onnx import OnnxBackend

    try:
        return OnnxBackend(network, planes_shape)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"the network does not export to ONNX ({cause}); set backend=torch") from error


def pick_backend(
    network: nn.Module, planes_shape: tuple[int, ...], batch_size: int, *, timed: bool, int8: bool = False
) -> tuple[str, Backend]:
    """The fastest back end on one thread at this batch size, and its name.

    Without `timed` the clock has no say: it goes by the hardware and the batch size alone.
    """
    if isinstance(network, SparseNetwork):
        return "sparse", SparseBackend(network, planes_shape)
    if int8 and runs_in_int8(network):
        return "int8", Int8Backend(network, planes_shape)
    device = next(network.parameters()).device.type
    names = ["onnx", "torch"] if device == "cpu" else ["torch"]
    if has_fast_bf16(device):
        names.insert(0 if batch_size >= 128 or device != "cpu" else len(names), "torch-bf16")
    if device == "cpu" and isinstance(network, Transformer) and network.settings.channels < _WIDE:
        names = ["compiled", *(name for name in names if name == "torch-bf16")]  # no other comes close
    backends = {}
    for name in names:
        try:
            backends[name] = make_backend(name, network, planes_shape)
        except InputError:
            continue
        if not timed:
            return name, backends[name]
    planes = np.zeros((batch_size, *planes_shape), np.float32)
    with on_one_thread():
        fastest = min(backends, key=lambda name: best_seconds(backends[name], planes))
    return fastest, backends[fastest]


def best_seconds(call: Callable[..., object], *arguments: object) -> float:
    times: list[float] = []
    while len(times) < 2 or (len(times) < 8 and sum(times) < 0.1):
        began = time.perf_counter()
        call(*arguments)
        times.append(time.perf_counter() - began)
    return min(times)
