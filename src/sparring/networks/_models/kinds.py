"""The kinds of network, by name."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from sparring._support.errors import InputError
from sparring._support.registry import Registry
from sparring.games import Game
from sparring.networks._models.slots import GameSlot, assign_slots
from sparring.settings import NetworkSettings, completed

if TYPE_CHECKING:
    from torch import nn

NetworkBuilder = Callable[[Game, Sequence[str], NetworkSettings], Any]
"""(game, heads, settings) -> a torch module that maps planes to a dictionary with each of `heads`.

"policy" is logits (batch, actions), "value" is (batch, *game.value_shape) and "action_values" is
(batch, actions).
"""

TRANSFORMERS = {  # only these have a game token
    "vit": "sparring.networks._models.alphavit:AlphaViT",
    "vid": "sparring.networks._models.alphavit:AlphaViD",
    "vda": "sparring.networks._models.alphavit:AlphaVDA",
}
NETWORKS: Registry[Callable[..., Any]] = Registry(
    "network",
    "sparring.networks",
    {
        "resnet": "sparring.networks._models.resnet:ResNet",
        "sparse": "sparring.networks._models.sparse:SparseNetwork",
        **TRANSFORMERS,
    },
    section="network",
)


def register_network(name: str, builder: NetworkBuilder) -> None:
    """Offer a network as `network.kind` in this process."""
    NETWORKS.register(name, builder)


def build_network(
    game: Game, heads: Sequence[str], settings: NetworkSettings, seed: int = 0, slot: GameSlot | None = None
) -> "nn.Module":
    """A fresh network on the CPU, whose weights depend on `seed` alone."""
    builder = NETWORKS[settings.kind]
    settings = completed(settings, builder, "network")
    if not settings.channels and (settings.family != "sparse" or settings.patterns == "none"):
        raise InputError("network.channels may be 0 only in a sparse network with network.patterns")
    slot = slot or assign_slots([game], [0], settings)[0]
    if settings.family:  # any other builder takes no slot
        builder = functools.partial(builder, slot=slot)
    import torch

    from sparring.networks._devices import on_one_thread

    with torch.random.fork_rng(devices=[]), on_one_thread():  # threads would wait long for a busy core
        torch.default_generator.manual_seed(seed)
        network = builder(game, tuple(heads), settings).eval()
        outputs = network(torch.zeros(2, *game.planes_shape))
    shapes = {
        "value": (2, *game.value_shape),
        "_ending": (2, len(game.ending_planes), *game.rules.board_shape),
    }
    wanted = {name: shapes.get(name, (2, game.action_count)) for name in heads}
    given = None
    if isinstance(outputs, dict):
        given = {name: tuple(output.shape) for name, output in outputs.items()}
    if given != wanted:
        raise InputError(f"for a batch of 2 the network {settings.kind} must give {wanted}, not {given}")
    network.is_ours = settings.kind in NETWORKS.built_in or (
        bool(settings.family)
        and _is_unchanged(network, NETWORKS[settings.family], game, heads, settings, slot)
    )
    return network


def _is_unchanged(network: "nn.Module", ours: Any, *arguments: Any) -> bool:
    """Whether a subclass computes what its parent does, so that the parent's kernels may run it."""
    import torch

    subclasses = type(network).__mro__[: type(network).__mro__.index(ours)]
    overrides = {name for each in subclasses for name, own in vars(each).items() if inspect.isroutine(own)}
    with torch.random.fork_rng(devices=[]):
        parts = [
            ([(type(layer), repr(layer)) for layer in each.modules()][1:], list(each.state_dict()))
            for each in (network, ours(*arguments))
        ]
    return overrides <= {"__init__"} and parts[0] == parts[1]


def size_bound_heads(heads: Sequence[str], settings: NetworkSettings) -> list[str]:
    """The heads of a ResNet that have a weight for each cell."""
    by_action, by_value = settings.action_head == "dense", settings.value_head == "dense"
    bound = {"value": by_value, "action_values": by_action or (settings.dueling and by_value)}
    return [name for name in heads if settings.family == "resnet" and bound.get(name, by_action)]


def share_weights(networks: Sequence["nn.Module"]) -> None:
    """Make networks for several boards hold the very tensors of the first. Move them to a device before."""
    for other in networks[1:]:
        other.load_state_dict(networks[0].state_dict(keep_vars=True), assign=True)
