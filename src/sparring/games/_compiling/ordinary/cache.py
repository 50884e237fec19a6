"""Compiled rules on disk, by a digest of what went into them. An edit compiles only what it has changed."""

import contextlib
import functools
import hashlib
import os
import sys
import time
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl
from numba.core.registry import cpu_target
from numba.misc.appdirs import AppDirs

from sparring._support.compiling import ForgivingCache
from sparring._support.errors import InputError
from sparring._support.files import write_whole

_KEPT_SECONDS = 30 * 86_400
_DIGEST_BYTES = 32


@functools.cache
def compiler_digest() -> str:
    """Of all that shapes the machine code, apart from the rules."""
    digest = hashlib.sha256(repr((numba.__version__, sys.version, _codegen().magic_tuple())).encode())
    for file in sorted(Path(__file__).parent.glob("*.*")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


@functools.cache
def _folder() -> Path:
    folder = Path(numba.config.CACHE_DIR or AppDirs("sparring", appauthor=False).user_cache_dir, "rules")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for file in folder.glob("rule_*"):
            if file.stat().st_mtime < time.time() - _KEPT_SECONDS:
                file.unlink()
    return folder


def _codegen() -> Any:
    return cpu_target.target_context.codegen()


class _Locator:
    """Numba's own would drop all of a file's functions when one of them is edited."""

    def ensure_cache_path(self) -> None:
        _folder().mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return os.fspath(_folder())

    def get_source_stamp(self) -> str:
        return compiler_digest()


class _ByName(CompileResultCacheImpl):
    def __init__(self, function: Any) -> None:
        self._lineno = function.__code__.co_firstlineno
        self._locator = _Locator()
        self._filename_base = function.__qualname__


class HelperCache(ForgivingCache):
    """For a function whose qualified name is `rule_` and a digest."""

    _impl_class = _ByName


def save_library(name: str, library: Any) -> None:
    _, _, (code, bitcode) = library.serialize_using_object_code()
    content = len(code).to_bytes(8, "little") + code + bitcode
    with contextlib.suppress(OSError, InputError):  # a full disk costs only the next start
        write_whole(_folder() / f"{name}.code", hashlib.sha256(content).digest() + content)


def load_library(name: str) -> Any:
    """None if it is missing or damaged."""
    try:
        stored = (_folder() / f"{name}.code").read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != stored[:_DIGEST_BYTES]:
        return None
    end = 8 + int.from_bytes(content[:8], "little")
    cpu_target.target_context.refresh()  # it registers the symbols of Numba's own helpers
    return _codegen().unserialize_library((name, "object", (content[8:end], content[end:])))
