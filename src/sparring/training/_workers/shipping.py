"""A run's setup, packed for a process that may have none of the user's files."""

import contextlib
import hashlib
import inspect
import linecache
import os
import pickle
import sys
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from sparring._support import plugins
from sparring._support.errors import InputError
from sparring._support.files import write_whole
from sparring._support.pickling import pickled
from sparring._support.registry import Registry
from sparring._support.specs import format_spec
from sparring.games import GAMES, Game, identify, load_game, with_stored_board
from sparring.methods import METHODS
from sparring.networks import NETWORKS
from sparring.search import SEARCHES
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.starts.schemes import STARTS

REGISTRIES: tuple[Registry, ...] = (GAMES, METHODS, NETWORKS, SEARCHES, STARTS)


class _ShippedGame(NamedTuple):
    spec: str  # for a game file, with the file's name
    files: dict[str, bytes]  # that file, and the modules beside it that have been imported
    folder: Path = Path()  # where they are on the run's machine


def pack_setup(setup: RunSetup) -> bytes:
    """What is registered goes along: by value if a script defines it, else by its module's name."""
    settings = setup.settings
    used = (
        [game.name for game in setup.games],
        [settings.method],
        [settings.network.kind],
        [settings.search.kind],
        [settings.starts.kind],
    )
    registered = [
        {name: registry[name] for name in names if name.lower() in registry.registered}
        for registry, names in zip(REGISTRIES, used, strict=True)
    ]
    games = list(map(_ship, setup.games))
    contents = (settings, games, setup.slots, setup.identities, registered, _sources(setup.games))
    return pickled((version("sparring"), pickled(contents)))


def unpack_setup(packed: bytes) -> RunSetup:
    theirs, contents = pickle.loads(packed)
    if theirs != version("sparring"):
        raise InputError(f"it has Sparring {version('sparring')}, and the run has {theirs}")
    settings, shipped, slots, identities, registered, sources = pickle.loads(contents)
    for file, lines in sources.items():
        linecache.cache[file] = (sum(map(len, lines)), None, lines, file)
    for registry, entries in zip(REGISTRIES, registered, strict=True):
        for name, entry in entries.items():
            registry.register(name, entry)
    games = [
        with_stored_board(wanted, _receive(game)) for game, wanted in zip(shipped, identities, strict=True)
    ]
    setup = RunSetup(settings, [game.with_planes(settings.network.planes) for game in games], slots)
    for game, wanted in zip(setup.games, identities, strict=True):
        # A class that comes by value need not have the digest that it had at home.
        if identify(game, wanted.sample_games).model_copy(update={"content": wanted.content}) != wanted:
            raise InputError(f"the rules of {wanted.name} behave differently there")
    return setup


def _sources(games: Sequence[Game]) -> dict[str, list[str]]:
    """Rules are compiled from their source, which for a script or a notebook's cells is only here."""
    if all(game.is_trusted or game.file for game in games):
        return {}
    functions: list[Any] = []
    for value in vars(sys.modules["__main__"]).values():
        if getattr(value, "__module__", None) == "__main__":
            functions += vars(value).values() if inspect.isclass(value) else [value]
    files = {inspect.unwrap(each).__code__.co_filename for each in functions if inspect.isfunction(each)}
    return {file: linecache.getlines(file) for file in {*files, *map(str, plugins.loaded)}}


def _ship(game: Game) -> _ShippedGame:
    if not game.origin:
        if not (game.name.startswith("openspiel:") or game.name.lower() in GAMES.names()):
            raise InputError(f"another process cannot load {game.name}; use a game file or register_game")
        return _ShippedGame(game.spec, {})
    folder = game.origin.file.parent
    contents = {file.relative_to(folder).as_posix(): source for file, source in game.origin.sources.items()}
    return _ShippedGame(format_spec(game.origin.file.name, game.options), contents, folder)


def _receive(game: _ShippedGame) -> Game:
    """Files go where their content alone decides, so that the next worker finds them compiled."""
    if not game.files:
        return load_game(game.spec)
    with contextlib.suppress(OSError):  # in their own place they also find their data files
        if all((game.folder / name).read_bytes() == content for name, content in game.files.items()):
            return load_game(f"{game.folder}{os.sep}{game.spec}")
    digest = hashlib.sha256(repr(sorted(game.files.items())).encode()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sparring", "games")
    try:
        folder = _written(cache / digest, game.files)
    except OSError:
        folder = _written(Path(tempfile.mkdtemp(prefix="sparring-")), game.files)
    return load_game(f"{folder}{os.sep}{game.spec}")


def _written(folder: Path, files: dict[str, bytes]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(folder / ".lock"):
        for name, content in files.items():
            if not (folder / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                write_whole(folder / name, content)
    return folder
