"""The sparse network: a wide first layer of which a position touches few rows, and a small dense rest.

It is the efficiently updatable network (NNUE) of shogi and chess engines, over any game's planes. See
https://github.com/official-stockfish/nnue-pytorch/blob/master/docs/nnue.md

This form defines it, and is the one that is exported. `_backends/sparse` runs it fast.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sparring._support.machine import require_memory
from sparring.games import Game
from sparring.networks._devices import in_float32
from sparring.networks._models.heads import output_layer
from sparring.networks._models.slots import GameSlot
from sparring.networks._models.stored import StoredNetwork, weights_of
from sparring.settings import NetworkSettings


class SparseNetwork(nn.Module):
    exact_layers = ("hidden", "heads")

    def __init__(self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> None:
        super().__init__()
        self.settings = settings
        self.output_names = tuple(heads)
        inputs = math.prod(game.planes_shape) + game.planes_shape[0]
        units, hidden = settings.channels, settings.value_width
        weights = (inputs + hidden) * units + 2 * hidden * game.action_count
        require_memory(32 * weights, "the network", "lower network.channels")

        self.rows = nn.Parameter(0.05 * torch.randn(inputs, units))  # one for each input
        self.bias = nn.Parameter(torch.full((units,), 0.25))
        self.hidden = nn.Linear(units, hidden)
        nn.init.kaiming_normal_(self.hidden.weight, nonlinearity="relu")
        sizes = {name: 1 if name == "value" else game.action_count for name in heads}
        if settings.dueling and "action_values" in heads:
            sizes["dueling"] = 1
        self.heads = nn.ModuleDict(
            {name: output_layer(nn.Linear(hidden, size), settings) for name, size in sizes.items()}
        )

    def stored(self) -> StoredNetwork:
        return StoredNetwork(self.settings, self.output_names, weights_of(self))

    def forward(self, planes: Tensor) -> dict[str, Tensor]:
        accumulator = inputs_of(planes) @ self.rows + self.bias
        with in_float32(planes.device):
            return self.read_heads(accumulator.float().clamp(0, 1).square())

    def read_heads(self, activations: Tensor) -> dict[str, Tensor]:
        """It takes the first layer's activations (batch, units)."""
        hidden = self.hidden(activations).relu()
        outputs = {name: self.heads[name](hidden) for name in self.output_names}
        if "value" in outputs:
            outputs["value"] = outputs["value"].flatten().tanh()
        if "action_values" in outputs:
            values = outputs["action_values"]
            if self.settings.dueling:
                values = values + self.heads["dueling"](hidden)
            outputs["action_values"] = values.tanh() if self.settings.bounded_q else values
        return outputs


def inputs_of(planes: Tensor) -> Tensor:
    """(batch, inputs): each cell of each plane, and then one more input for each plane.

    A plane that has one value everywhere, such as a count or whose turn it is, sets that one input and
    none of its cells. So a change in it costs one row.
    """
    cells = planes.flatten(2)
    highest = cells.amax(2)
    is_uniform = cells.amin(2) == highest
    by_cell = cells.masked_fill(is_uniform[:, :, None], 0)
    return torch.cat([by_cell.flatten(1), highest.masked_fill(~is_uniform, 0)], dim=1)
