"""CUDA graphs. One call replays hundreds of kernels, which Python would launch more slowly than they run."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from sparring._support.compiling import without_collecting_garbage

Result = TypeVar("Result")
Forward = Callable[[nn.Module, Tensor], dict[str, Tensor]]
_capturing = threading.Lock()  # PyTorch captures one graph at a time


class Recorder:
    """Its graphs share their memory, so they must never run at once."""

    def __init__(self, device: torch.device, is_urgent: bool = False) -> None:
        self.stream = torch.cuda.Stream(device, priority=-is_urgent)
        self._pool = torch.cuda.graph_pool_handle()
        self._is_new = True

    def record(self, work: Callable[[], Result]) -> tuple[Callable[[], None], Result]:
        """What replays `work`, and the tensors that each replay fills. Nothing is computed yet.

        The work must have run before, since the libraries cannot choose their kernels during a capture.
        """
        graph = torch.cuda.CUDAGraph()
        self.stream.wait_stream(torch.cuda.current_stream(self.stream.device))
        # To free an old graph would spoil the capture.
        with _capturing, without_collecting_garbage(), torch.cuda.stream(self.stream):
            if self._is_new:  # a capture can neither use nor free what earlier passes have left cached
                torch.cuda.empty_cache()
                self._is_new = False
            graph.capture_begin(self._pool, capture_error_mode="thread_local")
            try:
                result = work()
            finally:
                graph.capture_end()
        return graph.replay, result


class Replayed:
    """A function of tensors that on a card is recorded, once two calls in a row have had the same shapes.

    It must do the same each time. What a replay returns lasts only until the next.
    """

    def __init__(self) -> None:
        self._shapes: list[torch.Size] = []
        self._recorded: tuple[list[Tensor], Callable[[], None], Any] | None = None

    def __call__(self, work: Callable[[list[Tensor]], Result], inputs: list[Tensor]) -> Result:
        shapes = [tensor.shape for tensor in inputs]
        if not inputs[0].is_cuda or shapes != self._shapes:
            self._shapes = self._shapes if self._recorded else shapes
            return work(inputs)
        if not self._recorded:
            fixed = list(map(torch.empty_like, inputs))
            self._recorded = fixed, *Recorder(inputs[0].device).record(lambda: work(fixed))
        fixed, replay, result = self._recorded
        torch._foreach_copy_(fixed, inputs)
        replay()
        return result


class RecordedPass:
    """A network's forward and backward pass for planes of one shape. A call overwrites the last one's."""

    def __init__(self, recorder: Recorder, forward: Forward, network: nn.Module, planes: Tensor) -> None:
        self.planes = torch.empty_like(planes)
        self._parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
        self.forward, by_head = recorder.record(lambda: forward(network, self.planes))
        self._heads, outputs = list(by_head), list(by_head.values())
        self.slopes = [torch.empty_like(output) for output in outputs]
        self.backward, self.gradients = recorder.record(
            lambda: torch.autograd.grad(outputs, self._parameters, self.slopes, allow_unused=True)
        )
        self.outputs = [output.detach() for output in outputs]

    def __call__(self, planes: Tensor) -> dict[str, Tensor]:
        return dict(zip(self._heads, _Replay.apply(self, planes, *self._parameters), strict=True))


class _Replay(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, recorded: RecordedPass, planes: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
        context.recorded = recorded
        recorded.planes.copy_(planes)
        recorded.forward()
        return tuple(output.clone() for output in recorded.outputs)  # a loss may change them in place

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        recorded = context.recorded
        for own, slope in zip(recorded.slopes, slopes, strict=True):
            own.copy_(slope)
        recorded.backward()
        return None, None, *recorded.gradients
