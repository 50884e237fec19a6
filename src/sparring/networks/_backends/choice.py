"""Running a network for play: the back ends, and the choice between them."""

import time
from collections.abc import Callable
from typing import Protocol

import numpy as np
from torch import nn

from sparring._support.errors import InputError
from sparring.games import Game
from sparring.networks._backends.int8.backend import REQUIREMENTS, Int8Backend
from sparring.networks._backends.int8.trunk import has_int8_kernels, runs_in_int8
from sparring.networks._backends.pipeline import Pipeline
from sparring.networks._backends.plain import TorchBackend
from sparring.networks._backends.sparse.backend import SparseBackend
from sparring.networks._devices import has_fast_bf16, is_ours, on_one_thread
from sparring.networks._models.alphavit import Transformer
from sparring.networks._models.sparse import SparseNetwork

_WIDE = 512  # channels at which ONNX Runtime has overtaken our kernel for transformers


class Backend(Protocol):
    """Planes in, each head's output out. Several threads may call it at once."""

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]: ...

    def refresh(self) -> None:
        """Take over the network's present weights."""


def make_backend(name: str, network: nn.Module, game: Game) -> Backend:
    planes_shape = game.planes_shape
    if name == "pipeline":
        return Pipeline(network, game)
    if name == "compiled":
        if not (isinstance(network, Transformer) and is_ours(network)):
            raise InputError("backend=compiled runs only vit, vid and vda; set backend=auto")
        from sparring.networks._backends.compiled.backend import CompiledBackend

        return CompiledBackend(network, planes_shape)
    if name == "sparse":
        if not (isinstance(network, SparseNetwork) and is_ours(network)):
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
    network: nn.Module, game: Game, batch_size: int, *, timed: bool, int8: bool = False
) -> tuple[str, Backend]:
    """The fastest back end on one thread at this batch size, and its name.

    Without `timed` the clock has no say: it goes by the hardware and the batch size alone.
    """
    device, planes_shape = next(network.parameters()).device.type, game.planes_shape
    if isinstance(network, SparseNetwork) and is_ours(network):
        return "sparse", SparseBackend(network, planes_shape)
    if int8 and runs_in_int8(network):
        return "int8", Int8Backend(network, planes_shape)
    if device == "cuda":
        return "pipeline", Pipeline(network, game)
    names = ["onnx", "torch"] if device == "cpu" else ["torch"]
    if has_fast_bf16(device) and is_ours(network):
        names.insert(0 if batch_size >= 128 else len(names), "torch-bf16")
    is_narrow = isinstance(network, Transformer) and network.settings.channels < _WIDE
    if device == "cpu" and is_narrow and is_ours(network):
        names = ["compiled", *(name for name in names if name == "torch-bf16")]  # no other comes close
    backends = {}
    for name in names:
        try:
            backends[name] = make_backend(name, network, game)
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
