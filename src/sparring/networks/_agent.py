"""The agent file: weights, and all that is needed to play with them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, ValidationError

from sparring._support.errors import InputError
from sparring._support.tensor_files import Arrays, read_tensor_file, write_tensor_file
from sparring.games import Game
from sparring.games._identity import GameIdentity, require_same_game, stored_spec
from sparring.networks._evaluator import QReading
from sparring.networks._kinds import build_network
from sparring.settings._schema import NetworkSettings, RewardScale, SearchSettings

if TYPE_CHECKING:
    from torch import nn

FORMAT_VERSION = 1
LATEST_AGENT = "agent.safetensors"  # its name in a run folder


class AgentDescription(BaseModel):
    games: tuple[GameIdentity]
    network: NetworkSettings
    heads: tuple[str, ...]
    method: str
    reward: RewardScale
    q_reading: QReading = QReading()
    search: SearchSettings  # as in training
    iterations: int
    evaluations: int


@dataclass(frozen=True)
class Agent:
    description: AgentDescription
    weights: Arrays
    label: str = "the agent"  # what messages call it

    def save(self, path: Path) -> None:
        write_tensor_file(
            path, "agent", FORMAT_VERSION, self.description.model_dump(mode="json"), self.weights
        )

    def game_spec(self) -> str:
        return stored_spec(self.description.games[0], self.label)

    def view_of(self, game: Game) -> Game:
        """`game` with the planes that this agent reads. Any other game is refused."""
        return require_same_game(self.description.games[0], game, self.description.network.planes, self.label)

    def network(self, view: Game) -> "nn.Module":
        network = build_network(view, self.description.heads, self.description.network)
        load_weights(network, self.weights, self.label)
        return network


def load_agent(path: Path) -> Agent:
    """From an agent file, or the latest agent of a run folder."""
    if path.is_dir():
        if not (path / LATEST_AGENT).is_file():
            raise InputError(
                f"{path} holds no {LATEST_AGENT}: it is not a run folder, or has no checkpoint yet"
            )
        path = path / LATEST_AGENT
    stored, weights = read_tensor_file(path, "agent", FORMAT_VERSION)
    try:
        description = AgentDescription(**stored)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged or from a newer release: {key!r} is not understood") from None
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise InputError(f"{path} is damaged: some of its weights are not numbers")
    return Agent(description, weights, str(path))


def weights_of(network: "nn.Module") -> Arrays:
    return {name: tensor.cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def load_weights(network: "nn.Module", weights: Arrays, owner: str) -> None:
    import torch

    shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
    if shapes != {name: array.shape for name, array in weights.items()}:
        raise InputError(f"the weights of {owner} do not fit the network that the settings describe")
    network.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
