"""A run's games, each with its settings and its slot in the network."""

import copy
import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sparring._support.errors import InputError
from sparring._support.machine import core_count
from sparring._support.tensor_files import Arrays
from sparring.games import Game, GameIdentity, identify, is_variant
from sparring.methods import METHODS
from sparring.networks import (
    TRANSFORMERS,
    Agent,
    GameSlot,
    LearntGame,
    assign_slots,
    build_network,
    fits,
    fits_any_board,
    share_weights,
    size_bound_heads,
    weights_of,
    without_ending,
)
from sparring.settings import Settings, settings_for

if TYPE_CHECKING:
    from torch import nn

_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class RunSetup:
    settings: Settings
    games: Sequence[Game]  # with the network's planes
    slots: Sequence[GameSlot]
    inherited: Sequence[LearntGame] = ()  # games of a parent agent that this run does not train
    smaller_boards: int = 0  # this many last `games` are only steps toward the first; see `_growth.py`

    @property
    def named_games(self) -> Sequence[Game]:
        return self.games[: len(self.games) - self.smaller_boards]

    @functools.cached_property
    def own_settings(self) -> list[Settings]:
        return [settings_for(self.settings, game.spec) for game in self.games]

    @functools.cached_property
    def identities(self) -> list[GameIdentity]:
        return [identify(game) for game in self.games]

    @property
    def workers(self) -> int:
        return self.settings.workers or 1

    @property
    def threads(self) -> int:
        return min(self.workers, core_count())

    @property
    def has_pipeline(self) -> bool:
        """Whether one evaluator serves all workers, and learning keeps to the device without waiting."""
        return self.settings.backend == "pipeline"

    @property
    def players(self) -> int:
        """The threads of self-play. While one waits for the pipeline, another may have its core."""
        return self.workers if self.has_pipeline else self.threads

    @property
    def play_device(self) -> str:
        return play_device_of(self.settings)

    @property
    def plays_while_learning(self) -> bool:
        """An on-policy method may not learn from the games of older weights, so it never does."""
        cluster = self.settings.cluster
        return cluster.asynchronous and cluster.max_age > 0 and not METHODS[self.settings.method].on_policy

    @property
    def heads(self) -> tuple[str, ...]:
        return METHODS[self.settings.method].heads_in(self.games[0])

    def with_settings(self, **changes: Any) -> "RunSetup":
        return replace(self, settings=self.settings.model_copy(update=changes))

    def networks(self, device: str, learners: bool = False) -> list["nn.Module"]:
        """Fresh ones, one for each board, that share their weights. Only `learners` predict the ending."""
        from sparring.networks import memory_format_for

        settings = self.settings
        heads = self.heads
        if learners and settings.learning.ending_weight:
            heads += ("_ending",)
        networks = [
            build_network(game, heads, settings.network, settings.seed, slot)
            for game, slot in zip(self.games, self.slots, strict=True)
        ]
        if not all(fits(network, weights_of(networks[0])) for network in networks[1:]):
            raise InputError(
                f"this {settings.network.kind} depends on the board's size, so it learns only one"
            )
        for network in networks:
            network.to(device, memory_format=memory_format_for(network, device))  # type: ignore[call-overload]
        share_weights(networks)
        return networks


def play_device_of(settings: Settings) -> str:
    """MPS must be called from one thread only. That is the learner's, so the CPU plays."""
    return "cpu" if settings.device == "mps" else settings.device


def playing_weights(network: "nn.Module") -> Arrays:
    return without_ending(weights_of(network))


def frozen_copies(networks: Sequence["nn.Module"]) -> list["nn.Module"]:
    """They share their weights with each other, as the originals do."""
    return [network.eval().requires_grad_(False) for network in copy.deepcopy(networks)]


def set_up_run(games: Sequence[Game], settings: Settings, parent: Agent | None) -> RunSetup:
    """Sizes of one game share a token. A parent's games keep theirs."""
    kind, heads = settings.network.family, METHODS[settings.method].heads_in(games[0])
    earlier = list(parent.description.games) if parent else []
    known: list[tuple[GameIdentity, int]] = [(learnt, learnt.slot.token) for learnt in earlier]
    tokens = []
    for game in games:
        unused = len({token for _, token in known})
        tokens.append(next((token for other, token in known if is_variant(other, game)), unused))
        known.append((identify(game), tokens[-1]))
        if tokens[-1] and kind not in TRANSFORMERS:
            both = f"{known[0][0].spec} and {game.spec}"
            raise InputError(
                f"a {settings.network.kind} learns one game, not {both}; use network.kind=vit, vid or vda"
            )
    is_bound = kind == "sparse" and not fits_any_board(settings.network, heads)
    if is_bound and len({game.planes_shape for game in games}) > 1:
        raise InputError("a sparse network fits one size of board; for several, set network.kind=resnet")
    if size_bound_heads(heads, settings.network):
        if len({game.planes_shape for game in games}) > 1:
            raise InputError(
                "dense heads fit one size of board; set network.action_head=cells and network.value_head=grid"
            )
        earlier = [learnt for learnt in earlier if learnt.planes_shape == games[0].planes_shape]
    slots = assign_slots(games, tokens, settings.network, [learnt.slot for learnt in earlier])
    if parent:  # a `grid` head is kept, even where a dense one beside it is not
        slots = [slot.model_copy(update={"grid": parent.description.games[0].slot.grid}) for slot in slots]
    inherited = [
        learnt.model_copy(update={"slot": slots[learnt.slot.token]})
        for learnt in earlier
        if all(learnt.spec != game.spec for game in games)
    ]
    if parent:
        games = [
            game.with_score_scale(parent.learnt(game).score_scale) if parent.knows(game) else game
            for game in games
        ]
    return RunSetup(settings, games, [slots[token] for token in tokens], inherited)


def inherit(parent: Agent, setup: RunSetup, fresh: Arrays) -> Arrays:
    """The parent's weights in the place of `fresh` ones, but for heads that cannot be kept."""
    settings, old = setup.settings, parent.description
    heads = setup.heads
    misfits = [name for name in fresh if np.shape(parent.weights.get(name, 0)) != fresh[name].shape]
    grows = settings.network == old.network and old.network.family in TRANSFORMERS
    renewed = [name for name in heads if name not in old.heads]
    renewed += [name.split(".")[1] for name in misfits if name.startswith("heads.") and not grows]
    if setup.games[0].planes_shape != old.games[0].planes_shape:
        renewed += size_bound_heads(heads, old.network)
    if "action_values" in renewed:
        renewed.append("dueling")
    unkept = [*renewed, *set(old.heads) - set(heads)]
    if not (parent.has_ownership and settings.learning.ending_weight):
        unkept.append("_ending")
    dropped = tuple(f"heads.{name}." for name in unkept)
    weights = {name: array for name, array in parent.weights.items() if not name.startswith(dropped)}
    weights |= {name: array for name, array in fresh.items() if name.startswith(dropped)}
    if grows:
        for name in weights.keys() & fresh.keys():  # a new game may bring planes, and actions for each cell
            kept, weights[name] = weights[name], fresh[name].copy()
            weights[name][tuple(map(slice, kept.shape))] = kept
    if shown := [name for name in heads if name in renewed]:
        _log.info("Keeping the trunk of %s, and renewing the heads: %s.", parent.label, ", ".join(shown))
    else:
        _log.info("Keeping all the weights of %s.", parent.label)
    tokens = {slot.token for slot in setup.slots}
    if fading := [learnt.spec for learnt in setup.inherited if learnt.slot.token not in tokens]:
        _log.info(
            "The agent will still play %s, but forgets what this run does not train.", " and ".join(fading)
        )
    return weights
