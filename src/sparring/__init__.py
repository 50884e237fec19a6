"""Sparring teaches itself a board game from the rules alone.

`docs/python.md` says which names users may rely on. A subpackage's `__init__.py` also has names for
Sparring's other packages, which may enter by no other file.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sparring._support.errors import (
    EngineError,
    EvaluatorError,
    IllegalMoveError,
    InputError,
    RulesError,
    TrainingError,
)

if TYPE_CHECKING:
    from sparring._support.plugins import load_plugin
    from sparring.apps._web_export.folder import export_web
    from sparring.arena import Player, grade, load_player, match, review, score, tournament
    from sparring.experiments import balance, compare, report
    from sparring.games import (
        Drawing,
        Game,
        ObjectRules,
        Planes,
        Position,
        Rules,
        Symmetry,
        check_game,
        load_game,
        register_game,
    )
    from sparring.methods import register_method
    from sparring.networks import export, register_network
    from sparring.search import register_search
    from sparring.training import Run, TrainingInterrupted, register_starts, resume, train

__all__ = [
    "Drawing",
    "EngineError",
    "EvaluatorError",
    "Game",
    "IllegalMoveError",
    "InputError",
    "ObjectRules",
    "Planes",
    "Player",
    "Position",
    "Rules",
    "RulesError",
    "Run",
    "Symmetry",
    "TrainingError",
    "TrainingInterrupted",
    "balance",
    "check_game",
    "compare",
    "export",
    "export_web",
    "grade",
    "load_game",
    "load_player",
    "load_plugin",
    "match",
    "register_game",
    "register_method",
    "register_network",
    "register_search",
    "register_starts",
    "report",
    "resume",
    "review",
    "score",
    "tournament",
    "train",
]


def __getattr__(name: str) -> Any:
    """Import a layer when it is first used, so that `sparring --help` needs none."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("sparring")
    if home := {"load_plugin": "_support.plugins", "export_web": "apps._web_export.folder"}.get(name):
        return getattr(importlib.import_module(f"sparring.{home}"), name)
    if name in ("games", "search", "networks", "methods", "training", "settings"):
        return importlib.import_module(f"sparring.{name}")
    for layer in (
        ("games", "search", "networks", "methods", "arena", "training", "experiments")
        if name in __all__
        else ()
    ):
        module = importlib.import_module(f"sparring.{layer}")
        if name in module.__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'sparring' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
