"""From the text that names a player to a `Player`."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from sparring._support.errors import InputError, quote, unknown
from sparring._support.specs import parse_options, require_range
from sparring.arena._gtp_player import GtpPlayer
from sparring.arena._levels import with_level
from sparring.arena._player import Player
from sparring.arena._uci_player import UciPlayer
from sparring.games import Game, GameSpec, load_game, scale_of
from sparring.networks import (
    BUILTIN,
    Agent,
    as_evaluator,
    builtin_agent,
    has_builtin,
    is_builtin,
    load_agent,
    ownership_reader,
)
from sparring.search import (
    SEARCHES,
    UCT,
    AlphaBeta,
    BareEvaluator,
    Evaluator,
    Minimax,
    RandomMoves,
    Search,
    Solver,
)
from sparring.settings import RewardScale, SearchSettings, build_settings, own_model

AGENT_SIMULATIONS = 400
SPARSE_EVALUATIONS = 100_000  # they take about as long as a ResNet's simulations
SPARSE_SIMULATIONS = 4000  # and so do these, in a tree
MAX_SIMULATIONS = 10_000_000
_log = logging.getLogger("sparring")

_CLASSICAL: dict[str, tuple[Callable[..., Search], dict[str, type]]] = {
    "random": (RandomMoves, {}),
    "minimax": (Minimax, {"depth": int, "seconds": float}),
    "uct": (UCT, {"simulations": int, "seconds": float, "temperature": float}),
    "solver": (Solver, {"simulations": int, "seconds": float, "temperature": float}),
}
_NAMES = (*_CLASSICAL, "gtp", "uci")
_ONLY_IN_SELF_PLAY = (
    "kind",
    "noise_weight",
    "noise_alpha",
    "prior_temperature",
    "forced_playouts",
    "move_noise",
)
AGENT_OPTIONS: dict[str, type] = {"search": str, "seconds": float, "temperature": float, "int8": bool} | {
    name: type(field.default) if not get_args(field.annotation) else str
    for name, field in SearchSettings.model_fields.items()
    if name not in _ONLY_IN_SELF_PLAY
}


def agent_options() -> dict[str, type]:
    """They include the settings that users' searches declare."""
    return {
        name: str for search in SEARCHES.users_entries() for name in own_model(search).model_fields
    } | AGENT_OPTIONS


def load_player(
    spec: str | Path | Player,
    game: GameSpec | None = None,
    *,
    seed: int = 0,
    threads: int | None = None,
) -> Player:
    """The player named by `NAME[:key=value,...]`, or by an agent file or run folder with such options.

    `game` may be left out for an agent of a built-in game. `seed` drives `choose` and `analyze`.
    """
    loaded = None if game is None else load_game(game)
    if isinstance(spec, Player):
        if loaded and loaded.spec != spec.game.spec:
            raise InputError(f"{spec.name} plays {spec.game.spec}, not {loaded.spec}")
        return spec
    text = str(spec).strip()
    name, _, options = text.partition(":")
    if not isinstance(spec, str) or agent_path(text) is not None:
        path, options = _split_path(text)
        if path.suffix.lower() == ".onnx":
            return _onnx_player(text, path, options, loaded, seed, threads)
        return _agent_player(text, load_agent(path), options, loaded, seed, threads)
    if is_builtin(name):
        agent = builtin_agent(loaded)
        if loaded and agent.has_not_seen(loaded):
            learnt = agent.learnt(loaded).spec
            _log.warning(
                "%s learnt only %s; for %s, train one of your own.", agent.label, learnt, loaded.spec
            )
        return _agent_player(text, agent, options, loaded, seed, threads)
    if loaded is None:
        raise InputError(f"name the game that {name} is to play")
    if name.lower() == "gtp":
        return GtpPlayer(text, options, loaded)
    if name.lower() == "uci":
        return UciPlayer(text, options, loaded)
    return _classical_player(text, loaded, seed, threads)


@contextlib.contextmanager
def borrowed_player(spec: str | Path | Player, game: Game, seed: int = 0) -> Iterator[Player]:
    """It is closed afterwards, unless it was the caller's own."""
    player = load_player(spec, game, seed=seed)
    try:
        yield player
    finally:
        if player is not spec:
            player.close()


def strongest_player(game: Game) -> str:
    """The strongest player that needs no training."""
    return BUILTIN if has_builtin(game) else "random" if game.hides_information else "solver"


def agent_path(spec: str) -> tuple[Path, str] | None:
    """The file or folder that a player's text names, and its options. None for a player that has none."""
    name, _, options = spec.strip().partition(":")
    if (name.lower() in _NAMES or is_builtin(name)) and not (options and _exists(spec.strip())):
        return None
    return _split_path(spec.strip())


def _classical_player(text: str, game: Game, seed: int, threads: int | None) -> Player:
    name, _, options_text = text.partition(":")
    kind, types = _CLASSICAL[name.lower()]
    options = parse_options(options_text, types, name.lower())
    own = pop_player_options(options, fewest_simulations=1)
    kind(game, **options)  # refuses a bad option now, not at the first move
    return Player(text, game, lambda alone: kind(game, **options), seed=seed, threads=threads, **own)


def _agent_player(
    text: str, agent: Agent, options_text: str, game: Game | None, seed: int, threads: int | None
) -> Player:
    options = parse_options(options_text, agent_options() | {"level": int, "device": str}, "agent")
    game = game or load_game(agent.game_spec())
    view, learnt = agent.view_of(game), agent.learnt(game)
    heads, kind = agent.description.heads, agent.description.network.family
    search = usual_search(heads, learnt.search)
    options = with_level(options, search, usual_simulations(kind, heads, view, search))
    own = _pop_agent_options(options, view)
    int8, device = options.pop("int8", True), options.pop("device", "cpu")
    if device not in ("cpu", "cuda"):
        raise InputError(f"an agent plays on the device cpu or cuda, not {quote(device)}")
    if options.get("unvisited") == "network" and "action_values" not in agent.description.heads:
        raise InputError(f"unvisited=network needs action values, and {agent.label} has none")
    usual = usual_simulations(kind, heads, view, options.get("search", search))
    if "depth" not in options:
        options.setdefault("simulations", usual)
    make_search = agent_searches(learnt.search, learnt.reward, view, heads, options)

    from sparring.networks import backend_for_play

    evaluator = as_evaluator(backend_for_play(agent, view, int8, device), learnt.q_reading, heads)
    scale = scale_of(view, learnt.reward)
    return Player(
        text,
        game,
        lambda alone: make_search(evaluator, alone),
        scale=scale,
        seed=seed,
        threads=min(threads or 2, 2) if device == "cuda" else threads,  # more would wait for Python's lock
        ownership_reader=ownership_reader(agent, view) if agent.has_ownership else None,
        simulation_worth=max(1, usual // AGENT_SIMULATIONS),
        **own,
    )


def _onnx_player(
    text: str, path: Path, options_text: str, game: Game | None, seed: int, threads: int | None
) -> Player:
    from sparring.networks import OutsideNetwork

    options = parse_options(options_text, agent_options() | {"planes": str}, "ONNX player")
    network = OutsideNetwork(path, game, options.pop("planes", None))
    own = _pop_agent_options(options, network.view)
    make_search = agent_searches(SearchSettings(), network.reward, network.view, network.heads, options)
    evaluator, scale = (
        as_evaluator(network, network.reading, network.heads),
        scale_of(network.view, network.reward),
    )
    return Player(
        text,
        network.game,
        lambda alone: make_search(evaluator, alone),
        scale=scale,
        seed=seed,
        threads=threads,
        **own,
    )


def usual_simulations(kind: str, heads: Sequence[str], view: Game, search: str) -> int:
    """The budget of an agent that is named without one."""
    if view.hides_information:
        return 0
    is_fast = kind == "sparse" and "value" in heads and view.is_compiled
    if is_fast and SEARCHES.family(search) == "alphabeta":
        return SPARSE_EVALUATIONS
    return SPARSE_SIMULATIONS if is_fast and view.value_shape else AGENT_SIMULATIONS


def usual_search(heads: Sequence[str], trained: SearchSettings) -> str:
    """A network that has only a value gives a tree no prior."""
    return "alphabeta" if tuple(heads) == ("value",) or trained.by_policy else "puct"


def agent_searches(
    trained: SearchSettings, reward: RewardScale, view: Game, heads: Sequence[str], options: dict[str, Any]
) -> Callable[[Evaluator, bool], Search]:
    """How an agent searches at play time: as in training, with what only helps switched on."""
    if view.hides_information and (options.get("simulations") or options.keys() & {"search", "depth"}):
        raise InputError(
            f"{view.name} hides information, and a search would see it; leave the agent's search out"
        )
    usual = MAX_SIMULATIONS if "depth" in options else 0 if view.hides_information else AGENT_SIMULATIONS
    options = {"simulations": usual} | options
    name = options.pop("search", usual_search(heads, trained))
    kind = SEARCHES[name]
    if foreign := options.keys() - SearchSettings.model_fields.keys() - own_model(kind).model_fields.keys():
        raise InputError(f"{min(foreign)} is no option of search={name}")
    if not issubclass(kind, AlphaBeta) and (own := options.keys() & {"depth", "reductions", "threads"}):
        raise InputError(f"{min(own)} is an option of search=alphabeta, not of {name}")
    if options["simulations"] == 0:
        return lambda evaluator, alone: BareEvaluator(view, evaluator, scale_of(view, reward))
    base = trained.model_dump() | {"prove": True, "cache": True}
    base |= {"posterior": "native", "posterior_scale": 1.0, "leaves": 1, "reuse_tree": False}
    base |= {"depth": 0, "reductions": True, "threads": 1}
    single = {"leaves": max(1, min(8, options["simulations"] // 50)), "reuse_tree": True}
    settings = {
        alone: build_settings({f"search.{key}": value for key, value in values.items()}).search
        for alone, values in ((False, base | options), (True, base | single | options))
    }
    return lambda evaluator, alone: kind(view, evaluator, settings[alone], reward)


def _pop_agent_options(options: dict[str, Any], game: Game) -> dict[str, Any]:
    """With secrets, an agent that always made its likeliest move would give them away."""
    return ({"temperature": 1.0} if game.hides_information else {}) | pop_player_options(options, 0)


def pop_player_options(options: dict[str, Any], fewest_simulations: int) -> dict[str, Any]:
    """Check the budget, and take out the options that belong to the `Player` and not to its search."""
    if "seconds" in options and options.keys() & {"simulations", "depth"}:
        raise InputError("give a player one budget: seconds, or simulations or depth")
    require_range("simulations", options.get("simulations", 1), fewest_simulations, MAX_SIMULATIONS)
    require_range("seconds", options.get("seconds", 1), 0.001, 86_400)
    require_range("temperature", options.get("temperature", 0), 0, 1000)
    return {name: options.pop(name) for name in ("seconds", "temperature") if name in options}


def _split_path(text: str) -> tuple[Path, str]:
    """A path may hold colons itself, so the longest part that exists is the path."""
    for path, options in ((text, ""), text.rpartition(":")[::2]):
        if path and _exists(path):
            return Path(path).expanduser(), options
    name = text.rpartition(":")[0] if "=" in text.rpartition(":")[2] and ":" in text else text
    if "/" in name or os.sep in name or "." in name:
        raise InputError(f"there is no agent file or run folder {quote(name, 200)}")
    raise InputError(
        f"{unknown('player', name, (BUILTIN, *_NAMES))} (no file or folder has that name either)"
    )


def _exists(path: str) -> bool:
    return os.path.exists(os.path.expanduser(path))  # noqa: PTH110, PTH111 - these raise on no odd name
