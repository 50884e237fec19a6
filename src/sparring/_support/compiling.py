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
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

_log = logging.getLogger("sparring")


@functools.cache
def announce_compiling() -> None:
    _log.info("Compiling to machine code. The result is cached, so only the first run waits.")


class ForgivingCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # a damaged cache file is a miss, and starts an empty index
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            announce_compiling()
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
        dispatcher._cache = ForgivingCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function over preallocated arrays. It cannot allocate, so it counts no references."""
    return compile_cached(function, _module_digest(function.__module__), _nrt=False, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """A small helper that is compiled into the kernels that call it, and is never called from Python."""
    return numba.njit(
        _nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )(function)


@intrinsic
def prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    """Start loading the memory `offset` bytes into an array. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(
            context.make_array(array)(context, builder, values[0]).data, cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.gep(start, [values[1]]), *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.types.none(array, numba.types.int64), generate


@functools.cache
def _module_digest(name: str) -> str:
    """A digest of a module's source, and of those of ours from which it imports a function or class."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    origins = {str(getattr(value, "__module__", "")) for value in vars(module).values()} - {name}
    for other in sorted(origin for origin in origins if origin.startswith("sparring.")):
        digest.update(_module_digest(other).encode())
    return digest.hexdigest()
