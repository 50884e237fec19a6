"""One evaluator for a card, which gathers the positions of all threads into large batches.

It has two buffers and no thread of its own. A caller that finds a buffer free fills it with all that waits,
runs it and hands the answers out. So one batch is gathered while the other is on the card.
"""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from sparring.games import Game
from sparring.networks._backends.packing import Packed, Packing
from sparring.networks._backends.plain import playing_copy
from sparring.networks._devices import has_fast_bf16, is_ours, memory_format_for
from sparring.networks._graphs import Recorder


@dataclass
class _Request:
    positions: Packed
    answer: np.ndarray | BaseException | None = None


class _Buffer:
    """The host's memory for one batch, and on a card a stream and a graph for each size."""

    def __init__(self, network: nn.Module, packing: Packing, dtype: torch.dtype) -> None:
        self._network, self._packing, self._dtype = network, packing, dtype
        self._device = device = next(network.parameters()).device
        is_card, rows = device.type == "cuda", packing.batch_sizes[-1]
        self._bits = torch.zeros(rows, packing.bytes, dtype=torch.uint8, pin_memory=is_card)
        self._numbers = torch.zeros(rows, packing.numbers, pin_memory=is_card)
        self._answers = torch.zeros(rows, packing.outputs, pin_memory=is_card)
        self._arrays = [tensor.numpy() for tensor in (self._bits, self._numbers, self._answers)]
        self._shifts = torch.arange(8, dtype=torch.uint8, device=device)
        self._launches: dict[int, Callable[[], None]] = {
            size: functools.partial(self._forward, size) for size in packing.batch_sizes
        }
        self._stream = None
        if is_card:
            recorder = Recorder(device, is_urgent=True)  # workers wait for it, and nobody for the learner
            self._stream = recorder.stream
            self._stream.wait_stream(torch.cuda.current_stream(device))
            for size in reversed(packing.batch_sizes) if is_ours(network) else ():  # the largest lends memory
                self._compute(size)
                self._launches[size], _ = recorder.record(self._launches[size])

    def run(self, parts: list[Packed]) -> list[np.ndarray]:
        ends = np.cumsum([len(part.bits) for part in parts])
        rows = int(ends[-1])
        size = next(size for size in self._packing.batch_sizes if size >= rows)
        bits, numbers, answers = (array[:rows] for array in self._arrays)
        np.concatenate([part.bits for part in parts], out=bits)
        np.concatenate([part.numbers for part in parts], out=numbers)
        self._compute(size)
        return np.split(answers.copy(), ends[:-1])

    def _compute(self, size: int) -> None:
        with torch.cuda.stream(self._stream) if self._stream else contextlib.nullcontext():
            self._launches[size]()
        if self._stream:
            self._stream.synchronize()

    @torch.no_grad()
    def _forward(self, size: int) -> None:
        is_card = self._device.type == "cuda"
        packed = (own[:size].to(self._device, non_blocking=is_card) for own in (self._bits, self._numbers))
        layout = memory_format_for(self._network, self._device)
        outputs = self._network(self._unpacked(*packed).contiguous(memory_format=layout))
        answers = torch.cat([output.reshape(size, -1).float() for output in outputs.values()], dim=1)
        self._answers[:size].copy_(answers, non_blocking=is_card)

    def _unpacked(self, bits: Tensor, numbers: Tensor) -> Tensor:
        rows, packing = len(bits), self._packing
        ones = (bits[:, :, None] >> self._shifts & 1).flatten(1)[:, : packing.binary_planes * packing.cells]
        others = numbers.view(rows, packing.other_planes, packing.kept_cells).expand(-1, -1, packing.cells)
        planes = torch.cat([ones.to(self._dtype), others.flatten(1).to(self._dtype)], dim=1)
        return planes.view(rows, -1, *packing.board)


class Pipeline:
    def __init__(self, network: nn.Module, game: Game) -> None:
        self._network, self._device = network, next(network.parameters()).device
        is_narrow = self._device.type == "cuda" and is_ours(network) and has_fast_bf16(str(self._device))
        dtype = torch.bfloat16 if is_narrow else torch.float32
        with torch.no_grad():
            outputs = network.eval()(next(network.parameters()).new_zeros(1, *game.planes_shape))
        self.packing = Packing(game, {head: tuple(output.shape[1:]) for head, output in outputs.items()})
        self._copy = playing_copy(network, dtype)
        self._free = [_Buffer(self._copy, self.packing, dtype) for _ in range(2)]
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
        return self.packing.predict(self.answers_to, planes)

    def answers_to(self, parts: list[Packed]) -> list[np.ndarray]:
        requests = list(map(_Request, parts))
        with self._changed:
            self._waiting += requests
        return [self._answer(request) for request in requests]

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
                buffer, batch, room = self._free.pop(), [], self.packing.batch_sizes[-1]
                while self._waiting and (room := room - len(self._waiting[0].positions.bits)) >= 0:
                    batch.append(self._waiting.popleft())
                self.batches += 1
            self._run(buffer, batch)

    def _run(self, buffer: _Buffer, batch: list[_Request]) -> None:
        try:
            answers = buffer.run([request.positions for request in batch])
            for request, answer in zip(batch, answers, strict=True):
                request.answer = answer
        except BaseException as error:  # all whose positions were in the batch must hear of it
            for request in batch:
                request.answer = error
            raise
        finally:
            with self._changed:
                self._free.append(buffer)
                self._changed.notify_all()
