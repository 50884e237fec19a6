"""From Numba's LLVM code to a WebAssembly module. Zig's package on PyPI brings the linker."""

import hashlib
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

from sparring._support.cache import cache_folder
from sparring._support.errors import InputError
from sparring._support.files import write_whole

STACK_BYTES = 4 << 20  # it lies first in memory, so an overflow traps
_TRIPLE = "wasm32-unknown-unknown"
# Every browser with vectors has the others too.
_FEATURES = "+simd128,+sign-ext,+nontrapping-fptoint,+mutable-globals,+bulk-memory"


def keep_numbas_code_portable() -> None:
    """Optimising would fix this machine's layout of pointers in it. Call it before anything is compiled."""
    library: Any = JITCodeLibrary
    finalize = library._finalize_final_module  # noqa: SLF001

    def copy_first(self: Any) -> None:
        """Making machine code changes the module. The copy is what Numba caches."""
        self._finalized = True
        self._get_module_for_linking()
        finalize(self)

    library._optimize_functions = library._optimize_final_module = lambda *_: None  # noqa: SLF001
    library._finalize_final_module = copy_first  # noqa: SLF001
    # Unoptimised code still names Python's objects, but uses none, so it may be cached.
    library._finalize_dynamic_globals = lambda *_: None  # noqa: SLF001
    llvm.add_symbol("dot_of_shorts", 1)  # only `support.ll` has it


def code_of(compiled: Any) -> str:
    return str(compiled.library._get_module_for_linking())  # noqa: SLF001


def link(units: Sequence[tuple[str, str | None]], exports: Sequence[str], first_free: int) -> bytes:
    """A unit is LLVM's text and the one function that is wanted of it, or None for all."""
    with tempfile.TemporaryDirectory() as folder:
        objects, module = [_object_file(*unit) for unit in units], Path(folder, "module.wasm")
        flags = [
            "--no-entry",
            "--import-symbols",
            f"--global-base={first_free}",
            f"-z,stack-size={STACK_BYTES}",
        ]
        flags += [f"--export={name}" for name in exports]
        command = [sys.executable, "-m", "ziglang", "cc", "-target", "wasm32-freestanding", "-O2", "-s"]
        command += ["-msimd128", "-mbulk-memory", *(f"-Wl,{flag}" for flag in flags), "-o", str(module)]
        done = subprocess.run([*command, *map(str, objects)], capture_output=True, text=True, check=False)
        if done.returncode:
            raise InputError(f"the linker has failed: {' '.join(done.stderr.split())[:300]}")
        return module.read_bytes()


def _object_file(text: str, wanted: str | None) -> Path:
    support = resources.files(__package__).joinpath("support.ll").read_text()
    recipe = f"{llvm.llvm_version_info}{Path(__file__).read_text()}{support}{text.partition(chr(10))[2]}"
    file = cache_folder("objects") / f"{hashlib.sha256(recipe.encode()).hexdigest()}.o"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, _compiled(text, support, wanted))
    return file


def _compiled(text: str, support: str, wanted: str | None) -> bytes:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(
        features=_FEATURES, opt=3, reloc="static"
    )
    module, helpers = llvm.parse_assembly(text), llvm.parse_assembly(support)
    kept = {wanted} if wanted else {own.name for own in module.functions if own.linkage.name == "external"}
    for own in (module, helpers):
        own.triple, own.data_layout = _TRIPLE, str(machine.target_data)
    module.link_in(helpers)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration:
            value.linkage = "external" if value.name in kept else "internal"
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.slp_vectorization = True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    undefined = [own.name for own in module.functions if own.is_declaration]
    if lacking := [name for name in undefined if name.startswith(("numba_", "NRT_"))]:
        raise InputError(f"these rules need Numba's {lacking[0]}, which the web lacks; please report it")
    return machine.emit_object(module)
