"""PyTorch as it is: each call runs the network and waits for it."""

import copy

import numpy as np
import torch
from torch import nn

from sparring.networks._devices import memory_format_for


def playing_copy(network: nn.Module, dtype: torch.dtype) -> nn.Module:
    """The layers that follow the trunk stay in float32."""
    device, copied = next(network.parameters()).device, copy.deepcopy(network).eval().requires_grad_(False)
    copied.to(dtype, memory_format=memory_format_for(network, device))  # type: ignore[call-overload]
    for name in getattr(network, "exact_layers", ()):
        setattr(copied, name, copy.deepcopy(getattr(network, name)).eval())
    return copied


class TorchBackend:
    def __init__(self, network: nn.Module, bf16: bool) -> None:
        self._network = network
        self._device = next(network.parameters()).device
        self._dtype = torch.bfloat16 if bf16 else torch.float32
        self._copy = playing_copy(network, self._dtype)
        self._format = memory_format_for(network, self._device)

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
