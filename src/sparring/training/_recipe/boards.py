"""The smaller boards that the recipe begins a run on."""

import logging

from sparring._support.errors import InputError
from sparring.games import Game, rectangular_options, with_options
from sparring.methods import METHODS
from sparring.networks import output_counts, size_bound_heads
from sparring.settings import NetworkSettings, Settings
from sparring.training._recipe.measurements import profile_of

_log = logging.getLogger("sparring")
_SIDE_RATIO = 1.3  # from one board to the next
_FEWEST_ACTIONS = 24  # a smaller board teaches little
_MOST_BOARDS = 5  # the rules are compiled anew for each


def growth_boards(game: Game, settings: Settings) -> str:
    """Among many moves, a network that knows nothing learns slowly. Its heads must fit any board."""
    network = settings.network
    fits_any_board = network.family == "resnet" and not size_bound_heads(
        METHODS[settings.method].heads_in(game), network
    )
    is_possible = fits_any_board and game.is_compiled and not settings.cluster.asynchronous
    return " ".join(_smaller_boards(game, network)) if is_possible and profile_of(game).is_wide else ""


def _smaller_boards(game: Game, network: NetworkSettings) -> list[str]:
    """Each is a text of options, and the smallest is first. They end where the rules refuse a size."""
    boards: list[str] = []
    larger, names = game, _size_options(game)
    while names and len(boards) < _MOST_BOARDS:
        options = {name: round(larger.options[name] / _SIDE_RATIO) for name in names}
        try:
            board = with_options(game, options).with_planes(game.planes)
        except InputError:
            break
        is_smaller = board.cell_count < larger.cell_count and board.planes_shape[0] == game.planes_shape[0]
        has_same_head = output_counts(board, network) == output_counts(game, network)
        if not is_smaller or not has_same_head or board.action_count < _FEWEST_ACTIONS:
            break
        boards.insert(0, ",".join(f"{name}={value}" for name, value in options.items()))
        larger = board
    return boards


def _size_options(game: Game) -> list[str]:
    """A wrong one only stops the growth, which a run can do without."""
    declared = game.rules.size_options
    names = [str(name) for name in declared] if isinstance(declared, list | tuple) else [str(declared)]
    if any(isinstance(game.options.get(name), str) for name in rectangular_options(type(game.rules))):
        return []
    if wrong := [name for name in names if type(game.options.get(name)) is not int]:
        _log.warning(
            "%s will not grow: %r in size_options is no option with a whole number.", game.name, wrong[0]
        )
        return []
    return names
