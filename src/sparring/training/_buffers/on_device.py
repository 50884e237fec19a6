"""Samples that stay on the learner's device, and are unpacked and turned there."""

import numpy as np
import torch
from torch import Tensor

from sparring.methods import Columns
from sparring.networks import Replayed, sent
from sparring.settings import LearningSettings
from sparring.training._buffers.on_policy import OnPolicyBuffer
from sparring.training._buffers.ring import Ring
from sparring.training._buffers.samples import SampleCodec

Tensors = dict[str, Tensor]


class DeviceCodec:
    """It gives what `SampleCodec.unpack` gives for the same random numbers."""

    def __init__(self, codec: SampleCodec, device: torch.device) -> None:
        self.device, self._codec, tables = device, codec, codec.game.symmetry_tables
        self._gathers = {name: self._indices(table) for name, table in codec.plane_columns.items()}
        self._actions, self._images = self._indices(tables.actions), self._indices(tables.action_images)
        self._levels, self._shifts = sent(codec.levels, device), sent(np.arange(8, dtype=np.uint8), device)
        self._replayed = Replayed()

    def _indices(self, table: np.ndarray) -> Tensor:
        return sent(table.astype(np.int64), self.device)

    def _values(self, packed: Tensor, bits: int) -> Tensor:
        return (packed[:, :, None] >> self._shifts[::bits] & 2 * bits - 1).flatten(1)

    def unpack(self, packed: Columns | Tensors, rng: np.random.Generator) -> Tensors:
        chosen = rng.integers(self._codec.symmetries, size=len(packed["action"]))
        batch = self._replayed(
            lambda inputs: self._turned(dict(zip(packed, inputs[1:], strict=True)), inputs[0]),
            [sent(column, self.device) for column in (chosen, *packed.values())],
        )
        return {name: column.clone() for name, column in batch.items()}

    def _turned(self, packed: Tensors, chosen: Tensor) -> Tensors:
        codec, count = self._codec, len(chosen)
        batch = {name: own.float() if own.is_floating_point() else own for name, own in packed.items()}
        for name, gathers in self._gathers.items():
            values = (
                batch[name] if codec.bits == 16 else self._levels[self._values(batch[name], codec.bits).int()]
            )
            batch[name] = values.gather(1, gathers[chosen]).view(count, -1, *codec.game.rules.board_shape)
        if "scalars" in batch:
            scalars = batch.pop("scalars")
            batch["planes"][:, -scalars.shape[1] :] = scalars[:, :, None, None]
        sources, images = self._actions[chosen], self._images[chosen]
        if "legal" in batch:
            batch["legal"] = self._values(batch["legal"], 1).gather(1, sources).bool()
        for name in codec.action_columns:
            if name == "policy" and "policy_actions" in batch:
                places = images.gather(1, batch.pop("policy_actions").long())
                batch[name] = batch[name].new_zeros(sources.shape).scatter_(1, places, batch[name])
            else:
                batch[name] = batch[name].gather(1, sources)
        return batch | {"action": images.gather(1, batch["action"].long()[:, None])[:, 0]}

    def spread(self, columns: Tensors, rows: np.ndarray) -> Tensors:
        """Rows of an on-policy buffer, whose targets are kept for the legal moves alone."""
        sparse, index = self._codec.action_columns, self._indices(rows)
        packed = {name: column[index] for name, column in columns.items() if name not in sparse}
        legal = self._values(packed["legal"], 1)[:, : self._codec.game.action_count].bool()
        places = (packed.pop("first_legal")[:, None] + legal.cumsum(1) - 1).clamp(min=0)
        return packed | {name: columns[name][places].masked_fill(~legal, 0) for name in sparse}


class MirroredRing(Ring):
    """The host's rows are for checkpoints, and batches come from their copy on the device."""

    def __init__(self, capacity: int, device: torch.device) -> None:
        super().__init__(capacity)
        self._device = device
        self._mirror: Tensors = {}

    def put(self, places: np.ndarray, rows: Columns) -> None:
        super().put(places, rows)
        index = sent(places, self._device)
        for name, column in rows.items():
            tensor = sent(np.require(column, self.columns[name].dtype, ("C", "W")), self._device)
            if name not in self._mirror:
                self._mirror[name] = tensor.new_zeros(self.capacity, *column.shape[1:])
            self._mirror[name][index] = tensor

    def get(self, numbers: np.ndarray) -> dict:
        places = numbers % self.capacity
        index = sent(places, self._device)
        # The host decides by this column which rows come next, and must not wait for it.
        here = {name: column[places] for name, column in self.columns.items() if name == "next_sign"}
        return {name: column[index] for name, column in self._mirror.items()} | here


class MirroredOnPolicyBuffer(OnPolicyBuffer):
    """An iteration's samples go to the device with its first batch, if they take no more than `room`."""

    def __init__(
        self, codec: SampleCodec, settings: LearningSettings, device: torch.device, room: float
    ) -> None:
        super().__init__(codec, settings)
        self._on_device, self._room = DeviceCodec(codec, device), room
        self._mirror: Tensors = {}

    def batch(self, update: int, rng: np.random.Generator) -> dict:
        if sum(column.nbytes for column in self._columns.values()) > self._room:
            return super().batch(update, rng)
        device = self._on_device.device
        self._mirror = self._mirror or {
            name: torch.as_tensor(own).to(device) for name, own in self._columns.items()
        }
        return self._on_device.unpack(self._on_device.spread(self._mirror, self._epochs.rows(update)), rng)

    def finish(self) -> None:
        super().finish()
        self._mirror = {}
