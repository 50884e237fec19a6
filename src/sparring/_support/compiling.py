"""Numba compilation behind a disk cache that cannot go stale and cannot stop the program."""

import contextlib
import functools
import gc
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from sparring._support.helper_compiler import HelperCompiler

_log = logging.getLogger("sparring")


# By the beginning of a module's name. Whatever else is compiled is a user's game.
_PARTS = {
    "sparring.search": "the search",
    "sparring.networks": "the network",
    "sparring.methods": "the learning",
    "sparring.training": "the learning",
    "sparring._support": "",
}
_PATIENCE_SECONDS = 120  # for another process that is compiling the same function
_announced: set[str] = set()

on_compiling_a_kernel: list[Callable[[], None]] = []


def announce_compiling(module: str = "") -> None:
    part = next((words for start, words in _PARTS.items() if module.startswith(start)), "the rules")
    if part and part not in _announced:
        why = "" if _announced else " to machine code. The result is cached, so only the first run waits"
        _announced.add(part)
        _log.info("Compiling %s%s.", part, why)


class ForgivingCache(FunctionCache):
    """Of several processes that miss it, one compiles and the others take its result."""

    def __init__(self, function: Callable[..., Any], is_ours: bool = False, is_kernel: bool = False) -> None:
        super().__init__(function)
        self._module, self._is_kernel = function.__module__, is_kernel
        self._is_ours = is_ours
        self._claim: contextlib.ExitStack | None = None

    def around(self, compile_function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A dispatcher's `compile`, which gives up its claim however it ends."""

        def compile_and_release(signature: Any) -> Any:
            with global_compiler_lock, contextlib.ExitStack() as self._claim:
                return compile_function(signature)

        return compile_and_release

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = self._load(signature, context)
        if compiled is not None:
            return compiled
        announce_compiling(self._module)
        for listener in on_compiling_a_kernel if self._is_kernel else ():
            listener()
        if self._claim is None:
            return None
        # The compiler makes millions of objects, and each collection would walk through them all.
        self._claim.enter_context(without_collecting_garbage())
        with contextlib.suppress(OSError):  # a timeout too
            self._claim.enter_context(self._lock())
        return self._load(signature, context)

    def _lock(self) -> Any:
        import filelock

        path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
        return filelock.FileLock(path, timeout=_PATIENCE_SECONDS)

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            if not self._is_ours:
                return super().load_overload(signature, context)
            # Numba would first import all that it could ever compile, SciPy too. Our code needs none of it.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # a damaged cache file is a miss, and starts an empty index
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start
            super().save_overload(signature, data)


@contextlib.contextmanager
def without_collecting_garbage() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def compile_cached(function: Callable[..., Any], digest: str, is_kernel: bool = False, **options: Any) -> Any:
    """Compile `function` on its first call. `digest` must cover all that is compiled into it.

    Numba keys its cache and its symbols by name, and misses a change in another file. So the digest
    goes into the name.
    """
    function.__qualname__ += f"_{digest[:12]}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
    with contextlib.suppress(RuntimeError):  # no folder can be written: compile in every process
        cache = ForgivingCache(function, function.__module__.startswith("sparring."), is_kernel)
        dispatcher._cache, dispatcher.compile = cache, cache.around(dispatcher.compile)  # noqa: SLF001
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function over preallocated arrays. It cannot allocate, so it counts no references."""
    digest = _module_digest(function.__module__)
    return compile_cached(function, digest, is_kernel=True, _nrt=False, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """A small helper that is compiled into the kernels that call it, and is never called from Python."""
    return numba.njit(
        _nrt=False,
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        pipeline_class=HelperCompiler,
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
