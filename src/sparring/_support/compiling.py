"""Numba compilation behind a disk cache that cannot go stale and cannot stop the program."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_log = logging.getLogger("sparring")


@functools.cache
def _announce_compiling() -> None:
    _log.info("Compiling to machine code. The result is cached, so only the first run waits.")


class _ForgivingCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # a damaged cache file is a miss, and starts an empty index
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start
            super().save_overload(signature, data)


def compile_cached(function: Callable[..., Any], digest: str, **options: Any) -> Any:
    """Compile `function` on its first call. `digest` must cover all that is compiled into it.

    Numba keys its cache and its symbols by name, and misses a change in another file. So the digest
    goes into the name.
    """
    function.__qualname__ += f"_{digest[:12]}"
    dispatcher = numba.njit(nogil=True, **options)(function)
    with contextlib.suppress(RuntimeError):  # no folder can be written: compile in every process
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function over preallocated arrays. It cannot allocate, so it counts no references."""
    return compile_cached(function, _module_digest(function.__module__), _nrt=False, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """A small helper that is compiled into the kernels that call it, and is never called from Python."""
    return numba.njit(
        _nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )(function)


@functools.cache
def _module_digest(name: str) -> str:
    """A digest of a module's source, and of the modules whose compiled functions it imports."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    imported = {value.__module__ for value in vars(module).values() if numba.extending.is_jitted(value)}
    for other in sorted(imported - {name}):
        digest.update(_module_digest(other).encode())
    return digest.hexdigest()
