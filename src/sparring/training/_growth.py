"""Growing the board within a run: AlphaViT's transfer from small boards, https://arxiv.org/abs/2408.13871

A small board's games are short and cheap, so the basics are learnt there. The smaller boards join the run's
games and share their network, and only one board is played at a time.
"""

import math
from dataclasses import replace

from sparring._support.errors import InputError
from sparring.games import Game, identify, is_variant, parse_game_options, with_options
from sparring.settings import Settings
from sparring.training._run_setup import RunSetup

MAX_BOARDS = 16

MOST_LANES = 8192  # that we choose ourselves; more would finish too few games


def smaller_boards(game: Game, settings: Settings) -> list[Game]:
    """The boards that `growth.boards` names, in its order."""
    texts = settings.growth.boards.split()
    if not texts:
        return []
    if len(texts) > MAX_BOARDS:
        raise InputError(f"growth.boards names {len(texts)} boards, and the limit is {MAX_BOARDS}")
    boards = [with_options(game, parse_game_options(game, text)).with_planes(game.planes) for text in texts]
    identity = identify(game)  # for a user's game this plays sample games
    for text, board in zip(texts, boards, strict=True):
        if not is_variant(identity, board) or board.cell_count >= game.cell_count:
            raise InputError(f"growth.boards must name smaller boards of {game.spec}, and {text} is none")
        if board.planes_shape[0] != game.planes_shape[0]:
            raise InputError(f"growth.boards names {text}, which has other planes than {game.spec}")
    return boards


def with_smaller_boards(setup: RunSetup) -> RunSetup:
    boards = smaller_boards(setup.games[0], setup.settings)
    slots = [*setup.slots, *[setup.slots[0]] * len(boards)]
    return replace(setup, games=[*setup.games, *boards], slots=slots, smaller_boards=len(boards))


def share_of_board(setup: RunSetup, number: int) -> float:
    """How much of the budget one of the setup's games gets, before the run moves on."""
    named = len(setup.named_games)
    if number < named:
        return math.inf
    all_cells = sum(game.cell_count for game in setup.games[named:])
    return setup.settings.growth.share * setup.games[number].cell_count / all_cells


def settings_of_board(setup: RunSetup, number: int) -> Settings:
    """A smaller board gets more lanes. Its batches would otherwise be too little work beside Python's."""
    settings = setup.own_settings[number]
    if number < len(setup.named_games):
        return settings
    lanes = settings.selfplay.lanes * setup.games[0].cell_count // setup.games[number].cell_count
    lanes = min(lanes, max(MOST_LANES, settings.selfplay.lanes))
    return settings.model_copy(update={"selfplay": settings.selfplay.model_copy(update={"lanes": lanes})})
