"""A convolution with its bias, shortcut and ReLU as one kernel of cuDNN.

One by one, those three take twice as long as the convolution, since each goes through the card's memory.
"""

from typing import Any

import torch
from torch import Tensor, nn

_LANES = 8  # tensor cores take channels in multiples of this


def can_fuse(planes: Tensor, channels: int) -> bool:
    if not (planes.is_cuda and torch.version.cuda and torch.backends.cudnn.enabled) or channels % _LANES:
        return False
    return planes.dtype == torch.bfloat16 or (
        torch.is_autocast_enabled("cuda") and torch.get_autocast_dtype("cuda") == torch.bfloat16
    )


def rectified(layer: Any, features: Tensor, shortcut: Tensor | None = None) -> Tensor:
    """relu(layer(features) + shortcut) in bfloat16, for a convolution that keeps the board's size."""
    weight = layer.weight
    if lacking := -features.shape[1] % _LANES:
        features, weight = (nn.functional.pad(own, (0, 0, 0, 0, 0, lacking)) for own in (features, weight))
    shortcut = None if shortcut is None else _narrow(shortcut.expand_as(features))
    return _Rectified.apply(_narrow(features), _narrow(weight), layer.bias.bfloat16(), shortcut)


def _narrow(tensor: Tensor) -> Tensor:
    return tensor.bfloat16().contiguous(memory_format=torch.channels_last)


def _geometry(weight: Tensor) -> tuple[list[int], list[int], list[int]]:
    """The stride, the padding and the dilation."""
    return [1, 1], [side // 2 for side in weight.shape[2:]], [1, 1]


class _Rectified(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor, weight: Tensor, bias: Tensor, shortcut: Any) -> Tensor:
        if shortcut is None:
            output = torch.cudnn_convolution_relu(features, weight, bias, *_geometry(weight), 1)
        else:
            output = torch.cudnn_convolution_add_relu(
                features, weight, shortcut, 1, bias, *_geometry(weight), 1
            )
        context.save_for_backward(features, weight, output)
        return output

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        features, weight, output = context.saved_tensors
        slope = _narrow(torch.ops.aten.threshold_backward(slope, output, 0))
        wanted = [context.needs_input_grad[0], True, False]
        of_features, of_weight, _ = torch.ops.aten.convolution_backward(
            slope, features, weight, None, *_geometry(weight), False, [0, 0], 1, wanted
        )
        # A sum over the batch and the board at once has too few outputs to keep a card busy.
        of_bias = slope.permute(0, 2, 3, 1).sum(0, dtype=torch.float32).sum((0, 1))
        return of_features, of_weight, of_bias, slope if context.needs_input_grad[3] else None
