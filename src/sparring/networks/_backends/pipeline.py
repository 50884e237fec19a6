"""One evaluator for a card, which gathers the positions of all threads into large batches.

It has two buffers and no thread of its own. A caller that finds a buffer free fills it with all that waits,
runs it and hands the answers out. So one batch is gathered while the other is on the card.
"""

import collections
import contextlib
import functools
import threading
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from sparring.games import Game
from sparring.networks._backends.plain import playing_copy
from sparring.networks._devices import has_fast_bf16, is_ours, memory_format_for

_SIZES = (1, 8, 32, 64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192)
_MOST_CELLS = 400_000  # in a batch; a larger one is no faster, and keeps its callers waiting
_capturing = threading.Lock()  # PyTorch captures one graph at a time


@dataclass
class _Request:
    bits: np.ndarray  # uint8 (rows, bytes) of the planes that hold only 0 and 1
    numbers: np.ndarray  # float32 (rows, values) of the others
    answer: np.ndarray | BaseException | None = None


class _Layout:
    """How a position's planes are packed for the way to the card, and its outputs for the way back."""

    def __init__(self, network: nn.Module, game: Game) -> None:
        planes, (count, *self._board) = game.plane_set, game.planes_shape
        self._binary = count - planes.scalar_count if planes.binary else 0
        self._kept_cells = 1 if planes.binary else game.cell_count
        self._other, self._cells = count - self._binary, game.cell_count
        self.bytes, self.numbers = -(-self._binary * self._cells // 8), self._other * self._kept_cells
        weight = next(network.parameters())
        self._shifts = torch.arange(8, dtype=torch.uint8, device=weight.device)
        with torch.no_grad():
            outputs = network(weight.new_zeros(1, *game.planes_shape))
        self._shapes = {head: output.shape[1:] for head, output in outputs.items()}
        self._ends = np.cumsum([shape.numel() for shape in self._shapes.values()])
        self.outputs = int(self._ends[-1])

    def pack(self, planes: np.ndarray) -> _Request:
        rows, by_cell = len(planes), planes.reshape(*planes.shape[:2], -1)
        bits = np.packbits((by_cell[:, : self._binary] != 0).reshape(rows, -1), axis=1, bitorder="little")
        return _Request(bits, by_cell[:, self._binary :, : self._kept_cells].reshape(rows, -1))

    def unpack(self, bits: Tensor, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        rows = len(bits)
        ones = (bits[:, :, None] >> self._shifts & 1).flatten(1)[:, : self._binary * self._cells]
        others = numbers.view(rows, self._other, self._kept_cells).expand(-1, -1, self._cells)
        return torch.cat([ones.to(dtype), others.flatten(1).to(dtype)], dim=1).view(rows, -1, *self._board)

    def by_head(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        parts = zip(self._shapes.items(), np.split(answers, self._ends[:-1], axis=1), strict=True)
        return {head: part.reshape(-1, *shape).copy() for (head, shape), part in parts}


class _Buffer:
    """Memory on both sides for one batch, and on a card a stream and a graph for each size."""

    def __init__(self, network: nn.Module, layout: _Layout, sizes: list[int], dtype: torch.dtype) -> None:
        self._network, self._layout, self._sizes, self._dtype = network, layout, sizes, dtype
        self._device = device = next(network.parameters()).device
        is_card = device.type == "cuda"
        shapes = (layout.bytes, torch.uint8), (layout.numbers, torch.float32), (layout.outputs, torch.float32)
        self._here = [torch.zeros(sizes[-1], width, dtype=kind, pin_memory=is_card) for width, kind in shapes]
        self._there = [tensor.to(device, copy=True) for tensor in self._here]
        self._stream = torch.cuda.Stream(device) if is_card else None
        self._graphs: dict[int, torch.cuda.CUDAGraph] = {}
        if self._stream and is_ours(network):
            self._capture(self._stream)

    def _capture(self, stream: torch.cuda.Stream) -> None:
        stream.wait_stream(torch.cuda.current_stream(self._device))
        pool = torch.cuda.graph_pool_handle()  # they never run at once, and leave nothing in it
        with _capturing, torch.cuda.device(self._device), torch.cuda.stream(stream):
            for size in reversed(self._sizes):
                self._forward(size)  # the libraries choose their kernels, which a capture does not allow
                stream.synchronize()
                graph = self._graphs[size] = torch.cuda.CUDAGraph()
                graph.capture_begin(pool, capture_error_mode="thread_local")
                try:
                    self._forward(size)
                finally:
                    graph.capture_end()

    @torch.no_grad()
    def _forward(self, size: int) -> None:
        bits, numbers, answers = (tensor[:size] for tensor in self._there)
        planes = self._layout.unpack(bits, numbers, self._dtype)
        outputs = self._network(
            planes.contiguous(memory_format=memory_format_for(self._network, self._device))
        )
        torch.cat([output.reshape(size, -1).float() for output in outputs.values()], dim=1, out=answers)

    def run(self, requests: list[_Request]) -> list[np.ndarray]:
        ends = np.cumsum([len(request.bits) for request in requests])
        rows = int(ends[-1])
        size = next(size for size in self._sizes if size >= rows)
        bits, numbers, answers = (tensor[:rows] for tensor in self._here)
        np.concatenate([request.bits for request in requests], out=bits.numpy())
        np.concatenate([request.numbers for request in requests], out=numbers.numpy())
        with torch.cuda.stream(self._stream) if self._stream else contextlib.nullcontext():
            self._there[0][:rows].copy_(bits, non_blocking=True)
            self._there[1][:rows].copy_(numbers, non_blocking=True)
            (self._graphs[size].replay if self._graphs else functools.partial(self._forward, size))()
            answers.copy_(self._there[2][:rows], non_blocking=bool(self._stream))
        if self._stream:
            self._stream.synchronize()
        return np.split(answers.numpy().copy(), ends[:-1])


class Pipeline:
    def __init__(self, network: nn.Module, game: Game) -> None:
        self._network, self._device = network, next(network.parameters()).device
        is_narrow = self._device.type == "cuda" and is_ours(network) and has_fast_bf16(str(self._device))
        dtype = torch.bfloat16 if is_narrow else torch.float32
        self._copy, self._layout = playing_copy(network, dtype), _Layout(network.eval(), game)
        sizes = [size for size in _SIZES if size * game.cell_count <= _MOST_CELLS]
        self._capacity = sizes[-1]
        self._free = [_Buffer(self._copy, self._layout, sizes, dtype) for _ in range(2)]
        self._waiting: collections.deque[_Request] = collections.deque()
        self._changed = threading.Condition()
        self._refreshes = 0  # that wait for both buffers
        self.batches = 0
        self.refresh()

    def refresh(self) -> None:
        """The weights change in place, where the graphs read them, and between batches."""
        with self._changed:
            self._refreshes += 1
            try:
                self._changed.wait_for(lambda: len(self._free) == 2)
                self._copy.load_state_dict(self._network.state_dict())
                if self._device.type == "cuda":
                    torch.cuda.current_stream(self._device).synchronize()
            finally:
                self._refreshes -= 1
                self._changed.notify_all()

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        step = self._capacity
        requests = [self._layout.pack(planes[start : start + step]) for start in range(0, len(planes), step)]
        with self._changed:
            self._waiting += requests
        answers = [self._answer(request) for request in requests]
        return self._layout.by_head(np.concatenate(answers or [np.empty((0, self._layout.outputs), "f")]))

    def _answer(self, request: _Request) -> np.ndarray:
        def may_run() -> bool:
            return bool(self._free and self._waiting and not self._refreshes)

        while True:
            with self._changed:
                self._changed.wait_for(lambda: request.answer is not None or may_run())
                if isinstance(request.answer, BaseException):
                    raise request.answer
                if request.answer is not None:
                    return request.answer
                buffer, batch, room = self._free.pop(), [], self._capacity
                while self._waiting and (room := room - len(self._waiting[0].bits)) >= 0:
                    batch.append(self._waiting.popleft())
                self.batches += 1
            self._run(buffer, batch)

    def _run(self, buffer: _Buffer, batch: list[_Request]) -> None:
        try:
            for request, answer in zip(batch, buffer.run(batch), strict=True):
                request.answer = answer
        except BaseException as error:  # all whose positions were in the batch must hear of it
            for request in batch:
                request.answer = error
            raise
        finally:
            with self._changed:
                self._free.append(buffer)
                self._changed.notify_all()
