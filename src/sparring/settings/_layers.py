"""Settings from their sources: TOML files, presets and `key=value` pairs, one laid over the other.

A layer is a flat dictionary with dotted keys, such as {"search.simulations": 32}.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import tomli_w
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from sparring._support.errors import InputError, quote, unknown
from sparring._support.files import read_text
from sparring.settings._own import declared_keys, own_model
from sparring.settings._schema import Section, Settings

FORMAT_VERSION = 1
PRESETS = Path(__file__).parent / "presets"

Layer = dict[str, Any]
S = TypeVar("S", bound=Section)
_OPEN = ("own.", "network.", "search.", "starts.")
_PER_GAME = ("reward", "search.", "selfplay.", "starts.", "ladder.", "klent.", "ppo.", "learning.replay_size")


def all_fields(section: type[Section] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield from all_fields(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


FIELDS = dict(all_fields())


def flatten(values: Mapping[str, Any], prefix: str = "", is_stored: bool = False) -> Layer:
    """Nested or dotted keys in any letter case as a layer. An unknown key is refused.

    What a run has stored may have the settings of a user's class that this process does not know.
    """
    layer: Layer = {}
    for written, value in values.items():
        key = prefix + str(written).strip().lower().replace("-", "_")
        if isinstance(value, Mapping) and key not in FIELDS:
            entries = flatten(value, f"{key}.", is_stored)
        elif key in FIELDS or (key.startswith(_OPEN) and (is_stored or key in declared_keys())):
            entries = {key: value}
        else:
            raise _unknown_setting(key)
        if repeated := entries.keys() & layer.keys():
            raise InputError(f"the setting {min(repeated)} is given twice")
        layer |= entries
    return layer


def read_layer(path: Path) -> Layer:
    values = read_toml(path, FORMAT_VERSION)
    try:
        if plugins := values.get("plugins"):  # a path is from the file's folder
            values["plugins"] = [
                str(path.parent / file) for file in build_settings({"plugins": plugins}).plugins
            ]
        return flatten(values, is_stored=bool(values.get("code") or plugins))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """A user's file, without its `format_version`."""
    text = read_text(path, max_megabytes=1)
    # TOML knows only lower-case truth values.
    text = re.sub(r"(?im)(=\s*)(true|false)(?=\s*(?:$|[#,}]))", lambda m: m[1] + m[2].lower(), text)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = (text.split("\n")[int(line[1]) - 1] if line else text.rstrip().rpartition("\n")[2]).strip()
        raise InputError(f"{path} is not valid TOML: {error}: {quote(shown)}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    version = next((values.pop(key) for key in list(values) if key.lower() == "format_version"), newest)
    if version not in (newest, str(newest)):
        raise InputError(
            f"{path}: its format is version {quote(version)} and this release reads {newest}; "
            "upgrade Sparring"
        )
    return values


def preset_layer(name: str, game: str) -> Layer:
    """A preset's settings, with each table `[for.GAME]` that fits the game's name and options laid over."""
    presets = {path.stem: path for path in PRESETS.glob("*.toml")}
    if name.lower() not in presets:
        raise unknown("preset", name, presets)
    values = tomllib.loads(presets[name.lower()].read_text(encoding="utf-8"))
    base = preset_layer(values.pop("extends"), game) if "extends" in values else {}
    tables = values.pop("for", {})
    layer = base | flatten(values)
    for spec, table in tables.items():
        if _names(spec, game):
            layer |= flatten(table)
    return layer


def is_whole(layer: Layer) -> bool:
    """Whether a run wrote it. Such a layer names all the settings of its release."""
    return 2 * len(layer) > len(FIELDS)


def is_per_game(key: str) -> bool:
    return key.startswith(_PER_GAME) and key not in ("starts.kind", "search.kind", "ladder.share")


def layer_for(layer: Layer, game: str) -> Layer:
    """A layer with those of its `per_game` tables that fit the game laid over it."""
    own = {key: value for key, value in layer.items() if key != "per_game"}
    for spec, table in build_settings({"per_game": layer.get("per_game", {})}).per_game.items():
        entries = flatten(table, is_stored=bool(layer.get("code")))
        if shared := [key for key in entries if not is_per_game(key)]:
            raise InputError(f"{shared[0]} is the same for all games of a run; move it out of per_game")
        own |= entries if _names(spec, game) else {}
    return own


def require_games_of_tables(layer: Layer, games: list[str]) -> None:
    for spec in build_settings({"per_game": layer.get("per_game", {})}).per_game:
        if not any(_names(spec, game) for game in games):
            raise InputError(f"per_game names {quote(spec)}, and the games are {' and '.join(games)}")


def as_layer(settings: Settings, **dumping: Any) -> Layer:
    return flatten(settings.model_dump(**dumping), is_stored=True)


def settings_for(settings: Settings, game: str) -> Settings:
    return build_settings(layer_for(as_layer(settings), game))


def _names(spec: str, game: str) -> bool:
    """Whether `game`, which has all its options, is one of those that `spec` stands for."""
    wanted, present = (set(re.split("[:,]", text.lower().replace(" ", ""))) for text in (spec, game))
    return wanted <= present


def split_assignments(assignments: list[str]) -> dict[str, str]:
    """`KEY=VALUE` texts as a dictionary; of a key given twice, the last counts."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"a setting is given as KEY=VALUE, not {quote(assignment)}")
        values[key.strip().lower().replace("-", "_")] = value.strip().strip("\"'")
    return values


def build_settings(layer: Layer) -> Settings:
    nested: dict[str, Any] = {}
    for key, value in layer.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = _normalised(key, value)
    try:
        return Settings(**nested)
    except ValidationError as error:
        raise _refusal(error) from None


def completed(section: S, entry: Any, name: str) -> S:
    """The section with the settings that a user's class declares: typed, and with their defaults."""
    model = own_model(entry)
    if taken := model.model_fields.keys() & type(section).model_fields.keys():
        raise InputError(
            f"{entry.__name__} declares {name}.{min(taken)}, which is Sparring's; choose another name"
        )
    try:
        return section.model_copy(update=model(**section.model_extra or {}).model_dump())
    except ValidationError as error:
        raise _refusal(error, f"{name}.") from None


def _refusal(error: ValidationError, prefix: str = "") -> InputError:
    problem = error.errors()[0]
    key = prefix + ".".join(str(part) for part in problem["loc"])
    wanted = problem["msg"].removeprefix("Input ").partition(", unable")[0]
    return InputError(f"the setting {key} {wanted}, not {quote(problem['input'])}")


def to_toml(settings: Settings) -> str:
    left_out = {name for name in ("per_game", "plugins", "code") if not getattr(settings, name)}
    values = settings.model_dump(mode="json", exclude_none=True, exclude=left_out)
    return tomli_w.dumps({"format_version": FORMAT_VERSION, **values})


def _normalised(key: str, value: Any) -> Any:
    if key not in FIELDS:
        return value
    annotation = FIELDS[key].annotation
    if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
        return str(value).lower()  # not a number, though Python takes it for one
    if not isinstance(value, str):
        return value
    if key in ("games", "plugins"):
        return (value,)
    value = value.strip().lower()
    choices = get_args(annotation) if get_origin(annotation) is Literal else ()
    if choices and isinstance(choices[0], str) and value not in choices:
        raise unknown(key, value, choices)
    return next((choice for choice in choices if str(choice) == value), value)


def _unknown_setting(key: str) -> InputError:
    same_name = [
        known for known in (*FIELDS, *declared_keys()) if known.rpartition(".")[2] == key.rpartition(".")[2]
    ]
    if same_name:
        return InputError(f"unknown setting {quote(key)}; did you mean {' or '.join(map(quote, same_name))}?")
    error = unknown("setting", key, [*FIELDS, *declared_keys()])
    if "did you mean" in str(error):
        return error
    return InputError(f"unknown setting {quote(key)}; see docs/settings.md")
