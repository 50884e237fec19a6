"""The residual network."""

from collections.abc import Sequence

from torch import Tensor, nn

from sparring._support.machine import require_memory
from sparring.games import Game
from sparring.networks._devices import in_float32
from sparring.networks._models.fused import can_fuse, rectified
from sparring.networks._models.heads import build_head, norm_layer, zeroed
from sparring.networks._models.slots import GameSlot
from sparring.networks._models.stored import StoredNetwork, head_layout, weights_of
from sparring.settings import NetworkSettings


def _layer(settings: NetworkSettings) -> nn.Sequential:
    convolution = nn.Conv2d(settings.channels, settings.channels, 3, padding=1)
    norm = norm_layer(settings, settings.channels)
    if settings.preactivation:
        return nn.Sequential(norm, nn.ReLU(), convolution)
    return nn.Sequential(convolution, norm)


class Block(nn.Module):
    def __init__(self, settings: NetworkSettings, pooled: bool) -> None:
        super().__init__()
        self._preactivation = settings.preactivation
        self.first, self.second = _layer(settings), _layer(settings)
        self.from_mean = nn.Conv2d(settings.channels, settings.channels, 1) if pooled else None
        convolution = 2 if settings.preactivation else 0  # its place in a layer
        nn.init.kaiming_normal_(self.first.get_parameter(f"{convolution}.weight"), nonlinearity="relu")
        # The last weights begin at zero, so any depth trains without normalisation.
        zeroed(self.second[convolution if settings.norm == "none" else -1])

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.first(features)
        if self.from_mean is not None:
            hidden = hidden + self.from_mean(features.mean((2, 3), keepdim=True))
        if self._preactivation:
            return self.second(hidden).add_(features)
        return self.second(hidden.relu_()).add_(features).relu_()

    def fused(self, features: Tensor) -> Tensor:
        """The same on a card, for a block that has no norm and no preactivation."""
        pooled = None if self.from_mean is None else self.from_mean(features.mean((2, 3), keepdim=True))
        return rectified(self.second[0], rectified(self.first[0], features, pooled), features)


class ResNet(nn.Module):
    exact_layers = ("heads",)

    def __init__(self, game: Game, heads: Sequence[str], settings: NetworkSettings, slot: GameSlot) -> None:
        super().__init__()
        self.settings = settings
        channels, kernel = settings.channels, settings.stem_kernel
        _, rows, columns = game.planes_shape
        flat = max(settings.head_channels, settings.value_channels) * rows * columns
        weights = 18 * settings.blocks * channels**2 + flat * (game.action_count + settings.value_width)
        require_memory(24 * weights, "the network", "lower network.channels or network.blocks")
        stem = nn.Conv2d(game.planes_shape[0], channels, kernel, padding=kernel // 2)
        nn.init.kaiming_normal_(stem.weight, nonlinearity="relu")
        plain = settings.blocks - settings.pooled_blocks
        blocks = [Block(settings, index >= plain) for index in range(settings.blocks)]
        rectify = [norm_layer(settings, channels), nn.ReLU()]
        self.stem = nn.Sequential(stem, *([] if settings.preactivation else rectify))
        self.blocks = nn.Sequential(*blocks, *(rectify if settings.preactivation else []))
        self.heads = nn.ModuleDict({name: build_head(name, game, settings, slot) for name in heads})
        self._layout = head_layout(game, settings, slot)

    def stored(self) -> StoredNetwork:
        return StoredNetwork(self.settings, tuple(self.heads), weights_of(self), self._layout)

    def forward(self, planes: Tensor) -> dict[str, Tensor]:
        features = self._trunk(planes).float()
        with in_float32(planes.device):
            return {name: head(features) for name, head in self.heads.items()}

    def _trunk(self, planes: Tensor) -> Tensor:
        settings = self.settings
        if settings.norm != "none" or settings.preactivation or not can_fuse(planes, settings.channels):
            return self.blocks(self.stem(planes))
        features = rectified(self.stem[0], planes)
        for block in self.blocks:
            features = Block.fused(block, features)  # type: ignore[arg-type]
        return features
