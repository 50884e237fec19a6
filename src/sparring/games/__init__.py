"""Games: the contract that an author writes (`Rules`), and a loaded game (`Game`, `Position`)."""

from sparring.games._batch import random_actions
from sparring.games._checker import CheckReport, check_game
from sparring.games._game import Game
from sparring.games._loading import load_game, register_game
from sparring.games._position import Position
from sparring.games._rules import Drawing, Planes, Rules, State, Symmetry

__all__ = [
    "CheckReport",
    "Drawing",
    "Game",
    "Planes",
    "Position",
    "Rules",
    "State",
    "Symmetry",
    "check_game",
    "load_game",
    "random_actions",
    "register_game",
]
