"""The agents that come with the package: for each built-in game a ResNet, a sparse one, or both."""

import os
from pathlib import Path

from sparring._support.errors import InputError
from sparring.games import Game
from sparring.networks._agents.file import Agent, load_agent
from sparring.networks._models.kinds import is_sparse

BUILTIN = "builtin"
_FOLDER = Path(__file__).with_name("shipped")


def is_builtin(name: str | Path) -> bool:
    """A user's own file or run folder of that name comes first."""
    return str(name).lower() == BUILTIN and not os.path.exists(name)  # noqa: PTH110


def builtin_files() -> dict[str, Path]:
    """The ResNets."""
    return {file.stem: file for file in sorted(_FOLDER.glob("*.safetensors"))}


def builtin_agent(game: Game | None) -> Agent:
    """The sparse agent where there is one for this very board, and else the ResNet."""
    if game and game._trusted and is_sparse("sparse"):
        file = _sparse_file(game)
        if file.is_file() and not (agent := _shipped(file)).learnt(game).changed_options(game):
            return agent
    return builtin_resnet(game)


def builtin_resnet(game: Game | None) -> Agent:
    """Or the sparse agent, of a game that ships no other."""
    if game is None:
        raise InputError(f"name the game that {BUILTIN} is to play")
    if game._trusted and game.name not in builtin_files() and _sparse_file(game).is_file():
        return _shipped(_sparse_file(game))
    if not game._trusted or game.name not in (files := builtin_files()):
        raise InputError(f"there is no {BUILTIN} agent for {game.name}; train one with: sparring train")
    return _shipped(files[game.name])


def _sparse_file(game: Game) -> Path:
    return _FOLDER / "sparse" / f"{game.name}.safetensors"


def _shipped(file: Path) -> Agent:
    agent = load_agent(file)
    return Agent(agent.description, agent.weights, f"the {BUILTIN} agent")


def has_builtin(game: Game) -> bool:
    """Another size will do, and other rules will not."""
    try:
        return builtin_resnet(game).knows(game)
    except InputError:
        return False
