"""From what the user asked for to settings that are known to work, before anything is written."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError
from sparring._support.machine import core_count
from sparring.games import (
    Game,
    GameSpec,
    check_quickly,
    identify,
    is_variant,
    load_game,
    source_of,
)
from sparring.networks import TRANSFORMERS, Agent, is_sparse
from sparring.settings import (
    MAX_WORKERS,
    Layer,
    Settings,
    build_settings,
    flatten,
    is_per_game,
    layer_for,
    preset_layer,
    read_layer,
    require_games_of_tables,
    settings_for,
)
from sparring.training._budget import BUDGET_SETTINGS
from sparring.training._growth import cell_count
from sparring.training._setup.cuda_recipe import on_cuda
from sparring.training._setup.engine import engine_for
from sparring.training._setup.feasibility import require_feasible
from sparring.training._setup.measurements import measure_speed
from sparring.training._setup.precompiling import Precompiler
from sparring.training._setup.recipes import level_starts, recipe, recipe_planes
from sparring.training._setup.resnet_recipe import growth
from sparring.training._setup.sizes import size_for

DEFAULT_MINUTES = 5.0
MAX_GAMES = 32
# Whoever sets one of these compares methods, has a parent or a network of their own, or needs one board.
_NO_GROWTH = ("method", "network.", "cluster.asynchronous", "history.", "learning.prefill", "selfplay.count")


def plan(
    names: tuple[GameSpec, ...],
    preset: str | None,
    config: Path | None,
    overrides: list[Mapping[str, Any]],
    parent: Agent | None,
    cores: Callable[[], int] = core_count,
    precompiler: Precompiler | None = None,
    on_ray: bool = False,
) -> tuple[list[Game], Settings]:
    """Later layers win: the recipe or the preset, the parent's network, the file, then `overrides`."""
    layers = [*([read_layer(config)] if config else []), *map(flatten, overrides)]
    games = _load_games(names or build_settings(_merged(layers)).games)
    if parent:
        games = [parent.on_its_board(game) for game in games]
    for layer in layers:
        require_games_of_tables(layer, [game.spec for game in games])
    asked = [
        _merged(
            [
                preset_layer(preset, game.spec) if preset else {},
                _parent_layer(parent, game) if parent else {},
                *(layer_for(layer, game.spec) for layer in layers),
            ]
        )
        for game in games
    ]
    # What all games must share follows the largest board.
    lead = max(range(len(games)), key=lambda index: cell_count(games[index]))
    games = [_checked(game, build_settings(asked[lead]).network.planes) for game in games]
    if not preset:
        engine = engine_for(games, asked[lead])
        asked = [own | engine for own in asked]
    given = build_settings(asked[lead])
    if not preset and "network.planes" not in asked[lead] and len(games) == 1:
        planes = recipe_planes(games[0], given.method, given.network.kind)
        if planes != games[0].planes:
            games = [_checked(games[0], planes)]
    workers = given.workers or min(cores(), MAX_WORKERS)
    shared: Layer = {"games": [source_of(game) for game in games], "workers": workers}
    shared["network.planes"] = games[0].planes
    if "network.kind" not in asked[lead] and not _are_one_game(games):
        shared["network.kind"] = "vit"
    if not any(getattr(given, name) for name in BUDGET_SETTINGS):
        shared["minutes"] = DEFAULT_MINUTES

    # A given speed asks for that speed's sizes, as a study does. And Ray's workers may have no card.
    plays_on_a_card = given.device.startswith("cuda") and (given.cluster.worker_gpus > 0 or not on_ray)
    fills_a_card = plays_on_a_card and given.speed is None and not is_sparse(given.network.kind)

    def settle(shared: Layer) -> Settings:
        layers = asked if preset else _over_the_recipe(games, asked, lead, shared, fills_a_card)
        settings = build_settings(layers[lead] | shared | {"per_game": _differences(games, layers, lead)})
        require_feasible(games, settings)
        return settings

    settings = settle(shared)  # what is wrong is refused before anything slow is measured
    if precompiler:
        precompiler.expect(games[lead], settings_for(settings, games[lead].spec))
    if not preset and not fills_a_card and _is_sized_by_speed(settings, asked[lead]):
        threads = min(workers, core_count())
        busy_share = min(workers, cores()) / workers
        speed = measure_speed(
            games[lead], threads, precompiler.paused if precompiler else contextlib.nullcontext
        )
        settings = settle(shared | {"speed": busy_share * speed})
    return games, settings


def _checked(game: Game, planes: str) -> Game:
    """With these planes. A user's rules are tested before the recipe plays them."""
    view = game.with_planes(planes)
    if not view._trusted:
        check_quickly(view)
    return view


def _are_one_game(games: list[Game]) -> bool:
    return all(is_variant(identify(games[0]), game) for game in games[1:])


def _is_sized_by_speed(settings: Settings, asked: Layer) -> bool:
    is_open = settings.speed is None and "network.blocks" not in asked
    return is_open and settings.minutes is not None and settings.network.kind == "resnet"


def _over_the_recipe(
    games: list[Game], asked: list[Layer], lead: int, shared: Layer, fills_a_card: bool
) -> list[Layer]:
    given = build_settings(asked[lead] | shared)
    workers = shared["workers"]
    size = size_for(games, given.minutes, workers, given.speed or 1.0)
    method = given.method if "method" in asked[lead] else None
    recipes = recipe(games, method, given.network.kind, workers, size)
    for game, layer, own in zip(games, recipes, asked, strict=True):
        if "starts.kind" not in own:  # a scheme that is asked for, as by a stored file, is left as it is
            layer |= level_starts(game, layer["method"])
        if fills_a_card:
            layer |= on_cuda(games, given.network.kind, given.minutes, workers)
    if given.minutes and len(games) == 1 and not any(key.startswith(_NO_GROWTH) for key in asked[lead]):
        recipes[0] |= growth(games[0], size, recipes[0])
    return [own | later for own, later in zip(recipes, asked, strict=True)]


def asks_for_sparse(
    names: tuple[GameSpec, ...], config: Path | None, overrides: list[Mapping[str, Any]]
) -> bool:
    """Whether the recipe would give this command on a built-in game a sparse network, but for its parent."""
    layers = [*([read_layer(config)] if config else []), *map(flatten, overrides)]
    games = _load_games(names)
    if not all(game._trusted for game in games):
        return False
    asked = _merged([layer_for(layer, games[0].spec) for layer in layers])
    return is_sparse(build_settings(asked | engine_for(games, asked)).network.kind)


def _load_games(names: tuple[GameSpec, ...]) -> list[Game]:
    if not 1 <= len(names) <= MAX_GAMES:
        raise InputError(f"name one game to train, or up to {MAX_GAMES}")
    games = [load_game(name) for name in names]
    specs = [game.spec for game in games]
    if repeated := [spec for spec in specs if specs.count(spec) > 1]:
        raise InputError(f"{repeated[0]} is named twice")
    return games


def _parent_layer(parent: Agent, game: Game) -> Layer:
    layer = flatten(parent.description.model_dump(include={"network"}))
    if not parent.knows(game) and parent.description.network.kind in TRANSFORMERS:
        return layer
    try:
        parent.view_of(game)
    except InputError as error:
        if parent.knows(game):
            raise
        raise InputError(f"{error}; only vit, vid and vda can add a game") from None
    learnt = parent.learnt(game)
    return (
        layer | {"reward": learnt.reward} | ({"td.afterstates": True} if learnt.q_reading.afterstates else {})
    )


def _differences(games: list[Game], layers: list[Layer], lead: int) -> dict[str, Layer]:
    values = [flatten(build_settings(layer).model_dump()) for layer in layers]
    # TOML cannot say "unset". Only KataGo's switches can be so, and they then follow `starts.kind`.
    unset = values[lead]["starts.kind"] == "katago"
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
