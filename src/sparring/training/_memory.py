"""How much of a device's memory learning takes."""

from sparring._support.machine import core_count
from sparring.games import Game
from sparring.networks import TRANSFORMERS
from sparring.settings import NetworkSettings, Settings

ACTIVATIONS_SHARE = 0.3  # of the device's memory
REPLAY_SHARE = 0.3


def learning_bytes(game: Game, network: NetworkSettings) -> int:
    """About what one sample takes while it is learnt from."""
    return 4 * (_activations(game, network) + 4 * game.planes_shape[0] * game.cell_count)


def micro_batch(game: Game, settings: Settings, memory: float) -> int:
    """The most samples that go through the network at once."""
    fitting = int(ACTIVATIONS_SHARE * memory / learning_bytes(game, settings.network))
    return settings.learning.micro_batch or max(2, fitting)


def processes_beside_a_card(workers: int) -> int:
    """Each takes memory. While one waits for the card, another may have its core."""
    return min(workers, 2 * core_count())


def _activations(game: Game, network: NetworkSettings) -> int:
    """About how many numbers one sample leaves for the backward pass."""
    cells = game.cell_count
    if network.family == "sparse":
        return 4 * (network.channels + network.value_width) + (
            0 if network.patterns == "none" else 16 * cells
        )
    if network.family not in TRANSFORMERS:
        return cells * network.channels * (4 * network.blocks + 4)
    decoded = 0 if network.family == "vit" else 2 * network.decoder_blocks * game.action_count
    return (cells * (network.blocks + 1) + decoded) * network.channels * (8 + 2 * network.feedforward_ratio)
