"""Heads that read a policy, action values or a value off features (batch, channels, rows, columns)."""

from collections import Counter
from collections.abc import Callable

import torch
from torch import Tensor, nn

from sparring.games import Game
from sparring.settings import NetworkSettings


def norm_layer(settings: NetworkSettings, channels: int) -> nn.Module:
    return nn.BatchNorm2d(channels) if settings.norm == "batch" else nn.Identity()


def zeroed(layer: nn.Module) -> nn.Module:
    """A last layer that starts silent: a uniform policy, a value of 0, a block that passes its input on."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def action_head(game: Game, settings: NetworkSettings) -> nn.Module:
    """One number for each action."""
    if settings.action_head == "cells":
        return CellHead(game, settings.channels)
    flatten, width = _flatten(game, settings, settings.head_channels)
    return nn.Sequential(*flatten, zeroed(nn.Linear(width, game.action_count)))


def value_head(game: Game, settings: NetworkSettings, bounded: bool = True) -> nn.Module:
    summary: list[nn.Module] = [MeanAndMax()]
    width, hidden = 2 * settings.channels, settings.value_width
    if settings.value_head == "dense":
        summary, width = _flatten(game, settings, settings.value_channels)
    layers = [nn.Linear(width, hidden), nn.ReLU(), zeroed(nn.Linear(hidden, 1))]
    return nn.Sequential(*summary, *layers, nn.Tanh() if bounded else nn.Identity(), nn.Flatten(0))


class ActionValueHead(nn.Module):
    """With `dueling`, what one move teaches about the position counts for all of its moves."""

    def __init__(self, game: Game, settings: NetworkSettings) -> None:
        super().__init__()
        self.by_action = action_head(game, settings)
        self.shared = value_head(game, settings, bounded=False) if settings.dueling else None
        self.bounded = settings.bounded_q

    def forward(self, features: Tensor) -> Tensor:
        values = self.by_action(features).float()  # bfloat16 would round away the differences
        if self.shared is not None:
            values = values + self.shared(features)[:, None]
        return values.tanh() if self.bounded else values


HEADS: dict[str, Callable[[Game, NetworkSettings], nn.Module]] = {
    "policy": action_head,
    "value": value_head,
    "action_values": ActionValueHead,
}


def _flatten(game: Game, settings: NetworkSettings, kept: int) -> tuple[list[nn.Module], int]:
    layers = [Pointwise(settings.channels, kept), norm_layer(settings, kept), nn.ReLU(), nn.Flatten()]
    return layers, kept * game.planes_shape[1] * game.planes_shape[2]


class Pointwise(nn.Conv2d):
    """A 1x1 convolution that trains as a matrix product, which keeps the trunk's gradients channels-last."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 1)

    def forward(self, features: Tensor) -> Tensor:
        if not self.training:
            return super().forward(features)
        return nn.functional.linear(features.permute(0, 2, 3, 1), self.weight.flatten(1), self.bias).permute(
            0, 3, 1, 2
        )


class MeanAndMax(nn.Module):
    def forward(self, features: Tensor) -> Tensor:
        board = tuple(int(side) for side in features.shape[2:])
        highest = nn.functional.max_pool2d(features, board).flatten(1)
        return torch.cat([features.mean((2, 3)), highest], dim=1)


class CellHead(nn.Module):
    """An action's number is the sum over its cells of a 1x1 convolution, so all cells learn together.

    Actions with the same cells get a channel each. One with no cells is read off the board's mean.
    """

    index: Tensor  # (actions * most cells,) into [cell outputs, outputs of cell-less actions, 0]

    def __init__(self, game: Game, channels: int) -> None:
        super().__init__()
        _, rows, columns = game.planes_shape
        cells = [tuple(game.rules.action_cells(action)) for action in range(game.action_count)]
        sharing = Counter(cells)
        unplaced = sharing.pop((), 0)
        depth = max(sharing.values(), default=1)
        self.on_cells = zeroed(Pointwise(channels, depth))
        self.elsewhere = zeroed(nn.Linear(channels, unplaced)) if unplaced else None
        self.most_cells = max(1, *map(len, cells))

        seen: Counter[tuple] = Counter()
        index = []
        for own in cells:
            places = [(seen[own] * rows + row) * columns + column for row, column in own]
            places = places or [depth * rows * columns + seen[own]]
            index += places + [depth * rows * columns + unplaced] * (self.most_cells - len(places))
            seen[own] += 1
        self.register_buffer("index", torch.tensor(index), persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        parts = [self.on_cells(features).flatten(1)]
        if self.elsewhere is not None:
            parts.append(self.elsewhere(features.mean((2, 3))))
        outputs = torch.cat([*parts, 0 * parts[0][:, :1]], dim=1).index_select(1, self.index)
        return outputs.reshape(-1, self.index.numel() // self.most_cells, self.most_cells).sum(2)
