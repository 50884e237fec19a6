"""The agents that come with the package, one for each built-in game."""

import os
from pathlib import Path

from sparring._support.errors import InputError
from sparring.games import Game
from sparring.networks._agents.file import Agent, load_agent

BUILTIN = "builtin"
_FOLDER = Path(__file__).with_name("shipped")


def is_builtin(name: str | Path) -> bool:
    """A user's own file or run folder of that name comes first."""
    return str(name).lower() == BUILTIN and not os.path.exists(name)  # noqa: PTH110


def builtin_files() -> dict[str, Path]:
    return {file.stem: file for file in sorted(_FOLDER.glob("*.safetensors"))}


def builtin_agent(game: Game | None) -> Agent:
    if game is None:
        raise InputError(f"name the game that {BUILTIN} is to play")
    if not game._trusted or game.name not in (files := builtin_files()):
        raise InputError(f"there is no {BUILTIN} agent for {game.name}; train one with: sparring train")
    agent = load_agent(files[game.name])
    return Agent(agent.description, agent.weights, f"the {BUILTIN} agent")


def has_builtin(game: Game) -> bool:
    """Another size will do, and other rules will not."""
    try:
        return builtin_agent(game).knows(game)
    except InputError:
        return False
