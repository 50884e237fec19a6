"""Runs a game's file. The modules beside it are its own, whatever else has their names."""

import builtins
import contextlib
import functools
import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import linecache
import sys
import threading
import types
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError, RulesError
from sparring.games._rules import Rules
from sparring.games._sources import content_digest, describe_failure, is_users_file

_lock = threading.RLock()
_files: dict[Path, "GameFile"] = {}


class GameFile(importlib.abc.Loader):
    """It is also the finder and the loader of its neighbours."""

    def __init__(self, file: Path, source: bytes) -> None:
        self.file, self.sources = file, {file: source}
        self.stamp = _stamp(file.parent)
        self._modules: dict[str, types.ModuleType] = {}
        # Numba's cache finds the module again by this name.
        module = types.ModuleType(f"sparring_game_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
        module.__file__, sys.modules[module.__name__] = str(file), module
        sys.path.append(str(file.parent))  # for `importlib`
        try:
            self.exec_module(module)
        except (Exception, SystemExit) as error:
            raise RulesError(describe_failure(error, file)) from error
        finally:
            sys.path.remove(str(file.parent))
        classes = filter(inspect.isclass, vars(module).values())
        found = {each for each in classes if issubclass(each, Rules) and each.__module__ == module.__name__}
        games = [rules for rules in found if not found & set(rules.__subclasses__())]
        if len(games) != 1:
            raise RulesError(
                f"{file} must define one subclass of sparring.Rules, and it defines {len(games)}"
            )
        self.rules: type[Rules] = games[0]
        self.digest = content_digest(self.rules)  # before the rules can fill any cache of theirs

    def exec_module(self, module: types.ModuleType) -> None:
        """It compiles the source, since Python's own cache misses a quick edit."""
        file = Path(str(module.__file__))
        source = self.sources.setdefault(file, file.read_bytes())
        code = compile(source, str(file), "exec")
        linecache.cache[str(file)] = (
            len(source),
            None,
            importlib.util.decode_source(source).splitlines(True),
            str(file),
        )
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(code, vars(module))

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not self._is_neighbour(name.partition(".")[0]):
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path or [str(self.file.parent)])
        if spec and str(spec.origin).endswith(".py"):
            spec.loader = self
        return spec

    @functools.cache  # noqa: B019
    def _is_neighbour(self, name: str) -> bool:
        """An installed package comes first, so that `chess.py` can import the library of that name."""
        importlib.invalidate_caches()
        is_there = (self.file.parent / f"{name}.py").is_file() or any((self.file.parent / name).glob("*.py"))
        installed = [folder for folder in sys.path if folder and not is_users_file(folder)]
        is_taken = name in (*sys.stdlib_module_names, "sparring") or importlib.machinery.PathFinder.find_spec(
            name, installed
        )
        return is_there and not is_taken

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        top = (globals["__package__"] or "" if level else name).partition(".")[0]
        if not top or not self._is_neighbour(top):
            return builtins.__import__(name, globals, locals, fromlist, level)

        def present() -> dict[str, types.ModuleType]:
            return {key: module for key, module in list(sys.modules.items()) if key.partition(".")[0] == top}

        with _lock:
            others = {
                key: sys.modules.pop(key)
                for key, module in present().items()
                if module.__loader__ is not self
            }
            sys.modules.update(
                {key: module for key, module in self._modules.items() if key.partition(".")[0] == top}
            )
            sys.meta_path.insert(0, self)
            try:
                return builtins.__import__(name, globals, locals, fromlist, level)
            finally:
                sys.meta_path.remove(self)
                self._modules |= present()
                sys.modules.update(
                    {
                        key: module
                        for key, module in others.items()
                        if not isinstance(module.__loader__, GameFile)
                    }
                )

    def has_its_sources(self) -> bool:
        with contextlib.suppress(OSError):
            return all(file.read_bytes() == source for file, source in self.sources.items())
        return False


def _stamp(folder: Path) -> set[tuple[str, int, int]]:
    """It changes with any data file beside the game."""
    stamp = set()
    with contextlib.suppress(OSError):
        for file in filter(Path.is_file, folder.iterdir()):
            stamp.add((file.name, file.stat().st_mtime_ns, file.stat().st_size))
    return stamp


def game_file(file: Path) -> GameFile:
    """It is run again only after an edit."""
    try:
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the game file {file}: {error.strerror}") from None
    if b"\0" in source:
        raise InputError(f"{file} is UTF-16 or not text, which Python cannot run; save it as UTF-8")
    with _lock:
        old = _files.get(file)
        if old is None or not old.has_its_sources() or old.stamp != _stamp(file.parent):
            new = GameFile(file, source)
            _files[file] = old if old and old.has_its_sources() and old.digest == new.digest else new
            _files[file].stamp = new.stamp
        return _files[file]
