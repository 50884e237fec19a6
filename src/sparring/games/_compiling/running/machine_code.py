"""From LLVM's text to code in memory, through a cache on disk that goes by the digest of that text."""

import contextlib
import functools
import hashlib
import time
from pathlib import Path

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from sparring._support.cache import cache_folder
from sparring._support.compiling import announce_compiling
from sparring._support.errors import InputError
from sparring._support.files import write_whole

_KEPT_SECONDS = 30 * 86_400
_DIGEST_BYTES = 32


@functools.cache
def _folder() -> Path:
    folder = cache_folder("rules")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for file in folder.glob("rule_*"):
            if file.stat().st_mtime < time.time() - _KEPT_SECONDS:
                file.unlink()
    return folder


@global_compiler_lock  # LLVM's state is shared with Numba
def load(text: str) -> llvm.ExecutionEngine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(**processor, opt=2, jit=True)
    recipe = f"{llvm.llvm_version_info}{processor}{Path(__file__).read_text()}{text}"
    file = _folder() / f"rule_{hashlib.sha256(recipe.encode()).hexdigest()}"
    code = _cached(file)
    if code is None:
        announce_compiling()
        code = _compiled(text, machine)
        with contextlib.suppress(OSError, InputError):  # a full disk costs only the next start
            write_whole(file, hashlib.sha256(code).digest() + code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _cached(file: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        content = file.read_bytes()
        file.touch()
        if hashlib.sha256(code := content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            return code
    return None


def _compiled(text: str, machine: llvm.TargetMachine) -> bytes:
    module = llvm.parse_assembly(f'target datalayout = "{machine.target_data}"\n{text}')
    module.triple = machine.triple
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.slp_vectorization = True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)
