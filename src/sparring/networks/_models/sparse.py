"""The sparse network: a wide first layer of which a position touches few rows, and a small dense rest.

It is the efficiently updatable network (NNUE) of shogi and chess engines, over any game's planes. See
https://github.com/official-stockfish/nnue-pytorch/blob/master/docs/nnue.md

This form defines it, and is the one that is exported. `_backends/sparse` runs it fast.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from sparring._support.machine import require_memory
from sparring.games import Game
from sparring.networks._devices import in_float32
from sparring.networks._models.heads import ActionReader, output_layer
from sparring.networks._models.numbers import Numbers
from sparring.networks._models.patterns import (
    POOLING_SCALE,
    RESTING_SUM,
    ROW_WIDTH,
    TOLERANCE,
    Patterns,
    patterns_of,
)
from sparring.networks._models.slots import GameSlot
from sparring.networks._models.stored import StoredNetwork, sparse_layout, sparse_shapes, weights_of
from sparring.settings import NetworkSettings


class SparseNetwork(nn.Module):
    exact_layers = ("hidden", "heads")

    def __init__(self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> None:
        super().__init__()
        self.settings = settings
        self.output_names, self.planes_shape = tuple(heads), tuple(game.planes_shape)
        self._value_shape = game.value_shape
        self._layout, shapes = sparse_layout(game, settings), sparse_shapes(game, heads, settings)
        require_memory(32 * sum(map(math.prod, shapes.values())), "the network", "lower network.channels")

        def linear(name: str) -> nn.Linear:
            outputs, inputs = shapes[f"{name}.weight"]
            return nn.Linear(inputs, outputs)

        if settings.channels:
            self.rows = nn.Parameter(0.05 * torch.randn(shapes["rows"]))  # one for each input
            self.bias = nn.Parameter(torch.full(shapes["bias"], 0.25))
        self.inputs = Inputs(self._layout.numbers, game.planes_shape)
        patterns = patterns_of(game, settings)
        self.patterns = PatternTables(patterns) if patterns else None
        self.hidden = linear("hidden")
        nn.init.kaiming_normal_(self.hidden.weight, nonlinearity="relu")
        names = [name for name in (*heads, "dueling") if f"heads.{name}.weight" in shapes]
        self.heads = nn.ModuleDict({name: output_layer(linear(f"heads.{name}"), settings) for name in names})
        self.cell_heads = [name for name in heads if f"heads.{name}.on_cells" in shapes]
        for name in self.cell_heads:  # at zero, neither these nor the tables would have a gradient
            self.heads[name].on_cells = nn.Parameter(torch.randn(shapes[f"heads.{name}.on_cells"]))
        if self._layout.action_index is not None:
            self.reader = ActionReader(self._layout.action_index)
        if patterns:  # the units of an empty board must not start at the kink, where they have no gradient
            nn.init.constant_(self.hidden.bias, 0.1)

    def stored(self) -> StoredNetwork:
        return StoredNetwork(self.settings, self.output_names, weights_of(self), self._layout)

    def forward(self, planes: Tensor) -> dict[str, Tensor]:
        features, on_cells = [], None
        if self.settings.channels:
            features.append((self.inputs(planes) @ self.rows + self.bias).float().clamp(0, 1).square())
        with in_float32(planes.device):
            if self.patterns:
                groups = self.patterns(planes)
                features.append(POOLING_SCALE * groups.sum(1))
                on_cells = self.cell_weights() @ groups.mT if self.cell_heads else None
            return self.read_heads(features, on_cells)

    def cell_weights(self) -> Tensor:
        """(outputs, ROW_WIDTH) of all the heads that read the cells."""
        own: list = [self.heads[name].on_cells for name in self.cell_heads]
        return torch.cat(own) if own else torch.empty(0, ROW_WIDTH)

    def read_heads(self, features: list[Tensor], on_cells: Tensor | None) -> dict[str, Tensor]:
        """It takes the first layer's activations and the pooled patterns, and (batch, outputs, cells)."""
        hidden = self.hidden(torch.cat(features, 1) if len(features) > 1 else features[0]).relu()
        outputs = {name: self.heads[name](hidden) for name in self.output_names}
        if on_cells is not None and self.cell_heads:
            for name, own in zip(self.cell_heads, on_cells.chunk(len(self.cell_heads), 1), strict=True):
                outputs[name] = self.reader(torch.cat([own.flatten(1), outputs[name]], 1))
        if "value" in outputs:
            outputs["value"] = outputs["value"].reshape(-1, *self._value_shape).tanh()
        if "action_values" in outputs:
            values = outputs["action_values"]
            if self.settings.dueling:
                values = values + self.heads["dueling"](hidden)
            outputs["action_values"] = values.tanh() if self.settings.bounded_q else values
        return outputs


class PatternTables(nn.Module):
    """Planes -> (batch, groups, ROW_WIDTH) each group's activations, less those of an empty one."""

    cells: Tensor
    factors: Tensor
    firsts: Tensor
    is_learnt: Tensor

    def __init__(self, patterns: Patterns) -> None:
        super().__init__()
        self.layout = patterns
        self.rows = nn.Parameter(torch.zeros(patterns.row_count, ROW_WIDTH))
        for name in ("cells", "factors", "firsts"):
            self.register_buffer(name, torch.tensor(getattr(patterns, name)), persistent=False)
        is_learnt = torch.ones(patterns.row_count, 1).index_fill(0, torch.tensor(patterns.zero_rows), 0)
        self.register_buffer("is_learnt", is_learnt, persistent=False)

    def forward(self, planes: Tensor) -> Tensor:
        by_cell = planes.flatten(2)
        contents = torch.zeros_like(by_cell[:, 0], dtype=torch.int64)
        marks = zip(self.layout.planes.tolist(), self.layout.values.tolist(), strict=True)
        for content, (plane, value) in enumerate(marks, 1):
            contents = contents.masked_fill((by_cell[:, plane] - value).abs() < TOLERANCE, content)
        chosen = (self.firsts + (contents[:, self.cells] * self.factors).sum(3)) % self.layout.wrap
        rows = nn.functional.embedding(chosen, self.rows) * self.is_learnt[chosen]
        return (RESTING_SUM + rows.sum(2)).clamp(0, 1).square() - RESTING_SUM**2


class Inputs(nn.Module):
    """Planes -> (batch, inputs): each cell of each plane, one more for each plane, and the numbers' steps.

    A plane that has one value everywhere, such as a count or whose turn it is, sets that one input and
    none of its cells. So a change in it costs one row.
    """

    is_shown: Tensor
    shown_numbers: Tensor
    shares: Tensor
    run_cells: Tensor
    factors: Tensor
    owners: Tensor
    floors: Tensor
    ceilings: Tensor

    def __init__(self, numbers: Numbers, planes_shape: tuple[int, ...]) -> None:
        super().__init__()
        self.numbers = numbers
        firsts, lengths, slopes = numbers.runs.astype(np.int64).T[:, :, None]
        places = np.arange(lengths.max(initial=1))
        run_cells, is_shown = firsts + places % lengths, np.ones(math.prod(planes_shape), np.float32)
        is_shown[run_cells[lengths[:, 0] > 1]] = 0
        shown_numbers = np.zeros(len(is_shown), np.int64)
        shown_numbers[firsts[:, 0]] = np.arange(len(firsts))
        shares = np.zeros_like(is_shown)
        shares[firsts[:, 0]] = (lengths[:, 0] > 1) / lengths[:, 0]
        arrays = {
            "is_shown": is_shown,
            "shown_numbers": shown_numbers,
            "shares": shares,
            "run_cells": run_cells,
            "factors": np.where(places < lengths, 1 + slopes * places, 0).astype(np.float32),
            "owners": numbers.ends.searchsorted(np.arange(len(numbers.floors)), side="right"),
            "floors": numbers.floors,
            "ceilings": numbers.ceilings,
        }
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def forward(self, planes: Tensor) -> Tensor:
        cells, steps = planes.flatten(2), []
        if len(self.numbers.runs):
            flat = planes.flatten(1)
            found = (flat[:, self.run_cells] * self.factors).sum(2)
            owned = found[:, self.owners]
            steps = [((owned > self.floors) & (owned <= self.ceilings)).to(planes.dtype)]
            cells = (flat * self.is_shown + found[:, self.shown_numbers] * self.shares).view_as(cells)
        highest = cells.amax(2)
        is_uniform = cells.amin(2) == highest
        by_cell = cells.masked_fill(is_uniform[:, :, None], 0)
        return torch.cat([by_cell.flatten(1), highest.masked_fill(~is_uniform, 0), *steps], dim=1)
