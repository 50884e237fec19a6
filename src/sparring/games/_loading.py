"""From the text that names a game to a `Game`."""

import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args, get_origin

import numpy as np

from sparring._support.errors import InputError, RulesError, quote
from sparring._support.registry import Registry
from sparring._support.specs import BoardSize, format_spec, parse_options
from sparring.games._compiling.calls import CHANCE_HEADER, HEADER
from sparring.games._conventions import Conventions, conventions_of
from sparring.games._game import Game, source_file
from sparring.games._game_files import GameFile, game_file
from sparring.games._members import may_set_winner, misspelt_members
from sparring.games._objects import ObjectRules
from sparring.games._openspiel import OpenSpielRules
from sparring.games._rules import MAX_PLAYERS, Rules, is_built_in
from sparring.games._sources import describe_failure
from sparring.games._state import PlainState

GAMES: Registry[type[Rules]] = Registry(
    "game",
    "sparring.games",
    {
        "connect4": "sparring.games._builtin.connect4:Connect4",
        "gomoku": "sparring.games._builtin.gomoku:Gomoku",
        "othello": "sparring.games._builtin.othello:Othello",
        "hex": "sparring.games._builtin.hex:Hex",
        "go": "sparring.games._builtin.go:Go",
        "dots-and-boxes": "sparring.games._builtin.dots_and_boxes:DotsAndBoxes",
        "animal-shogi": "sparring.games._builtin.animal_shogi:AnimalShogi",
        "gardner-chess": "sparring.games._builtin.gardner_chess:GardnerChess",
        "backgammon": "sparring.games._builtin.backgammon:Backgammon",
        "2048": "sparring.games._builtin.game_2048:Game2048",
    },
)

# The largest value of each number that a game declares.
LIMITS = {"action_count": 32_000, "max_moves": 30_000, "plane_count": 1_024}
MAX_BOARD_SIDE = 128
GAME_FILE = re.compile(r"(.+\.py)(?::([^/\\]*))?", re.IGNORECASE)  # the path, and the options
MAX_STATE_BYTES = 1 << 20

GameSpec: TypeAlias = str | Path | Game | Rules | type[Rules]

_loaded: dict[tuple[Any, ...], Game] = {}  # so that a game is compiled once in a process


def register_game(rules: type[Rules]) -> type[Rules]:
    """Make a game loadable by its `name` in this process. Works as a class decorator."""
    GAMES.register(rules.name, rules)
    return rules


def load_game(spec: GameSpec) -> Game:
    """The game named by `NAME[:key=value,...]`, the path of a `.py` file, or `openspiel:GAME_STRING`.

    A subclass of `Rules`, or an instance of one, serves too.
    """
    if isinstance(spec, Game):
        return spec
    if isinstance(spec, Rules) or inspect.isclass(spec):
        return _from_python(spec)
    text = str(spec).strip()
    if text.lower().startswith("openspiel:"):
        rules = OpenSpielRules(text.partition(":")[2].strip())
        require_contract(rules)
        return _loaded.setdefault((OpenSpielRules, rules.name), Game(rules))
    if match := GAME_FILE.fullmatch(text):
        file = Path(match[1]).expanduser().resolve()
        return _build((origin := game_file(file)).rules, match[2] or "", origin)
    name, _, options = text.partition(":")
    return _build(GAMES[name.strip()], options, None)


def built_in_names(fits: Callable[[Conventions], object]) -> list[str]:
    """The built-in games whose conventions fit, in alphabetical order."""
    return sorted(name for name in GAMES.built_in if fits(conventions_of(GAMES[name])))


def source_of(game: Game) -> str:
    """The text from which `load_game` gives this game again."""
    return format_spec(str(game.file or game.name), game.named_options)


def shortest_spec(game: Game) -> str:
    """The game as a person would type it, without the options that have their defaults."""
    name = game.file or game.name
    if game.file and game.file.is_relative_to(Path.cwd()):
        name = game.file.relative_to(Path.cwd())
    return format_spec(str(name), changed_options(game))


def changed_options(game: Game) -> dict[str, Any]:
    defaults = default_options(type(game.rules)) if game.options else {}
    return {name: value for name, value in game.options.items() if value != defaults[name]}


def list_games() -> list[dict[str, Any]]:
    """Each game's name, default options and a line about it."""
    games = []
    for name in GAMES.names():
        try:
            rules = GAMES[name]
            options, summary = default_options(rules), (rules.__doc__ or "").partition("\n")[0]
        except InputError as error:  # one broken package does not hide the rest
            options, summary = {}, str(error)
        games.append({"name": name, "options": options, "summary": summary})
    return games


def default_options(rules: type[Rules]) -> dict[str, Any]:
    options = {name: parameter.default for name, parameter in inspect.signature(rules).parameters.items()}
    for name, default in options.items():
        if not isinstance(default, int | float | str):
            raise RulesError(
                f"option {name} of {rules.__name__} needs a number, a text or a bool as its default"
            )
    return options


def _from_python(given: Rules | type[Rules]) -> Game:
    """It is loaded afresh, since a notebook may have changed a table or a helper that it uses."""
    rules_class = given if inspect.isclass(given) else type(given)
    for key in [
        key for key in _loaded if key[0] is rules_class and not rules_class.__module__.startswith("sparring.")
    ]:
        del _loaded[key]
    if isinstance(given, Rules):
        game = _new_game(lambda: given, _options_of(given), None, source_file(rules_class))
        _loaded[rules_class, repr(game.options), None] = game
    else:
        game = _build(rules_class, "", None)
    if game.name.lower() not in GAMES.built_in:  # so that this process finds it again by an agent or a run
        GAMES.register(game.name, rules_class)
    return game


def _options_of(rules: Rules) -> dict[str, Any]:
    arguments, keywords = vars(rules).get("_arguments", ((), {}))
    given = inspect.signature(type(rules)).bind_partial(*arguments, **keywords).arguments
    named = {name: getattr(rules, name) for name in getattr(rules, "__dataclass_fields__", ())}
    return default_options(type(rules)) | named | given


def _build(rules_class: type[Rules], options_text: str, origin: GameFile | None) -> Game:
    if not (inspect.isclass(rules_class) and issubclass(rules_class, Rules)):
        raise RulesError(f"{quote(rules_class)} is not a subclass of sparring.Rules")
    defaults = default_options(rules_class)
    kinds = _option_types(rules_class, defaults)
    options = defaults | parse_options(options_text, kinds, getattr(rules_class, "name", "the game"))
    return _instance(rules_class, options, origin)


def _annotations(rules: type[Rules]) -> dict[str, Any]:
    return {name: parameter.annotation for name, parameter in inspect.signature(rules).parameters.items()}


def rectangular_options(rules: type[Rules]) -> list[str]:
    """The options that take a square's side, or a text such as "9x7"."""
    return [name for name, kind in _annotations(rules).items() if kind is BoardSize]


def option_choices(rules: type[Rules]) -> dict[str, tuple[Any, ...]]:
    return {name: get_args(kind) for name, kind in _annotations(rules).items() if get_origin(kind) is Literal}


def _option_types(rules: type[Rules], options: Mapping[str, Any]) -> dict[str, Any]:
    types = {name: type(value) for name, value in options.items()}
    return types | dict.fromkeys(rectangular_options(rules), BoardSize)


def open_options(game: Game) -> dict[str, Any]:
    """The options that a record or a request may change. A text option of a user's game might be a path."""
    return {
        key: value for key, value in game.options.items() if game.is_trusted or not isinstance(value, str)
    }


def parse_game_options(game: Game, text: str) -> dict[str, Any]:
    options = option_values(game, text)
    for key in options.keys() - open_options(game).keys():
        if options.pop(key) != game.options[key].lower():
            raise InputError(f"the option {key} of {game.name} can be set only where the game is named")
    return options


def with_options(game: Game, changes: Mapping[str, Any]) -> Game:
    """The same rules with some other options, and the default planes."""
    if not changes and game.planes == "default":
        return game
    return _instance(type(game.rules), game.options | dict(changes), game.origin)


def option_values(game: Game, text: str) -> dict[str, Any]:
    """Just those that the text names, as they are written after a game's name."""
    return parse_options(text, _option_types(type(game.rules), game.options), game.name)


def _instance(rules_class: type[Rules], options: dict[str, Any], origin: GameFile | None) -> Game:
    key = (rules_class, repr(options), origin)
    if key not in _loaded:
        _loaded[key] = _new_game(
            lambda: rules_class(**options),
            options,
            origin,
            origin.file if origin else source_file(rules_class),
        )
    return _loaded[key]


def _new_game(
    make: Callable[[], Rules], options: dict[str, Any], origin: GameFile | None, source: Path | None
) -> Game:
    try:
        rules = make()
        require_contract(rules)
        game = Game(rules, options, origin=origin, is_trusted=is_built_in(rules))
        _ = game.content_digest  # before the rules can fill any cache of theirs
        game.start_states(1)
    except InputError:
        raise
    except Exception as error:
        raise RulesError(describe_failure(error, source)) from error
    return game


def require_contract(rules: Rules) -> None:
    """Refuse rules that leave something out, or declare sizes beyond the limits."""
    missing = [name for name in ("name", "board_shape", "fields", *LIMITS) if not hasattr(rules, name)]
    if not _is_count(rules.player_count, MAX_PLAYERS):
        raise RulesError(f"player_count must be from 1 to {MAX_PLAYERS}, not {rules.player_count!r}")
    if rules.outcome_count != 0 and not _is_count(rules.outcome_count, LIMITS["action_count"]):
        raise RulesError(f"outcome_count must be a whole number from 0 to {LIMITS['action_count']:,}")
    required = ["legal", "play", "observe", *(["odds", "resolve"] if rules.outcome_count else [])]
    if rules.player_count == 1 and not rules.has_payoffs and (rules.max_margin or not may_set_winner(rules)):
        required.append("margin")
        missing += [] if rules.max_margin > 0 else ["max_margin"]
    missing += [name for name in required if getattr(type(rules), name) is getattr(Rules, name)]
    if isinstance(rules, ObjectRules):
        missing = ["moves" if name == "action_count" else name for name in missing if name != "fields"]
    if missing:
        hints = [
            f"; did you mean {meant} by {name}?"
            for name, meant in misspelt_members(rules)
            if meant in missing
        ]
        raise RulesError(f"{type(rules).__name__} must define {', '.join(missing)}{''.join(hints[:1])}")
    for name, limit in LIMITS.items():
        value = getattr(rules, name)
        if not _is_count(value, limit):
            raise RulesError(f"{name} must be a whole number from 1 to {limit:,}, not {value!r}")
    is_pair = isinstance(rules.board_shape, tuple) and len(rules.board_shape) == 2
    if not (is_pair and all(_is_count(side, MAX_BOARD_SIDE) for side in rules.board_shape)):
        raise RulesError(f"wrong shape: board_shape must be (rows, columns), each 1 to {MAX_BOARD_SIDE}")
    taken = sorted(
        set(rules.fields)
        & {*dict(CHANCE_HEADER if rules.outcome_count else HEADER), *dir(PlainState), "dtype"}
    )
    if taken:
        raise RulesError(f"the field name {quote(taken[0])} is taken by Sparring; choose another")
    for name in {*rules.history_fields, *rules.ply_fields, rules.action_log} - {"", *rules.fields}:
        raise RulesError(f"history_fields, ply_fields or action_log names {quote(name)}, which is no field")
    for name, kind in rules.fields.items():
        _require_field(name, kind)
    dtype = np.dtype(list(rules.fields.items()))
    if dtype.hasobject or dtype.itemsize > MAX_STATE_BYTES:
        raise RulesError(f"fields must hold only numbers, and at most {MAX_STATE_BYTES:,} bytes of them")


def _require_field(name: str, kind: Any) -> None:
    try:
        is_number = kind is not None and np.dtype([(name, kind)])[name].base.kind != "O"
    except (TypeError, ValueError):
        is_number = False
    if not is_number:
        raise RulesError(
            f'the field {name} needs a type such as "int8" or ("int8", (3, 3)), not {quote(kind, 40)}'
        )


def _is_count(value: Any, limit: int) -> bool:
    return isinstance(value, int | np.integer) and 1 <= int(value) <= limit
