"""From what the user asked for to settings that are known to work, before anything is written."""

import logging
import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError
from sparring._support.machine import core_count, require_memory
from sparring.games import Game
from sparring.games._checker import check_quickly
from sparring.games._loading import load_game, source_of
from sparring.games._rewards import scale_of
from sparring.methods._method import METHODS
from sparring.networks._agent import Agent
from sparring.networks._kinds import NETWORKS
from sparring.search import PUCT
from sparring.search._guided import TREE_BYTES
from sparring.search._tree import node_bytes
from sparring.settings import Settings
from sparring.settings._layers import Layer, build_settings, flatten, preset_layer, read_layer
from sparring.training._archive import archive_capacity
from sparring.training._budget import BUDGET_SETTINGS
from sparring.training._disk_ring import FILES
from sparring.training._harvest import STRETCH
from sparring.training._recipes import recipe, recipe_planes
from sparring.training._samples import sample_bytes

DEFAULT_MINUTES = 5.0
_log = logging.getLogger("sparring")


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
    asked = _merged([preset_layer(preset, game.spec) if preset else {}, *layers])
    given = build_settings(asked)
    if parent:
        parent.view_of(game)
    if not preset:
        asked.setdefault("network.planes", recipe_planes(game, given.method))
    game = game.with_planes(build_settings(asked).network.planes)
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
    scale_of(game, settings.reward)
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
    if method.search_kind is None and settings.selfplay.full_search_probability < 1:
        raise InputError(f"selfplay.full_search_probability caps a search, and {settings.method} has none")
    if settings.search.unvisited == "network" and "action_values" not in method.heads:
        raise InputError(f"search.unvisited=network needs action values, and {settings.method} learns none")
    if settings.method == "qzero" and settings.network.bounded_q:
        raise InputError("QZero's action values go beyond 1; set network.bounded_q=false")
    if settings.search.forced_playouts and (
        method.search_kind is not PUCT or settings.search.posterior != "native"
    ):
        raise InputError(
            "search.forced_playouts works on PUCT's visits: use --method alphazero and its native posterior"
        )


def warn_of_disk(game: Game, settings: Settings, folder: Path) -> None:
    """Warn if replay would outgrow the disk. It fills slowly, and a short run may never get there."""
    method, learning = METHODS[settings.method], settings.learning
    if learning.replay_on_disk and not method.on_policy:
        needed = learning.replay_size * sample_bytes(game, len(method.action_columns)) * (1 + 2 / FILES)
        existing = next(path for path in (folder, *folder.absolute().parents) if path.is_dir())
        if needed > (free := shutil.disk_usage(existing).free):
            _log.warning(
                "A full replay needs %.1f GB of disk, and %.1f GB is free.", needed / 1e9, free / 1e9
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
    method = METHODS[settings.method]
    sample, stretch = sample_bytes(game, len(method.action_columns)), min(selfplay.moves, STRETCH)
    in_replay = 0 if method.on_policy or settings.learning.replay_on_disk else settings.learning.replay_size
    return {
        "learning.replay_size": saving * in_replay * sample,
        archive_limit: saving * archive_capacity(game, settings.starts) * game._packed_size,
        "search.simulations": workers * max(tree, min(TREE_BYTES, tree * selfplay.lanes / workers)),
        "selfplay.lanes or selfplay.moves": selfplay.lanes
        * (
            saving * (step * (stretch + game.rules.max_moves / 4) + sample * selfplay.moves)
            + planes * stretch
        ),
        "learning.batch_size or the network's size": settings.learning.batch_size
        * (activations + 4 * planes),
    }
