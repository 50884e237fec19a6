"""Heads that read a policy, action values or a value off features (batch, channels, rows, columns)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sparring.games import Game
from sparring.networks._models.slots import GameSlot, cell_head_index, output_counts
from sparring.networks._models.stored import pooling_weights
from sparring.settings import NetworkSettings


class HeadInputs(NamedTuple):
    """All that heads read of the features. A trunk that has it at hand may give it in their place."""

    projections: dict[nn.Module, Tensor]  # the output of each `Pointwise`
    mean: Tensor  # (batch, channels) over the board
    highest: Tensor


def norm_layer(settings: NetworkSettings, channels: int) -> nn.Module:
    return nn.BatchNorm2d(channels) if settings.norm == "batch" else nn.Identity()


def zeroed(layer: nn.Module) -> nn.Module:
    """A last layer that starts silent: a uniform policy, a value of 0, a block that passes its input on."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def output_layer(layer: nn.Module, settings: NetworkSettings) -> nn.Module:
    return zeroed(layer) if settings.zero_heads else layer


def action_head(game: Game, settings: NetworkSettings) -> nn.Module:
    """One number for each action."""
    if settings.action_head == "cells":
        return CellHead(game, settings)
    flatten, width = _flatten(game, settings, settings.head_channels, game.rules.board_shape)
    return nn.Sequential(*flatten, output_layer(nn.Linear(width, game.action_count), settings))


def value_head(game: Game, settings: NetworkSettings, slot: GameSlot, is_term: bool = False) -> nn.Module:
    """The position's value, or the one unbounded term that its action values share."""
    count = 1 if is_term else game.value_count
    summary: list[nn.Module] = [MeanAndMax()]
    width, hidden = 2 * settings.channels, settings.value_width
    if settings.value_head != "pooled":
        grid = slot.grid if settings.value_head == "grid" else game.rules.board_shape
        summary, width = _flatten(game, settings, settings.value_channels, grid)
    layers = [nn.Linear(width, hidden), nn.ReLU(), output_layer(nn.Linear(hidden, count), settings)]
    shape = nn.Flatten(0) if count == 1 else nn.Identity()
    return nn.Sequential(*summary, *layers, nn.Identity() if is_term else nn.Tanh(), shape)


class ActionValueHead(nn.Module):
    """With `dueling`, what one move teaches about the position counts for all of its moves."""

    def __init__(self, game: Game, settings: NetworkSettings, slot: GameSlot) -> None:
        super().__init__()
        self.by_action = action_head(game, settings)
        self.shared = value_head(game, settings, slot, is_term=True) if settings.dueling else None
        self.bounded = settings.bounded_q

    def forward(self, features: Tensor) -> Tensor:
        values = self.by_action(features)
        if self.shared is not None:
            values = values + self.shared(features)[:, None]
        return values.tanh() if self.bounded else values


def build_head(name: str, game: Game, settings: NetworkSettings, slot: GameSlot) -> nn.Module:
    if name == "value":
        return value_head(game, settings, slot)
    if name == "_ending":
        return output_layer(Pointwise(settings.channels, len(game.ending_planes)), settings)
    return ActionValueHead(game, settings, slot) if name == "action_values" else action_head(game, settings)


def _flatten(
    game: Game, settings: NetworkSettings, kept: int, grid: tuple[int, int]
) -> tuple[list[nn.Module], int]:
    board = game.rules.board_shape
    flatten = nn.Flatten() if board == grid else PoolToGrid(board, grid)
    layers = [Pointwise(settings.channels, kept), norm_layer(settings, kept), nn.ReLU(), flatten]
    return layers, kept * grid[0] * grid[1]


class Pointwise(nn.Conv2d):
    """A 1x1 convolution that trains as a matrix product, which keeps the trunk's gradients channels-last."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 1)

    def forward(self, features: Tensor | HeadInputs) -> Tensor:
        if isinstance(features, HeadInputs):
            return features.projections[self]
        if not self.training:
            return super().forward(features)
        by_cell = nn.functional.linear(features.permute(0, 2, 3, 1), self.weight.flatten(1), self.bias)
        return by_cell.permute(0, 3, 1, 2)


class MeanAndMax(nn.Module):
    def forward(self, features: Tensor | HeadInputs) -> Tensor:
        if isinstance(features, HeadInputs):
            return torch.cat([features.mean, features.highest], dim=1)
        board = tuple(int(side) for side in features.shape[2:])
        highest = nn.functional.max_pool2d(features, board).flatten(1)
        return torch.cat([features.mean((2, 3)), highest], dim=1)


class PoolToGrid(nn.Module):
    """Adaptive average pooling, as a product: the operator exports only for sizes that divide."""

    weights: Tensor  # (cells, cells of the grid)

    def __init__(self, board: tuple[int, int], grid: tuple[int, int]) -> None:
        super().__init__()
        self.register_buffer("weights", torch.from_numpy(pooling_weights(board, grid)), persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        return (features.flatten(2) @ self.weights).flatten(1)


class ActionReader(nn.Module):
    """Gives each action the sum of its outputs."""

    index: Tensor  # (actions * most cells,) into the outputs with a 0 before them

    def __init__(self, index: np.ndarray) -> None:
        super().__init__()
        self.most_cells = index.shape[1]
        self.register_buffer("index", torch.from_numpy(index.ravel()), persistent=False)

    def forward(self, outputs: Tensor) -> Tensor:
        picked = torch.cat([0 * outputs[:, :1], outputs], dim=1).index_select(1, self.index)
        return picked.reshape(-1, self.index.numel() // self.most_cells, self.most_cells).sum(2)


class CellHead(nn.Module):
    """A 1x1 convolution, so all cells learn together. An action with no cells is read off the mean."""

    def __init__(self, game: Game, settings: NetworkSettings) -> None:
        super().__init__()
        depth, unplaced = output_counts(game, settings)
        self.on_cells = output_layer(Pointwise(settings.channels, depth), settings)
        self.elsewhere = output_layer(nn.Linear(settings.channels, unplaced), settings) if unplaced else None
        self.reader = ActionReader(cell_head_index(game, settings))

    def forward(self, features: Tensor | HeadInputs) -> Tensor:
        outputs = self.on_cells(features).flatten(1)
        if self.elsewhere is not None:
            mean = features.mean if isinstance(features, HeadInputs) else features.mean((2, 3))
            outputs = torch.cat([outputs, self.elsewhere(mean)], dim=1)
        return self.reader(outputs)
