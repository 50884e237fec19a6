"""The agent that a run starts from. It may have learnt other rules, as long as its network fits."""

import contextlib
import logging
from dataclasses import replace

from sparring._support.errors import InputError
from sparring.games import Game, identify
from sparring.networks import TRANSFORMERS, Agent, LearntGame, fits_any_board
from sparring.settings import Layer, flatten

_log = logging.getLogger("sparring")


def taken_over(parent: Agent, game: Game) -> Agent:
    """The agent, as one of this game. A transformer keeps a game that is new to it apart from its others."""
    description, is_transformer = parent.description, parent.description.network.family in TRANSFORMERS
    if is_transformer and not parent.knows(game):
        return parent
    with contextlib.suppress(InputError):
        parent.view_of(game)
        return parent
    old = parent.learnt(game) if parent.knows(game) else description.games[0]
    view = game.with_planes(description.network.planes)
    _require_fit(parent, old, view)
    _log.info("%s learnt other rules, as %s.", parent.label, old.spec)
    new = old.model_copy(update=dict(identify(view)) | ({} if view.has_points else {"reward": "outcome"}))
    others = [learnt for learnt in description.games if learnt.slot.token != old.slot.token]
    return replace(parent, description=description.model_copy(update={"games": (new, *others)}))


def parent_layer(parent: Agent, game: Game) -> Layer:
    """The settings that its weights depend on."""
    layer = flatten(parent.description.model_dump(include={"network"}), is_stored=True)
    if not parent.knows(game):
        return layer
    learnt = parent.learnt(game)
    return (
        layer | {"reward": learnt.reward} | ({"td.afterstates": True} if learnt.q_reading.afterstates else {})
    )


def _require_fit(parent: Agent, old: LearntGame, view: Game) -> None:
    network, heads = parent.description.network, parent.description.heads
    if old.planes_shape[0] != view.planes_shape[0]:
        raise InputError(
            f"{parent.label} reads {old.planes_shape[0]} planes, and {view.spec} has {view.planes_shape[0]}; "
            "only vit, vid and vda can add a game with other planes"
        )
    if (
        network.family == "sparse"
        and not fits_any_board(network, heads)
        and old.planes_shape != view.planes_shape
    ):
        raise InputError(
            f"{parent.label} has a sparse network, which fits only the board of {old.spec}; "
            "one that is trained with --set network.kind=resnet fits any size"
        )
