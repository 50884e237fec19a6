"""A network as plain arrays. Our kernels play from this form, so playing needs no PyTorch."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring.games import Game
from sparring.networks._models.numbers import NO_NUMBERS, Numbers, numbers_in
from sparring.networks._models.patterns import ROW_WIDTH, Patterns, patterns_of
from sparring.networks._models.slots import GameSlot, cell_head_index, output_counts
from sparring.settings import NetworkSettings

if TYPE_CHECKING:
    from torch import nn

Shapes = dict[str, tuple[int, ...]]


class HeadLayout(NamedTuple):
    """What a network knows of the board, beside its weights."""

    action_index: np.ndarray | None  # (actions, most cells) of a `cells` head
    pooling: np.ndarray | None  # (cells, cells of the grid) of a `grid` value head on another board
    patterns: Patterns | None = None
    numbers: Numbers = NO_NUMBERS


class StoredNetwork(NamedTuple):
    settings: NetworkSettings
    heads: tuple[str, ...]
    weights: Arrays  # named as PyTorch names them
    layout: HeadLayout = HeadLayout(None, None)

    def stored(self) -> "StoredNetwork":
        return self


class Storable(Protocol):
    def stored(self) -> StoredNetwork:
        """A copy of the present weights that needs no PyTorch."""


def weights_of(network: "nn.Module") -> Arrays:
    return {name: tensor.cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def head_layout(game: Game, settings: NetworkSettings, slot: GameSlot) -> HeadLayout:
    board = game.rules.board_shape
    is_pooled = settings.value_head == "grid" and slot.grid != board
    return HeadLayout(
        cell_head_index(game, settings) if settings.action_head == "cells" else None,
        pooling_weights(board, slot.grid) if is_pooled else None,
    )


def sparse_layout(game: Game, settings: NetworkSettings) -> HeadLayout:
    index = cell_head_index(game, settings) if _reads_cells(settings) else None
    if index is not None and settings.channels:  # each action also has an output that sees the whole board
        on_cells = output_counts(game, settings)[0] * game.cell_count
        index = np.column_stack([index * (index <= on_cells), on_cells + 1 + np.arange(len(index))])
    return HeadLayout(index, None, patterns_of(game, settings), numbers_in(settings, game.planes_shape))


def _reads_cells(settings: NetworkSettings) -> bool:
    """Only shared patterns give a sparse network something to read on each cell."""
    return settings.patterns == "shared" and settings.action_head == "cells"


def pooling_weights(board: tuple[int, int], grid: tuple[int, int]) -> np.ndarray:
    """Adaptive average pooling as a matrix (cells, cells of the grid)."""
    return np.kron(_pooling_of_side(board[0], grid[0]), _pooling_of_side(board[1], grid[1]))


def _pooling_of_side(side: int, new_side: int) -> np.ndarray:
    weights = np.zeros((side, new_side), np.float32)
    for place in range(new_side):
        start, stop = place * side // new_side, math.ceil((place + 1) * side / new_side)
        weights[start:stop, place] = 1 / (stop - start)
    return weights


# The kernels check no bounds, so a file's weights are held against these shapes first.


def sparse_shapes(game: Game, heads: Sequence[str], settings: NetworkSettings) -> Shapes:
    """The shapes of the weights that `sparse.py` builds."""
    inputs, units = math.prod(game.planes_shape) + game.planes_shape[0], settings.channels
    inputs += len(numbers_in(settings, game.planes_shape).floors)
    shapes: Shapes = {"rows": (inputs, units), "bias": (units,)} if units else {}
    if patterns := patterns_of(game, settings):
        shapes["patterns.rows"] = patterns.row_count, ROW_WIDTH
    shapes |= _layer("hidden", settings.value_width, units + (ROW_WIDTH if patterns else 0))
    for head in heads:
        outputs = game.value_count if head == "value" else game.action_count
        if head != "value" and _reads_cells(settings):
            depth, unplaced = output_counts(game, settings)
            shapes[f"heads.{head}.on_cells"] = depth, ROW_WIDTH
            outputs = outputs if units else max(1, unplaced)
        shapes |= _layer(f"heads.{head}", outputs, settings.value_width)
    if settings.dueling and "action_values" in heads:
        shapes |= _layer("heads.dueling", 1, settings.value_width)
    return shapes


def resnet_shapes(game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> Shapes:
    """The shapes of the weights that `resnet.py` and `heads.py` build, without norm or preactivation."""
    channels, side = settings.channels, settings.stem_kernel
    shapes = _layer("stem.0", channels, game.planes_shape[0], side, side)
    for block in range(settings.blocks):
        shapes |= _layer(f"blocks.{block}.first.0", channels, channels, 3, 3)
        shapes |= _layer(f"blocks.{block}.second.0", channels, channels, 3, 3)
        if block >= settings.blocks - settings.pooled_blocks:
            shapes |= _layer(f"blocks.{block}.from_mean", channels, channels, 1, 1)
    for output, path in head_paths(heads, settings).items():
        count = {"value": game.value_count, "dueling": 1}.get(output)
        shapes |= (
            _value_head(path, count, game, settings, slot) if count else _action_head(path, game, settings)
        )
    return shapes


def head_paths(heads: Sequence[str], settings: NetworkSettings) -> dict[str, str]:
    """For each output of a ResNet, how the names of its weights begin."""
    paths = {head: f"heads.{head}" for head in heads}
    if "action_values" in heads:
        paths["action_values"] += ".by_action"
        if settings.dueling:
            paths["dueling"] = "heads.action_values.shared"
    return paths


def _action_head(path: str, game: Game, settings: NetworkSettings) -> Shapes:
    if settings.action_head == "cells":
        depth, unplaced = output_counts(game, settings)
        shapes = _layer(f"{path}.on_cells", depth, settings.channels, 1, 1)
        return shapes | (_layer(f"{path}.elsewhere", unplaced, settings.channels) if unplaced else {})
    kept = settings.head_channels
    projection = _layer(f"{path}.0", kept, settings.channels, 1, 1)
    return projection | _layer(f"{path}.4", game.action_count, kept * game.cell_count)


def _value_head(path: str, count: int, game: Game, settings: NetworkSettings, slot: GameSlot) -> Shapes:
    hidden, kept = settings.value_width, settings.value_channels
    if settings.value_head == "pooled":
        return _layer(f"{path}.1", hidden, 2 * settings.channels) | _layer(f"{path}.3", count, hidden)
    grid = slot.grid if settings.value_head == "grid" else game.rules.board_shape
    projection = _layer(f"{path}.0", kept, settings.channels, 1, 1)
    return (
        projection | _layer(f"{path}.4", hidden, kept * math.prod(grid)) | _layer(f"{path}.6", count, hidden)
    )


def _layer(name: str, outputs: int, *inputs: int) -> Shapes:
    return {f"{name}.weight": (outputs, *inputs), f"{name}.bias": (outputs,)}
