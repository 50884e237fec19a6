"""The kinds of network, by name."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from sparring._support.errors import InputError
from sparring._support.registry import Registry
from sparring.games import Game
from sparring.settings import NetworkSettings

if TYPE_CHECKING:
    from torch import nn

NetworkBuilder = Callable[[Game, Sequence[str], NetworkSettings], Any]
"""(game, heads, settings) -> a torch module that maps planes to a dictionary with each of `heads`.

"policy" is logits (batch, actions), "value" is (batch,) and "action_values" is (batch, actions).
"""

NETWORKS: Registry[NetworkBuilder] = Registry(
    "network", "sparring.networks", {"resnet": "sparring.networks._resnet:ResNet"}
)


def register_network(name: str, builder: NetworkBuilder) -> None:
    """Offer a network as `network.kind` in this process."""
    NETWORKS.register(name, builder)


def build_network(game: Game, heads: Sequence[str], settings: NetworkSettings, seed: int = 0) -> "nn.Module":
    """A fresh network on the CPU, whose weights depend on `seed` alone."""
    builder = NETWORKS[settings.kind]
    import torch

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = builder(game, tuple(heads), settings).eval()
    with torch.no_grad():
        outputs = network(torch.zeros(2, *game.planes_shape))
    wanted = {name: (2,) if name == "value" else (2, game.action_count) for name in heads}
    given = (
        {name: tuple(output.shape) for name, output in outputs.items()} if isinstance(outputs, dict) else None
    )
    if given != wanted:
        raise InputError(f"for a batch of 2 the network {settings.kind} must give {wanted}, not {given}")
    return network
