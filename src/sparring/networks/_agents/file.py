"""The agent file: weights, and all that is needed to play with them."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sparring._support.errors import InputError
from sparring._support.tensor_files import Arrays, read_tensor_file, write_tensor_file
from sparring.games import (
    Game,
    GameIdentity,
    is_variant,
    require_same_game,
    stored_spec,
    with_options,
    with_stored_board,
)
from sparring.networks._evaluator import QReading
from sparring.networks._models.kinds import build_network, size_bound_heads
from sparring.networks._models.patterns import fits_any_board
from sparring.networks._models.slots import GameSlot
from sparring.settings import NetworkSettings, RewardScale, SearchSettings

if TYPE_CHECKING:
    from torch import nn

FORMAT_VERSION = 2
LATEST_AGENT = "agent.safetensors"  # its name in a run folder
ENDING_WEIGHTS = "heads._ending."  # an agent keeps this head where it foresees who will own each cell
_log = logging.getLogger("sparring")


class LearntGame(GameIdentity):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    slot: GameSlot = Field(validation_alias="seat", serialization_alias="seat")  # its key in the files
    reward: RewardScale
    q_reading: QReading = QReading()
    search: SearchSettings  # as in training
    score_scale: float = Field(0.0, ge=0, allow_inf_nan=False)  # in a game for one, the score of the value 1


class AgentDescription(BaseModel):
    games: tuple[LearntGame, ...] = Field(min_length=1)  # those of its last run come first
    network: NetworkSettings
    heads: tuple[str, ...]
    method: str
    iterations: int
    evaluations: int
    code: str = ""  # a digest of the user's classes that trained it


@dataclass(frozen=True)
class Agent:
    description: AgentDescription
    weights: Arrays
    label: str = "the agent"  # what messages call it

    def save(self, path: Path) -> None:
        description = self.description.model_dump(mode="json")
        write_tensor_file(path, "agent", FORMAT_VERSION, description, self.weights)

    def game_spec(self) -> str:
        return stored_spec(self.description.games[0], self.label)

    def knows(self, game: Game) -> bool:
        return any(is_variant(learnt, game) for learnt in self.description.games)

    def learnt(self, game: Game) -> LearntGame:
        """The nearest of its games, which may have another size. Any other game is refused."""
        variants = [learnt for learnt in self.description.games if is_variant(learnt, game)]
        if not variants:
            specs = " and ".join(learnt.spec for learnt in self.description.games)
            raise InputError(f"{self.label} was trained on {specs}, not on {game.spec}")
        return min(variants, key=lambda learnt: len(learnt.changed_options(game)))

    def has_not_seen(self, game: Game) -> bool:
        """Whether it learnt the game on other boards only."""
        return bool(set(self.learnt(game).changed_options(game)) - set(game.rules.lenient_options))

    def on_its_board(self, game: Game) -> Game:
        """The game with the board's shape that this agent saw."""
        return with_stored_board(self.learnt(game), game) if self.knows(game) else game

    def view_of(self, game: Game, is_strict: bool = False) -> Game:
        """`game` with the planes that this agent reads, once its rules are known to be unchanged."""
        learnt, planes = self.learnt(game), self.description.network.planes
        game, changed = with_stored_board(learnt, game), learnt.changed_options(game)
        require_same_game(
            learnt, with_options(game, learnt.options) if changed else game, planes, self.label, is_strict
        )
        view = game.with_planes(planes)
        unseen = [key for key in changed if key not in view.plane_set.shown_options]
        if lenient := [key for key in unseen if key in game.rules.lenient_options]:
            options = ", ".join(f"{key}={learnt.options[key]}" for key in lenient)
            _log.info("%s learnt with %s, and its values assume that.", self.label, options)
        shapes = view.planes_shape, view.action_count
        network = self.description.network
        is_bound = network.family == "sparse" and not fits_any_board(network, self.description.heads)
        if is_bound and shapes != (learnt.planes_shape, learnt.action_count):
            raise InputError(
                f"{self.label} has a sparse network, which fits only {learnt.spec}; train a new agent on "
                f"{game.spec}, or with --set network.kind=resnet one that plays any size"
            )
        if view.planes_shape[0] != learnt.planes_shape[0]:
            raise InputError(f"{game.spec} has other planes than {learnt.spec}, which {self.label} learnt")
        return view.with_score_scale(learnt.score_scale)

    @property
    def has_ownership(self) -> bool:
        return any(name.startswith(ENDING_WEIGHTS) for name in self.weights)

    def fits_board(self, view: Game) -> bool:
        """A head with a weight for each cell fits no other size."""
        is_resized = view.planes_shape != self.learnt(view).planes_shape
        return not (is_resized and size_bound_heads(self.description.heads, self.description.network))

    def network(self, view: Game, with_ownership: bool = False) -> "nn.Module":
        learnt, description = self.learnt(view), self.description
        heads, weights = description.heads, without_ending(self.weights)
        if with_ownership:
            heads, weights = (*heads, "_ending"), self.weights
        network = build_network(view, heads, description.network, slot=learnt.slot)
        is_resized = view.planes_shape != learnt.planes_shape
        if not self.fits_board(view) or (is_resized and not fits(network, weights)):
            raise InputError(
                f"{self.label} was trained on {learnt.spec}, not on {view.spec}, and its network depends on "
                "the size; train --from it on the new size"
            )
        load_weights(network, weights, self.label)
        return network


def load_agent(path: Path) -> Agent:
    """Read an agent file, or the latest agent of a run folder."""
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


def without_ending(weights: Arrays) -> Arrays:
    return {name: array for name, array in weights.items() if not name.startswith(ENDING_WEIGHTS)}


def fits(network: "nn.Module", weights: Arrays) -> bool:
    shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
    return shapes == {name: array.shape for name, array in weights.items()}


def load_weights(network: "nn.Module", weights: Arrays, owner: str) -> None:
    import torch

    if not fits(network, weights):
        raise InputError(f"the weights of {owner} do not fit the network that the settings describe")
    network.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
