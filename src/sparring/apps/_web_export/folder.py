"""Writes the folder: the module, its types, the page, and the data that both read."""

import base64
import gzip
import importlib.util
import json
import logging
import tempfile
from dataclasses import dataclass
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

from sparring._support import plugins
from sparring._support.cache import cache_folder
from sparring._support.child_process import ChildProcess
from sparring._support.errors import InputError
from sparring._support.wasm.parts import TARGET_VARIABLE
from sparring.apps._web_export import compiling
from sparring.apps._web_export.drawings import tabulated_drawings
from sparring.apps._web_export.moves import tabulated_moves
from sparring.games import GAMES, Game, GameSpec, load_game, require_no_python, source_of
from sparring.networks import Agent, builtin_agent, is_builtin, load_agent

_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class WebExport:
    folder: Path
    game: str
    size: int  # in bytes
    defaults: list[str]  # what could not be tabulated, out of "move names", "board" and "notes"


def export_web(agent: str | Path, folder: str | Path, *, game: GameSpec | None = None) -> WebExport:
    """Write a new folder with the whole opponent, for a browser or Node, as `export --to web` does."""
    folder, named = Path(folder).expanduser(), load_game(game) if game else None
    _require_room(folder)
    if not importlib.util.find_spec("ziglang"):
        raise InputError('exporting to the web needs a linker; install it with: pip install "sparring[web]"')
    loaded = builtin_agent(named) if is_builtin(agent) else load_agent(Path(agent).expanduser())
    view = loaded.view_of(named or load_game(loaded.game_spec()))
    require_no_python(view)
    if not (view.file or view.is_trusted or (plugins.loaded and view.name.lower() in GAMES.names())):
        raise InputError(f"another process compiles {view.name} for the web, so its rules must be in a file")
    _log.info("Compiling %s for the web, which the first time takes about a minute.", view.name)
    child = _compiler(loaded, view)
    try:
        looks = tabulated_moves(view) | tabulated_drawings(view)
        answer = child.receive()
    except EOFError:
        raise InputError("the compiler for the web has failed; please report it") from None
    finally:
        child.kill()
    if isinstance(answer, str):
        raise InputError(answer)
    description, module, memory = answer
    files = _files(view, description | {"looks": looks}, module, memory)
    _write(folder, files)
    kept = {"move names": looks["hasNames"], "board": looks["hasBoard"], "notes": looks["hasNotes"]}
    defaults = [name for name, is_kept in kept.items() if not is_kept]
    return WebExport(folder, view.spec, sum(map(len, files.values())), defaults)


def _require_room(folder: Path) -> None:
    if folder.is_symlink() or folder.is_file() or any(folder.glob("*")):
        raise InputError(f"{folder} exists, and would be overwritten; choose another name")


def _compiler(agent: Agent, game: Game) -> ChildProcess:
    """Vector code is chosen when a process starts, and Numba's cache must keep this kind apart."""
    variables = {TARGET_VARIABLE: "1", "NUMBA_CACHE_DIR": str(cache_folder("web")), "NUMBA_OPT": "0"}
    child = ChildProcess(compiling.serve, **variables)
    child.send((list(plugins.loaded), source_of(game), agent))
    return child


def _files(game: Game, description: Any, module: bytes, memory: list[tuple[int, bytes]]) -> dict[str, bytes]:
    """A page that is opened from a disk may load no module and fetch nothing, but it may run a script."""

    def static(name: str) -> str:
        return resources.files(__package__).joinpath("static", name).read_text("utf-8")

    description["blocks"] = [[address, len(content)] for address, content in memory]
    contents = json.dumps(description).encode(), module, b"".join(content for _, content in memory)
    packed = [base64.b64encode(gzip.compress(content, mtime=0)).decode() for content in contents]
    library = "\n".join(map(static, ("engine.js", "drawing.js", "game.js")))
    page = static("index.html").replace("/* SCRIPT */", f"{library}\n{static('page.js')}")
    texts = {
        "opponent.js": f"globalThis.sparringOpponent = {json.dumps(packed)};\n",
        "sparring.mjs": f'import "./opponent.js";\n\n{library}',
        "sparring.d.mts": static("sparring.d.mts"),
        "index.html": page.replace("<title>", f"<title>{escape(game.name)}", 1),
    }
    return {name: text.encode() for name, text in texts.items()}


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """A full disk leaves nothing behind."""
    _require_room(folder)
    try:
        folder.absolute().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.absolute().parent, prefix=".") as scratch:
            for name, content in files.items():
                Path(scratch, name).write_bytes(content)
            folder.mkdir(exist_ok=True)
            for name in files:
                Path(scratch, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
