"""The recipe's part for the ResNet: its shape, and the smaller boards that it begins on."""

import logging

from sparring._support.errors import InputError
from sparring.games import Game, with_options
from sparring.networks import output_counts
from sparring.settings import Layer, NetworkSettings, build_settings
from sparring.training._growth import cell_count
from sparring.training._setup.measurements import profile_of
from sparring.training._setup.sizes import USUAL_CELLS, Size

_log = logging.getLogger("sparring")
_LARGE_CELLS = 49  # above it, a network needs global pooling to see the whole board
_SIDE_RATIO = 1.3  # from one board to the next
_FEWEST_ACTIONS = 24  # a smaller board teaches little
_MOST_BOARDS = 5  # the rules are compiled anew for each

# From four blocks on. With less decay, or uncentred, most units of the first blocks die.
DEEP: Layer = {
    "learning.weight_decay": 0.08,
    "learning.centre_updates": True,
    "learning.head_rate_fraction": 0.4,
}


def resnet(game: Game, size: Size, searches: bool) -> Layer:
    cells, profile = cell_count(game), profile_of(game)
    is_large = cells > _LARGE_CELLS
    if is_large:
        blocks = max(size.blocks, 4)
        pooled_blocks = max(1, size.blocks // 3)
    else:
        blocks = max(size.blocks, 3 if cells > USUAL_CELLS else 2)
        pooled_blocks = blocks // 2 if searches and blocks >= 4 else 0  # here pooling can stall KLENT
    placed = sum(1 for action in range(game.action_count) if len(game.rules.action_cells(action)))
    # Among few moves it matters on which cell a thing is. Among many, a shape is worth the same anywhere.
    pools_value = profile.is_wide and (is_large or profile.ends_suddenly)
    layer = {
        "network.blocks": blocks,
        "network.channels": 32,
        "network.pooled_blocks": pooled_blocks,
        "network.action_head": "cells" if 2 * placed > game.action_count else "dense",
        "network.value_head": "pooled" if pools_value else "grid",
    }
    return DEEP | layer if blocks >= 4 else layer


def growth(game: Game, size: Size, layer: Layer) -> Layer:
    """Among many moves, a network that knows nothing learns slowly. Its heads must fit any board."""
    if not (game._is_compiled and profile_of(game).is_wide and layer.get("network.action_head") == "cells"):
        return {}
    boards = _smaller_boards(game, build_settings(layer).network)
    return {"growth.boards": " ".join(boards), "growth.share": size.growth_share} if boards else {}


def _smaller_boards(game: Game, network: NetworkSettings) -> list[str]:
    """As texts of options, the smallest first. They end where the rules refuse a size."""
    boards: list[str] = []
    larger, names = game, _size_options(game)
    while names and len(boards) < _MOST_BOARDS:
        options = {name: round(larger.options[name] / _SIDE_RATIO) for name in names}
        try:
            board = with_options(game, options).with_planes(game.planes)
        except InputError:
            break
        is_smaller = cell_count(board) < cell_count(larger) and board.planes_shape[0] == game.planes_shape[0]
        has_same_head = output_counts(board, network) == output_counts(game, network)
        if not is_smaller or not has_same_head or board.action_count < _FEWEST_ACTIONS:
            break
        boards.insert(0, ",".join(f"{name}={value}" for name, value in options.items()))
        larger = board
    return boards


def _size_options(game: Game) -> list[str]:
    """A wrong one is no error, since a game's author may have used the name for something else."""
    declared = game.rules.size_options
    names = [str(name) for name in declared] if isinstance(declared, list | tuple) else [str(declared)]
    if any(isinstance(game.options.get(name), str) for name in game.rules._rectangular_options):
        return []
    if wrong := [name for name in names if type(game.options.get(name)) is not int]:
        _log.warning(
            "%s will not grow: %r in size_options is no option with a whole number.", game.name, wrong[0]
        )
        return []
    return names
