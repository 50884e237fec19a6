"""A study's file, and the runs that it asks for. `docs/comparing.md` describes the format."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from sparring._support import plugins
from sparring._support.errors import InputError, quote, unknown
from sparring._support.specs import format_spec
from sparring.games import GAME_FILE, Game, changed_options, identify, is_variant, load_game, source_of
from sparring.settings import (
    Layer,
    Positive,
    Section,
    build_settings,
    flatten,
    is_per_game,
    layer_for,
    read_toml,
    require_games_of_tables,
)
from sparring.training import BUDGET_SETTINGS

FORMAT_VERSION = 1
MAX_RUNS = 10_000

T = TypeVar("T")
Several = Annotated[list[T], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
Grid = dict[str, Any]  # nested or dotted keys, each with a list of values


class Measure(Section):
    """How agents are judged. It is the same for all variants."""

    opponents: Several[str] = Field(default=[], max_length=16)  # with none, they suit the board
    player: str = "simulations=0"  # the agents' options
    games: int = Field(default=40, ge=0, le=10_000)  # against each opponent at each point; 0 plays none
    points: int = Field(default=5, ge=1, le=100)
    level: float = Field(default=0.5, ge=0, le=1)  # the score whose cost is reported
    scaling: Several[Annotated[int, Field(ge=0, le=100_000)]] = Field(default=[], max_length=16)
    tournament_games: int = Field(default=20, ge=0, le=10_000)


class _Pretraining(Section):
    games: Several[str]
    share: float = Field(gt=0, lt=1)


class _Variant(Section):
    preset: str | None = None
    grid: Grid = {}
    together: bool = False
    pretrain: _Pretraining | None = None


class _File(Section):
    title: str = ""
    games: Several[str] = Field(min_length=1, max_length=32)
    plugins: Several[str] = Field(default=[], max_length=32)
    seeds: int = Field(default=3, ge=1, le=1000)
    minutes: Positive | None = None
    iterations: Positive | None = None
    evaluations: Positive | None = None
    updates: Positive | None = None
    preset: str | None = None
    settings: dict[str, Any] = {}
    grid: Grid = {}
    variants: dict[str, dict[str, Any]] = {}
    measure: Measure = Measure()


class Phase(BaseModel):
    """One call of `train`. It starts from the agent of the phase before."""

    folder: str  # within the study's
    games: list[str]
    preset: str | None
    settings: Layer
    code: str = ""  # a digest of the user's classes that it uses


class Trial(BaseModel):
    variant: str
    seed: int
    phases: list[Phase]

    @property
    def folder(self) -> str:
        return self.phases[-1].folder

    @property
    def games(self) -> list[str]:
        return self.phases[-1].games


class Study(BaseModel):
    title: str
    unit: str  # one of BUDGET_SETTINGS
    measure: Measure
    trials: list[Trial]  # seed by seed, so that a study in progress already has every variant
    workers: int = 1  # of a run whose settings name none
    plugins: list[str] = []


def read_study(
    path: Path, seeds: int | None = None, scale: float = 1.0, changes: Mapping[str, Any] | None = None
) -> Study:
    """`changes` are laid over all variants. They may also name the budget, and keys of `measure`."""
    values = read_toml(path, FORMAT_VERSION)
    try:
        file = checked(_File, values | ({"seeds": seeds} if seeds is not None else {}))
        for plugin in file.plugins:
            plugins.load_plugin(path.parent / Path(plugin).expanduser())
        file, last = _changed(file, dict(changes or {}))
        units = [unit for unit in BUDGET_SETTINGS if getattr(file, unit)]
        if len(units) != 1:
            raise InputError(f"give it one budget for each run: {' or '.join(BUDGET_SETTINGS)}")
        planner = _Planner(file, path.parent, units[0], scale * getattr(file, units[0]), last)
        trials = list(itertools.islice(planner.trials(), MAX_RUNS + 1))
        if len(trials) > MAX_RUNS:
            raise InputError(f"a study is limited to {MAX_RUNS:,} runs")
        _require_own_folders(trials)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Study(
        title=file.title or path.stem,
        unit=units[0],
        measure=file.measure,
        trials=trials,
        plugins=[*map(str, plugins.loaded)],
    )


def _changed(file: _File, changes: dict[str, Any]) -> tuple[_File, dict[str, Any]]:
    """The file with its own keys changed, and the changes that are settings."""
    values = file.model_dump()
    for key in list(changes):
        if key.startswith("measure."):
            values["measure"][key.removeprefix("measure.")] = changes.pop(key)
        elif key in BUDGET_SETTINGS:
            values |= dict.fromkeys(BUDGET_SETTINGS) | {key: changes.pop(key)}
    return checked(_File, values), changes


class _Planner:
    def __init__(self, file: _File, beside: Path, unit: str, budget: float, last: Mapping[str, Any]) -> None:
        self._file, self._beside, self._unit, self._budget = file, beside, unit, budget
        self._games = list(map(self._game, file.games))
        self._last = self._layer(last)

    def trials(self) -> Iterator[Trial]:
        variants = list(itertools.islice(self._variants(), MAX_RUNS + 1))
        for seed, (name, variant, layers) in itertools.product(range(self._file.seeds), variants):
            for games in [self._games] if variant.together else [[game] for game in self._games]:
                board = "together" if variant.together else _slug(shortest_name(games[0]))
                folder, early = f"{_slug(name)}/{board}/seed-{seed}", variant.pretrain
                parts = [(folder, games, 1 - early.share if early else 1.0)]
                if early:
                    parts.insert(0, (f"{folder}-pretraining", self._smaller(early, games), early.share))
                preset = variant.preset or self._file.preset
                phases = [
                    Phase(
                        folder=place,
                        games=list(map(source_of, own)),
                        preset=preset,
                        settings=_merged(layers, own) | self._budget_of(share, len(games)) | {"seed": seed},
                    )
                    for place, own, share in parts
                ]
                yield Trial(variant=name, seed=seed, phases=phases)

    def _variants(self) -> Iterator[tuple[str, _Variant, list[Layer]]]:
        shared = self._layer(self._file.settings)
        for name, table in (self._file.variants or {"": {}}).items():
            try:
                own = {key: table[key] for key in table if _plain(key) in _Variant.model_fields}
                variant = checked(_Variant, own)
                layer = self._layer({key: value for key, value in table.items() if key not in own})
                grid = self._layer(self._file.grid) | self._layer(variant.grid)
                grid = {key: row for key, row in grid.items() if key not in self._last}
                if single := [key for key, row in grid.items() if not (isinstance(row, list) and row)]:
                    raise InputError(f"in a grid, {single[0]} needs a list of values")
                if math.prod(map(len, grid.values())) > MAX_RUNS:
                    raise InputError(f"a study is limited to {MAX_RUNS:,} runs")
            except InputError as error:
                raise InputError(f"variant {quote(name)}: {error}" if name else str(error)) from None
            for row in itertools.product(*grid.values()):
                point = dict(zip(grid, row, strict=True))
                label = " ".join(filter(None, [name, *_labels(point)]))
                yield label or "recipe", variant, [shared, layer, point, self._last]

    def _layer(self, table: Mapping[str, Any]) -> Layer:
        layer = flatten(table)
        if fixed := layer.keys() & {"games", "seed", *BUDGET_SETTINGS}:
            raise InputError(f"{min(fixed)} is the same for all variants; set it at the top of the study")
        require_games_of_tables(layer, [game.spec for game in self._games])
        return layer

    def _budget_of(self, share: float, games: int) -> Layer:
        """Games that train together each bring their budget. An iteration already plays them all."""
        amount = share * self._budget * (1 if self._unit == "iterations" else games)
        layer = {self._unit: amount if self._unit == "minutes" else max(1, round(amount))}
        build_settings(layer)
        return layer

    def _smaller(self, pretraining: _Pretraining, games: list[Game]) -> list[Game]:
        boards = list(map(self._game, pretraining.games))
        fitting = [own for own in boards if any(is_variant(identify(own), game) for game in games)]
        if not fitting:
            raise InputError(f"pretrain names no board of {games[0].spec}")
        return fitting

    def _game(self, name: str) -> Game:
        """A game file's path is from the study's folder."""
        match = GAME_FILE.fullmatch(name.strip())
        return load_game(f"{self._beside / Path(match[1]).expanduser()}:{match[2] or ''}" if match else name)


def shortest_name(game: Game) -> str:
    """The game's name, with the options that differ from the defaults."""
    return format_spec(game.name, changed_options(game))


def _merged(layers: list[Layer], games: list[Game]) -> Layer:
    """Later layers win, over an earlier one's `per_game` too."""
    by_game: dict[str, Layer] = {game.spec: {} for game in games}
    for (spec, merged), layer in itertools.product(by_game.items(), layers):
        merged |= layer_for(layer, spec)
    if len(games) == 1:
        return merged
    tables = {spec: {key: own[key] for key in own if is_per_game(key)} for spec, own in by_game.items()}
    return {key: value for key, value in merged.items() if not is_per_game(key)} | {"per_game": tables}


def _labels(point: Layer) -> list[str]:
    names = [key.rpartition(".")[2] for key in point]
    return [
        f"{name if names.count(name) == 1 else key}={str(value).lower()}"
        for name, (key, value) in zip(names, point.items(), strict=True)
    ]


def _slug(text: str) -> str:
    return re.sub(r"[^\w.+]+", "-", text.lower()).strip("-.")[:100] or "unnamed"


def _require_own_folders(trials: list[Trial]) -> None:
    seen: dict[str, Trial] = {}
    for trial in trials:
        if (other := seen.setdefault(trial.folder, trial)) is not trial:
            raise InputError(
                f"{quote(other.variant)} and {quote(trial.variant)} would share the folder {trial.folder}; "
                "name each variant and game once"
            )


def _plain(key: str) -> str:
    return key.strip().lower().replace("-", "_")


S = TypeVar("S", bound=Section)
_INNER: dict[str, type[Section]] = {"measure": Measure, "pretrain": _Pretraining}


def checked(model: type[S], values: Mapping[str, Any]) -> S:
    try:
        return model(**_with_plain_keys(model, values))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "missing":
            raise InputError(f"it needs {key}") from None
        raise InputError(f"{key}: {problem['msg'].lower()}, not {quote(problem['input'])}") from None


def _with_plain_keys(model: type[Section], values: Mapping[str, Any]) -> dict[str, Any]:
    plain = {}
    for written, value in values.items():
        if (key := _plain(written)) not in model.model_fields:
            raise unknown("key", written, model.model_fields)
        if key in plain:
            raise InputError(f"{key} is given twice")
        inner = _INNER.get(key)
        plain[key] = _with_plain_keys(inner, value) if inner and isinstance(value, dict) else value
    return plain
