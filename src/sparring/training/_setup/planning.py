"""From what the user asked for to settings that are known to work, before anything is written."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sparring._support import plugins
from sparring._support.errors import InputError
from sparring._support.machine import core_count
from sparring.games import Game, GameSpec, check_quickly, load_game, source_of
from sparring.networks import Agent
from sparring.settings import (
    MAX_WORKERS,
    Layer,
    Settings,
    as_layer,
    build_settings,
    flatten,
    is_per_game,
    is_whole,
    layer_for,
    preset_layer,
    read_layer,
    require_games_of_tables,
    settings_for,
)
from sparring.training._budget import BUDGET_SETTINGS
from sparring.training._recipe.boards import growth_boards
from sparring.training._recipe.cuda import measure_card
from sparring.training._recipe.engine import engine_for
from sparring.training._recipe.formulas import Recipe, recipe_planes
from sparring.training._recipe.measurements import measure_speed
from sparring.training._setup.classes import code_digest, with_own_settings
from sparring.training._setup.feasibility import require_feasible
from sparring.training._setup.parent import parent_layer, taken_over
from sparring.training._setup.precompiling import Precompiler
from sparring.training._setup.unused import unused_settings

DEFAULT_MINUTES = 5.0
MAX_GAMES = 32


def plan(
    names: tuple[GameSpec, ...],
    preset: str | None,
    config: Path | None,
    overrides: list[Mapping[str, Any]],
    parent: Agent | None,
    cores: Callable[[], int] = core_count,
    precompiler: Precompiler | None = None,
    on_ray: bool = False,
    allows_unused: bool = False,
) -> tuple[list[Game], Settings]:
    """Later layers win: the recipe or the preset, the parent's network, the file, then `overrides`.

    A file that a run wrote is whole, and gets no recipe under it.
    """
    layers = _layers(config, overrides)
    games = _load_games(names or build_settings(_merged(layers)).games)
    if parent:
        games = [parent.on_its_board(game) for game in games]
    for layer in layers:
        require_games_of_tables(layer, [game.spec for game in games])
    asked = [
        _merged(
            [
                preset_layer(preset, game.spec) if preset else {},
                parent_layer(parent, game) if parent else {},
                *(layer_for(layer, game.spec) for layer in layers),
            ]
        )
        for game in games
    ]
    # What all games must share follows the largest board.
    lead = max(range(len(games)), key=lambda index: games[index].cell_count)
    games = [_checked(game, build_settings(asked[lead]).network.planes) for game in games]
    has_recipe = not preset and not any(map(is_whole, layers))
    engine = engine_for(games, asked[lead]) if has_recipe or len(games) > 1 else {}
    asked = [own | {key: engine[key] for key in engine if has_recipe or key != "method"} for own in asked]
    given = build_settings(asked[lead])
    if not allows_unused:
        keys = [key for layer in layers if not is_whole(layer) for key in layer_for(layer, games[lead].spec)]
        for message in unused_settings(keys, given).values():
            raise InputError(message)
    if has_recipe and "network.planes" not in asked[lead] and len(games) == 1:
        planes = recipe_planes(games[0], given.method, given.network.family)
        games = games if planes == games[0].planes else [_checked(games[0], planes)]
    # A given speed asks for that speed's sizes, as a study does. And Ray's workers may have no card.
    plays_on_a_card = given.device.startswith("cuda") and (given.cluster.worker_gpus > 0 or not on_ray)
    fills_a_card = has_recipe and plays_on_a_card and given.speed is None and given.network.family != "sparse"
    workers = given.workers or min(cores(), MAX_WORKERS)
    shared: Layer = {"games": [source_of(game) for game in games], "workers": workers}
    shared["network.planes"] = games[0].planes
    if not any(getattr(given, name) for name in BUDGET_SETTINGS):
        shared["minutes"] = DEFAULT_MINUTES
    is_timed = bool(shared.get("minutes", given.minutes))
    card = measure_card(games[lead], given.device, is_timed) if fills_a_card else None

    def settle(shared: Layer) -> Settings:
        layers = asked
        if has_recipe:
            recipe = Recipe(games, build_settings(asked[lead] | shared), card)
            layers = [recipe.layer(game) | own for game, own in zip(games, asked, strict=True)]
            so_far = build_settings(layers[0] | shared)
            may_grow = so_far.minutes and len(games) == 1 and not parent and "growth.boards" not in asked[0]
            if may_grow and (boards := growth_boards(games[0], so_far)):
                layers[0] = {"growth.boards": boards, "growth.share": recipe.size.growth_share} | layers[0]
        layers = [with_own_settings(layer, build_settings(layer)) for layer in layers]
        shared = shared | {
            "code": code_digest(build_settings(layers[lead])),
            "plugins": [*map(str, plugins.loaded)],
        }
        settings = build_settings(layers[lead] | shared | {"per_game": _differences(games, layers, lead)})
        require_feasible(games, settings)
        return settings

    settings = settle(shared)  # what is wrong is refused before anything slow is measured
    if precompiler:
        precompiler.expect(games[lead], settings_for(settings, games[lead].spec))
    is_sized_by_speed = settings.speed is None and settings.minutes and settings.network.family == "resnet"
    if has_recipe and not fills_a_card and is_sized_by_speed:
        threads = min(workers, core_count())
        busy_share = min(workers, cores()) / workers
        speed = measure_speed(
            games[lead], threads, precompiler.paused if precompiler else contextlib.nullcontext
        )
        settings = settle(shared | {"speed": busy_share * speed})
    return games, settings


def _checked(game: Game, planes: str) -> Game:
    """The game with these planes. A user's rules are tested before the recipe plays them."""
    view = game.with_planes(planes)
    if not view.is_trusted:
        check_quickly(view)
    return view


def network_kind(names: tuple[GameSpec, ...], config: Path | None, overrides: list[Mapping[str, Any]]) -> str:
    """The kind that the recipe would give this command, but for its parent."""
    layers = _layers(config, overrides)
    games = [_checked(game, game.planes) for game in _load_games(names)]
    return engine_for(games, _merged([layer_for(layer, games[0].spec) for layer in layers]))["network.kind"]


def parent_for(
    parent: Agent, names: tuple[GameSpec, ...], config: Path | None, overrides: list[Mapping[str, Any]]
) -> Agent:
    games = _load_games(names or build_settings(_merged(_layers(config, overrides))).games)
    return functools.reduce(taken_over, (_checked(game, game.planes) for game in games), parent)


def _layers(config: Path | None, overrides: list[Mapping[str, Any]]) -> list[Layer]:
    """Their plugins are loaded first, since those may declare settings."""
    stored = [read_layer(config)] if config else []
    for layer in (*stored, *overrides):
        plugins.load_stored_plugins(build_settings({"plugins": layer.get("plugins", ())}).plugins)
    return [flatten(layer, is_stored=is_whole(dict(layer))) for layer in (*stored, *overrides)]


def _load_games(names: tuple[GameSpec, ...]) -> list[Game]:
    if not 1 <= len(names) <= MAX_GAMES:
        raise InputError(f"name one game to train, or up to {MAX_GAMES}")
    games = [load_game(name) for name in names]
    specs = [game.spec for game in games]
    if repeated := [spec for spec in specs if specs.count(spec) > 1]:
        raise InputError(f"{repeated[0]} is named twice")
    return games


def _differences(games: list[Game], layers: list[Layer], lead: int) -> dict[str, Layer]:
    values = [as_layer(build_settings(layer)) for layer in layers]
    # TOML cannot say "unset". Only KataGo's switches can be so, and they then follow `starts.kind`.
    unset = build_settings(layers[lead]).starts.family == "katago"
    tables = {
        game.spec: {
            key: unset if value is None else value
            for key, value in own.items()
            if is_per_game(key) and value != values[lead][key]
        }
        for game, own in zip(games, values, strict=True)
    }
    return {spec: table for spec, table in tables.items() if table}


def _merged(layers: list[Layer]) -> Layer:
    merged: Layer = {}
    for layer in layers:
        if layer.keys() & BUDGET_SETTINGS:  # a new budget replaces the old one, whatever its unit
            merged = {key: value for key, value in merged.items() if key not in BUDGET_SETTINGS}
        merged |= layer
    return merged
