"""A user's files that register games, methods, searches, networks and start schemes."""

import hashlib
import importlib.util
import linecache
import sys
import traceback
import types
from collections.abc import Iterable
from pathlib import Path

import cloudpickle

from sparring._support.errors import InputError
from sparring._support.files import read_bytes

loaded: dict[Path, bytes] = {}  # each one's source


def load_plugin(path: str | Path) -> None:
    """Run a Python file that registers your own classes, as `--plugin` does. It runs again after an edit."""
    file = Path(path).expanduser().resolve()
    if loaded.get(file) == (source := read_bytes(file, max_megabytes=10)):
        return
    module = types.ModuleType(f"sparring_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__, before = str(file), set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.append(str(file.parent))
    try:
        lines = importlib.util.decode_source(source).splitlines(True)
        linecache.cache[str(file)] = (len(source), None, lines, str(file))
        exec(compile(source, str(file), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        place = f"{file}, line {frames[-1].lineno}" if frames else file
        raise InputError(f"the plugin {place}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(file.parent))
    # Other processes and machines get its code, and that of its neighbours, with the classes.
    for name in {module.__name__, *set(sys.modules) - before}:
        if Path(getattr(sys.modules[name], "__file__", None) or "").parent == file.parent:
            cloudpickle.register_pickle_by_value(sys.modules[name])
    loaded[file] = source


def load_stored_plugins(paths: Iterable[str]) -> None:
    """A file that has moved is left out, and so is one of which a namesake has been named anew."""
    for path in map(Path, paths):
        if path.is_file() and not any(file.name == path.name and file != path for file in loaded):
            load_plugin(path)
