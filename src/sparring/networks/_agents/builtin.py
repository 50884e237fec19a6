"""The agents that come with the package: for each built-in game a ResNet, a sparse one, or both."""

import os
from dataclasses import replace
from pathlib import Path

from sparring._support.errors import InputError
from sparring.games import Game, changed_options
from sparring.networks._agents.file import Agent, load_agent

BUILTIN = "builtin"
_FOLDER = Path(__file__).with_name("shipped")


def is_builtin(name: str | Path) -> bool:
    """A user's own file or run folder of that name comes first."""
    return str(name).lower() == BUILTIN and not os.path.exists(name)  # noqa: PTH110


def builtin_agent(game: Game | None, kind: str = "sparse") -> Agent:
    """Of two that can play this board, the one with this kind of network."""
    if game is None:
        raise InputError(f"name the game that {BUILTIN} is to play")
    options = "".join(f",{key}={value}" for key, value in changed_options(game).items())
    # Even shared patterns judge a board of another size poorly, so a ResNet is the next best.
    for name in (f"{kind}/{game.name}{options}", f"resnet/{game.name}", f"sparse/{game.name}"):
        if game.is_trusted and (file := _FOLDER / f"{name}.safetensors").exists():
            return replace(load_agent(file), label=f"the {BUILTIN} agent")
    raise InputError(f"there is no {BUILTIN} agent for {game.name}; train one with: sparring train")


def has_builtin(game: Game) -> bool:
    """Another size will do, and other rules will not."""
    try:
        return builtin_agent(game).knows(game)
    except InputError:
        return False
