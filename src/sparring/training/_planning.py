"""From what the user asked for to settings that are known to work, before anything is written."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError
from sparring._support.machine import core_count, require_memory
from sparring.games import Game
from sparring.games._checker import check_quickly
from sparring.games._loading import load_game, source_of
from sparring.methods._method import METHODS
from sparring.networks._agent import Agent
from sparring.networks._kinds import NETWORKS
from sparring.search import PUCT
from sparring.search._guided import TREE_BYTES, require_reward
from sparring.search._tree import node_bytes
from sparring.settings import Settings
from sparring.settings._layers import Layer, build_settings, flatten, preset_layer, read_layer
from sparring.training._archive import archive_capacity
from sparring.training._budget import BUDGET_SETTINGS
from sparring.training._recipes import recipe
from sparring.training._replay import sample_bytes

DEFAULT_MINUTES = 5.0


def plan(
    games: tuple[str | Path | Game, ...],
    preset: str | None,
    config: Path | None,
    overrides: list[Mapping[str, Any]],
    parent: Agent | None,
) -> tuple[Game, Settings]:
    """Later layers win: the recipe or the preset, the parent's network, the file, then `overrides`."""
    layers = [flatten(parent.description.model_dump(include={"network", "reward"}))] if parent else []
    layers += [read_layer(config)] if config else []
    layers += map(flatten, overrides)
    games = games or build_settings(_merged(layers)).games
    if len(games) != 1:
        raise InputError("name one game to train" + ("; a run on several is not supported" if games else ""))
    game = load_game(games[0])
    asked = _merged([preset_layer(preset, game.name) if preset else {}, *layers])
    given = build_settings(asked)
    if parent:
        parent.view_of(game)
    game = game.with_planes(given.network.planes)
    if not game._trusted:
        check_quickly(game)
    workers = given.workers or core_count()
    defaults = {} if preset else recipe(game, given.method if "method" in asked else None, workers)
    if not any(getattr(given, name) for name in BUDGET_SETTINGS):
        asked["minutes"] = DEFAULT_MINUTES
    settings = build_settings(defaults | asked | {"games": [source_of(game)], "workers": workers})
    require_feasible(game, settings)
    return game, settings


def _merged(layers: list[Layer]) -> Layer:
    merged: Layer = {}
    for layer in layers:
        if layer.keys() & BUDGET_SETTINGS:  # a new budget replaces the old one, whatever its unit
            merged = {key: value for key, value in merged.items() if key not in BUDGET_SETTINGS}
        merged |= layer
    return merged


def require_feasible(game: Game, settings: Settings) -> None:
    require_reward(game, settings.reward)
    parts = _memory_by_setting(game, settings)
    require_memory(sum(parts.values()), "these settings", f"lower {max(parts, key=lambda name: parts[name])}")
    starts = settings.starts
    if starts.has_archive and starts.uses("policy_openings"):
        raise InputError(
            f"starts.policy_openings and starts.kind={starts.kind} both choose where a game begins"
        )
    _, method = NETWORKS[settings.network.kind], METHODS[settings.method]
    if starts.has_search_states and method.search_kind is None:
        raise InputError(
            f"starts.kind={starts.kind} archives the states of a search, and {settings.method} has none"
        )
    if settings.search.forced_playouts and (
        method.search_kind is not PUCT or settings.search.posterior != "native"
    ):
        raise InputError(
            "search.forced_playouts works on PUCT's visits: use --method alphazero and its native posterior"
        )


def _memory_by_setting(game: Game, settings: Settings) -> dict[str, float]:
    """Rough peak bytes, under the name of the setting that drives each part."""
    saving = 3  # a checkpoint is built in memory, beside what it saves
    network, selfplay = settings.network, settings.selfplay
    tree = settings.search.simulations * node_bytes(game.action_count, game.state_size)
    workers = min(settings.workers or 1, selfplay.lanes)
    step = game.state_size + 2 * game.action_count + 32
    planes = 4 * math.prod(game.planes_shape)
    activations = 4 * math.prod(game.planes_shape[1:]) * network.channels * (4 * network.blocks + 4)
    archive_limit = "starts.archive_megabytes" if settings.starts.kind == "geve" else "starts.archive_size"
    return {
        "learning.replay_size": saving * settings.learning.replay_size * sample_bytes(game),
        archive_limit: saving * archive_capacity(game, settings.starts) * game._packed_size,
        "search.simulations": workers * max(tree, min(TREE_BYTES, tree * selfplay.lanes / workers)),
        "selfplay.lanes or selfplay.moves": selfplay.lanes
        * (saving * step * (selfplay.moves + game.rules.max_moves / 4) + planes * selfplay.moves),
        "learning.batch_size or the network's size": settings.learning.batch_size
        * (activations + 4 * planes),
    }
