"""The recipe's part for a CUDA card, which small networks and batches leave waiting for its next launch."""

import math
from typing import NamedTuple

from sparring.games import Game
from sparring.settings import Layer, NetworkSettings
from sparring.training._growth import MOST_LANES
from sparring.training._memory import ACTIVATIONS_SHARE, learning_bytes

_SHAPES = ((4, 64), (6, 64), (6, 96), (6, 128), (10, 128), (15, 192), (20, 256))  # blocks and channels
_USUAL_SHAPE = (6, 128)  # it is the one that is timed, and the one for a budget that is not in minutes
_EVALUATIONS_FOR_A_BLOCK = 1e7  # a larger network must still get this many within the budget
_CELLS_IN_A_CALL = 20_000  # of a worker; the pipeline joins several
# A search's game is learnt only when it ends, so a short run does better with fewer and faster games.
_CELLS_IN_A_SHORT_RUN, _SHORT_MINUTES = 8000, 2
_SEARCH_MOVES = 6  # in an iteration
_RATE_BY_CHANNELS = 0.384  # Muon's steps have one size, and a wider network's weights are smaller
_MOST_BATCH = 1024  # fewer and larger updates would learn less in minutes
_GAMES_IN_PROGRESS_BYTES = 4e9  # of the host's memory, were they all as long as the rules allow
_TIMED_CELLS = 100_000


class Card(NamedTuple):
    memory: float  # bytes
    evaluations_per_second: float | None = None  # of the usual network, on the run's largest board

    def shape(self, minutes: float) -> tuple[int, int]:
        if not (minutes and self.evaluations_per_second):
            return _USUAL_SHAPE
        work = 60 * minutes * self.evaluations_per_second * _cost(*_USUAL_SHAPE)
        affordable = [
            shape for shape in _SHAPES if work / _cost(*shape) >= _EVALUATIONS_FOR_A_BLOCK * shape[0]
        ]
        return max(affordable, default=_SHAPES[0])


def _cost(blocks: int, channels: int) -> int:
    return blocks * channels**2


def measure_card(game: Game, device: str, is_timed: bool) -> Card:
    from sparring.networks import best_seconds, build_network, device_bytes, find_device, make_backend

    memory = device_bytes(find_device(device))
    if not is_timed:
        return Card(memory)
    blocks, channels = _USUAL_SHAPE
    network = build_network(game, ("policy", "value"), NetworkSettings(blocks=blocks, channels=channels))
    planes = game.observations(game.first_decisions(_TIMED_CELLS // game.cell_count))
    return Card(
        memory, len(planes) / best_seconds(make_backend("pipeline", network.to(device), game), planes)
    )


def card_sizes(
    games: list[Game], kind: str, searches: bool, minutes: float, workers: int, card: Card
) -> Layer:
    layer: Layer = {}
    if all(game.is_compiled for game in games):  # plain Python could not keep so many games going
        cells: float = _CELLS_IN_A_CALL
        if searches and minutes:
            cells = min(cells, _CELLS_IN_A_SHORT_RUN * math.sqrt(max(1, minutes / _SHORT_MINUTES)))
        layer["selfplay.lanes"] = _lanes(games, workers, int(cells))
        layer |= {"selfplay.moves": _SEARCH_MOVES} if searches else {}
    if kind != "resnet":
        return layer
    blocks, channels = card.shape(minutes)
    each = max(learning_bytes(game, NetworkSettings(blocks=blocks, channels=channels)) for game in games)
    batch = 2 ** math.floor(math.log2(ACTIVATIONS_SHARE * card.memory / each))
    layer["learning.batch_size"] = min(_MOST_BATCH, max(256, batch))
    return layer | {
        "learning.rate": _RATE_BY_CHANNELS / channels,
        "network.blocks": blocks,
        "network.channels": channels,
        "network.pooled_blocks": blocks // 3,
    }


def _lanes(games: list[Game], workers: int, cells: int) -> int:
    game_bytes = sum(game.state_size * game.rules.max_moves for game in games)
    most = min(MOST_LANES, int(_GAMES_IN_PROGRESS_BYTES / game_bytes))
    return workers * max(8, min(cells // max(game.cell_count for game in games), most // workers))
