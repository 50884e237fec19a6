"""The line in which a run says what the recipe has chosen, and why."""

from sparring.games import Game
from sparring.networks import is_sparse
from sparring.settings import Settings
from sparring.training._setup.engine import choose_engine


def explanation(game: Game, settings: Settings) -> str:
    network, choice = settings.network, choose_engine(game)
    if is_sparse(network.kind):
        chosen, is_our_choice = "the sparse engine", choice.is_sparse
    elif network.kind == "resnet":
        chosen, is_our_choice = "a ResNet", not choice.is_sparse
    else:
        chosen, is_our_choice = f"the network {network.kind}", False
    line = f"Recipe: {chosen}, " + (f"since {choice.reason}" if is_our_choice else "as the settings ask")
    if network.kind == "resnet":
        line += f"; {network.blocks} blocks"
        if settings.minutes and settings.speed:
            workers = "1 worker" if settings.workers == 1 else f"{settings.workers} workers"
            line += f" for {settings.minutes:g} min on {workers} of speed {settings.speed:.2g}"
    if boards := settings.growth.boards.split():
        line += f"; first the smaller boards {' and '.join(boards)}"
    return f"{line}."
