"""AlphaViT, AlphaViD and AlphaVDA: transformers in which no weight depends on the board's size.

Section 3.1 of Fujita's "AlphaViT", https://arxiv.org/abs/2408.13871
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from sparring._support.errors import InputError
from sparring._support.machine import require_memory
from sparring.games import Game
from sparring.networks._devices import in_float32
from sparring.networks._models.attention import DecoderLayer, EncoderLayer, dropout
from sparring.networks._models.heads import ActionReader, output_layer
from sparring.networks._models.slots import GameSlot, action_index, most_actions_on_a_cell, outputs_by_action
from sparring.settings import NetworkSettings


class Transformer(nn.Module):
    """The encoder and the heads. Each kind says which tokens its actions are read off."""

    exact_layers = ("heads",)
    game_token: Tensor  # (1, channels), one-hot and not learnt
    to_board: Tensor  # (cells, places of the position table)

    def __init__(
        self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot, outputs: int = 1
    ) -> None:
        super().__init__()
        _require_feasible(game, settings, slot)
        self.settings, channels, side = settings, settings.channels, settings.position_grid
        self._planes = slice(slot.first_plane, slot.first_plane + game.planes_shape[0])
        self.patches = nn.Conv2d(slot.planes, channels, settings.stem_kernel)
        self.embeddings = nn.ParameterDict({"value": self._table(1), "position": self._table(side * side)})
        self.register_buffer("game_token", torch.eye(channels)[[slot.token]], persistent=False)
        rows, columns = (resampling(side, length) for length in game.rules.board_shape)
        self.register_buffer("to_board", torch.kron(rows, columns), persistent=False)  # bilinear
        self.dropout = dropout(settings)
        self.encoder = nn.Sequential(*(EncoderLayer(settings) for _ in range(settings.blocks)))
        self.heads = nn.ModuleDict(
            {name: _head(settings, game.value_count if name == "value" else outputs) for name in heads}
        )
        if settings.dueling and "action_values" in heads:
            self.heads["dueling"] = _head(settings, 1)
        self.output_names, self._value_shape = tuple(heads), game.value_shape
        self.sequence_length = len(self.to_board) + 3  # the longest, which the back ends size their calls by

    def forward(self, planes: Tensor) -> dict[str, Tensor]:
        encoded = self.encoder(self.dropout(torch.cat(self.embed(planes), dim=1)))
        value_token, action_tokens = encoded[:, 0], self.action_tokens(encoded)
        wide = torch.promote_types(planes.dtype, torch.float32)
        with in_float32(planes.device):
            return self._read_heads(value_token.to(wide), action_tokens.to(wide))

    def _read_heads(self, value_token: Tensor, action_tokens: Tensor) -> dict[str, Tensor]:
        outputs = {
            name: self.heads[name](value_token).reshape(-1, *self._value_shape).tanh()  # equation 4
            if name == "value"
            else self.by_action(self.heads[name](action_tokens))  # equations 5 and 8, before the softmax
            for name in self.output_names
        }
        if "action_values" in outputs:
            values = outputs["action_values"]
            values = values + self.heads["dueling"](value_token) if self.settings.dueling else values
            outputs["action_values"] = values.tanh() if self.settings.bounded_q else values
        return outputs

    def embed(self, planes: Tensor) -> list[Tensor]:
        """Equations 1, 2 and 6: the value token, the game token, and a token for each cell."""
        padding = self.settings.stem_kernel // 2
        patches = functional.conv2d(planes, self.patch_weights(), self.patches.bias, padding=padding)
        patches = patches.permute(0, 2, 3, 1).reshape(-1, len(self.to_board), self.settings.channels)
        positioned = patches + self.to_board @ self.embeddings["position"]
        return [_for_each(planes, self.embeddings["value"]), _for_each(planes, self.game_token), positioned]

    def patch_weights(self) -> Tensor:
        return self.patches.weight[:, self._planes]

    def action_tokens(self, encoded: Tensor) -> Tensor:
        raise NotImplementedError

    def by_action(self, outputs: Tensor) -> Tensor:
        """(batch, actions) out of a head's outputs (batch, action tokens, outputs)."""
        return outputs.flatten(1)

    def _table(self, tokens: int) -> nn.Parameter:
        return nn.Parameter(self.settings.embedding_scale * torch.randn(tokens, self.settings.channels))


class AlphaViT(Transformer):
    """Actions are read off their cells' tokens, and those with no cell off the pass token.

    Where several actions share a token, as no game of the paper has it, the head has an output for each.
    """

    def __init__(self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> None:
        if most_actions_on_a_cell(game, settings) > slot.outputs:
            raise InputError(
                f"the actions of {game.spec} do not map to cells as on the board that this vit learnt; "
                "vid and vda can change size with any actions"
            )
        super().__init__(game, heads, settings, slot, slot.outputs)
        self.embeddings["pass"] = self._table(1)
        rows, columns = game.rules.board_shape
        index = action_index(
            outputs_by_action(game, settings),
            lambda cell, output: (
                (cell[0] * columns + cell[1] if cell else rows * columns) * slot.outputs + output
            ),
        )
        self.reader = ActionReader(index)

    def embed(self, planes: Tensor) -> list[Tensor]:
        """Equation 3."""
        return [*super().embed(planes), _for_each(planes, self.embeddings["pass"])]

    def action_tokens(self, encoded: Tensor) -> Tensor:
        return encoded[:, 2:]

    def by_action(self, outputs: Tensor) -> Tensor:
        return self.reader(outputs.flatten(1))


class WithDecoder(Transformer):
    to_actions: Tensor  # (actions, sources)
    action_codes: Tensor | None

    def __init__(
        self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot, sources: int
    ) -> None:
        super().__init__(game, heads, settings, slot)
        actions = game.action_count
        require_memory(64 * actions * max(actions, sources), f"a decoder for {actions:,} actions", "use vit")
        self.decoder = nn.ModuleList(DecoderLayer(settings) for _ in range(settings.decoder_blocks))
        self.register_buffer("to_actions", resampling(sources, actions), persistent=False)
        # Stretched over many more actions than the paper's games have, neighbours would get equal inputs.
        is_stretched = actions > game.cell_count + 1
        codes = _codes(actions, settings.channels) if is_stretched else None
        self.register_buffer("action_codes", codes, persistent=False)
        self.sequence_length = max(self.sequence_length, actions)

    def action_tokens(self, encoded: Tensor) -> Tensor:
        tokens = self.queries(encoded)
        tokens = tokens if self.action_codes is None else tokens + self.action_codes
        for layer in self.decoder:
            tokens = layer(tokens, encoded)
        return tokens

    def queries(self, encoded: Tensor) -> Tensor:
        """y_0: (batch, actions, channels)."""
        raise NotImplementedError


class AlphaViD(WithDecoder):
    def __init__(self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> None:
        super().__init__(game, heads, settings, slot, game.cell_count)
        channels = settings.channels
        self.bridge = nn.Sequential(nn.LayerNorm(channels), nn.Linear(channels, channels))

    def queries(self, encoded: Tensor) -> Tensor:
        """Equation 7, resampled along the cells."""
        return self.to_actions @ self.bridge(encoded[:, 2:])


class AlphaVDA(WithDecoder):
    def __init__(self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> None:
        super().__init__(game, heads, settings, slot, settings.action_tokens)
        self.embeddings["actions"] = self._table(settings.action_tokens)

    def queries(self, encoded: Tensor) -> Tensor:
        return _for_each(encoded, self.to_actions @ self.embeddings["actions"])


def resampling(length: int, new_length: int) -> Tensor:
    """Linear interpolation without aligned corners, as a matrix (new_length, length)."""
    return functional.interpolate(torch.eye(length)[None], new_length, mode="linear")[0].T.contiguous()


def _for_each(batch: Tensor, tokens: Tensor) -> Tensor:
    return tokens.expand(batch.shape[0], *map(int, tokens.shape))


def _head(settings: NetworkSettings, outputs: int) -> nn.Module:
    channels = settings.channels
    hidden = [nn.LayerNorm(channels), nn.Linear(channels, channels), nn.GELU()]
    return nn.Sequential(*hidden, output_layer(nn.Linear(channels, outputs), settings))


def _codes(count: int, channels: int) -> Tensor:
    """(count, channels), far apart from each other. Stored agents rely on these very numbers."""
    frequencies = torch.arange(2, channels + 2, dtype=torch.float64).log()
    return torch.sin(100 * torch.arange(1, count + 1)[:, None] * frequencies).float()


def _require_feasible(game: Game, settings: NetworkSettings, slot: GameSlot) -> None:
    channels, cells = settings.channels, game.cell_count
    if channels % settings.attention_heads:
        raise InputError(
            f"network.channels ({channels}) must be a multiple of network.attention_heads "
            f"({settings.attention_heads})"
        )
    if slot.token >= channels:
        raise InputError(f"a game token of {channels} channels tells only {channels} games apart")
    layers = settings.blocks + 2 * settings.decoder_blocks
    weights = layers * (4 + 2 * settings.feedforward_ratio) * channels**2
    require_memory(24 * weights, "the network", "lower network.channels or network.blocks")
    require_memory(64 * settings.attention_heads * cells**2, f"attention over {cells:,} cells", "use resnet")
