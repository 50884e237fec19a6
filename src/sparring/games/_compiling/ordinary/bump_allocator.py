"""Gives a compiled rule memory that costs almost nothing: a pointer moves on, and all is freed at its end.

Numba takes each list and temporary array from the heap and counts the references to it atomically, which
would take several times as long as a rule's own work. So the rule's LLVM module is linked once more,
against `bump_allocator.ll` in the place of Numba's run time.
"""

import ctypes
import functools
import re
import sys
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

_STACK_BYTES = 32_768  # more comes from the heap, in chunks

_RUN_TIME = Path(__file__).with_suffix(".ll").read_text(encoding="ascii")
# So large a frame must touch each page of the stack in turn. On Windows, LLVM does that unasked.
_STACK_PROBE = "" if sys.platform == "win32" else '"probe-stack"="inline-asm"'
_ENTRY_WITH_REGION = """
declare i32 @"{rule}"({parameters})
define i32 @"{entry}"({parameters}) {probe} {{
  %memory = alloca [{stack} x i8], align 16
  %region = alloca %Region
  %end = getelementptr i8, ptr %memory, i64 {stack}
  %with_next = insertvalue %Region {{ ptr null, ptr null, ptr null, i64 {stack}, ptr null }}, ptr %memory, 0
  %whole = insertvalue %Region %with_next, ptr %end, 1
  store %Region %whole, ptr %region
  call i32 @sparring_thread_set(ptr @sparring_region_key, ptr %region)
  %status = call i32 @"{rule}"({parameters}) noinline
  call void @release(ptr %region)
  ret i32 %status
}}
"""
_ENTRY = """
declare i32 @"{rule}"({parameters})
define i32 @"{entry}"({parameters}) {{
  %status = call i32 @"{rule}"({parameters}) alwaysinline
  ret i32 %status
}}
"""
# The values in an exception's message lay in the region, which is gone when Python reads them.
_UNWRAPPER = """
define ptr @"{}"(ptr %values) {{
  %none = call ptr @without_values(ptr %values)
  ret ptr %none
}}
"""
_REPLACED = set(re.findall(r"define [\w ]+ @(NRT_\w+)", _RUN_TIME))
_UNAFFECTED = ("NRT_Allocate", "NRT_Free", "NRT_MemInfo_call_dtor", "NRT_adapt_ndarray_to_python_acqref")


@functools.cache
def register_symbols() -> Any:
    """Each thread finds its region through Python's own thread-local storage, which needs no lock."""
    api = ctypes.pythonapi
    key = ctypes.create_string_buffer(64)  # a `Py_tss_t`, which begins as zeros
    api.PyThread_tss_create(key)
    llvm.add_symbol("sparring_region_key", ctypes.addressof(key))
    for name in ("get", "set"):
        function = getattr(api, f"PyThread_tss_{name}")
        llvm.add_symbol(f"sparring_thread_{name}", ctypes.cast(function, ctypes.c_void_p).value)
    return key


def relinked(source: str, rule: str, entry: str) -> Any:
    """The LLVM module `source`, with only `entry` to call. None if it needs Numba's own run time."""
    module = llvm.parse_assembly(source)
    needed = {function.name for function in module.functions if function.is_declaration}
    if ".numba.unresolved" in source or "numba_gil_ensure" in needed:
        return None
    if any(name.startswith("NRT_") and name not in (*_REPLACED, *_UNAFFECTED) for name in needed):
        return None
    arguments = module.get_function(rule).arguments
    parameters = ", ".join(f"{argument.type} %a{place}" for place, argument in enumerate(arguments))
    template = _ENTRY_WITH_REGION if needed & _REPLACED else _ENTRY
    words = {"rule": rule, "entry": entry, "parameters": parameters, "probe": _STACK_PROBE}
    unwrappers = [
        function.name for function in module.functions if function.name.startswith("__excinfo_unwrap")
    ]
    parts = [template.format(stack=_STACK_BYTES, **words), *(_UNWRAPPER.format(name) for name in unwrappers)]
    run_time = llvm.parse_assembly(_RUN_TIME + "".join(parts))
    run_time.triple, run_time.data_layout = module.triple, module.data_layout
    module.link_in(run_time)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry and not value.name.startswith("llvm."):
            value.linkage = "internal"
    return module
