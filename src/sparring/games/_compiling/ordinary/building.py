"""From a user's rule to machine code, or to a list of all that stands in the way."""

import ast
import hashlib
import traceback
import types
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, errors, lowering, typed_passes
from numba.core.compiler_lock import global_compiler_lock

from sparring._support.addressed_calls import MachineCode, machine_code_of
from sparring._support.compiling import announce_compiling
from sparring._support.errors import RulesError
from sparring.games._compiling.calls import SIGNATURES
from sparring.games._compiling.ordinary import bump_allocator
from sparring.games._compiling.ordinary.cache import HelperCache, compiler_digest, load_library, save_library
from sparring.games._compiling.ordinary.conversions import as_pair, as_tuple
from sparring.games._compiling.ordinary.empty_containers import LEARNT, empty_maker
from sparring.games._compiling.ordinary.faults import REPORTED, Fault, NotCompilableError, explain
from sparring.games._compiling.ordinary.operands import register_operands
from sparring.games._compiling.ordinary.operators import Operator, operator_function
from sparring.games._compiling.ordinary.state_type import state_type
from sparring.games._compiling.ordinary.tables import table_reader
from sparring.games._compiling.ordinary.translator import Table, Translator, Unit
from sparring.games._compiling.ordinary.values import Empty
from sparring.games._compiling.ordinary.workarounds import numba_adjusted

_FAULTS = "#faults"  # the global in which a function's faults are gathered
_loaded: dict[str, MachineCode] = {}

register_operands()


@global_compiler_lock
def compile_ordinary_rule(rule: str, method: Callable[..., Any], dtype: np.dtype) -> MachineCode:
    """Raises `NotCompilableError`."""
    translator = Translator(dtype)
    try:
        unit = translator.translate(method)
    except (OSError, SyntaxError, TypeError, AttributeError):
        code = getattr(method, "__code__", None)
        file, line = (code.co_filename, code.co_firstlineno) if code else ("", 0)
        fault = Fault(
            file,
            line,
            f"the source of {rule} cannot be read",
            "define it with `def`, in a file or a notebook",
        )
        raise NotCompilableError([fault]) from None
    name = _name(f"{unit.digest}{rule}{dtype.descr}")
    bump_allocator.register_symbols()
    if name not in _loaded and not translator.faults and (library := load_library(name)):
        _loaded[name] = MachineCode(library.get_pointer_to_function(name), library)
    if name not in _loaded:
        announce_compiling()
        with warnings.catch_warnings(action="ignore", category=errors.NumbaWarning), numba_adjusted():
            _loaded[name] = _with_bump_allocator(_compile(unit, rule, dtype, translator.faults), name)
    return _loaded[name]


def _name(contents: str) -> str:
    return f"rule_{hashlib.sha256((compiler_digest() + contents).encode()).hexdigest()[:24]}"


def _compile(unit: Unit, rule: str, dtype: np.dtype, known_faults: list[Fault]) -> Any:
    """It tries again for as long as it learns what the empty containers hold."""
    parameters, returns = SIGNATURES[rule]
    arguments = (state_type(dtype), *parameters)
    LEARNT.clear()
    first_faults: list[Fault] | None = None  # those from before `as_pair` was tried
    while True:
        builder, learnt_before = _Builder(takes_pairs=first_faults is not None), len(LEARNT)
        dispatcher = builder.dispatcher(unit)
        try:
            dispatcher.compile(arguments if returns == numba.types.none else returns(*arguments))
            break
        except errors.TypingError:
            if len(LEARNT) > learnt_before:
                continue
            if builder.unfilled:
                LEARNT.update(dict.fromkeys(builder.unfilled, numba.types.int64))
            elif builder.makes_tuples and first_faults is None:
                first_faults = builder.faults
                LEARNT.clear()
            else:
                found = min(first_faults or builder.faults, builder.faults, key=len)
                by_line = {(fault.file, fault.line): fault for fault in (*found, *known_faults)}
                raise NotCompilableError(sorted(by_line.values())) from None
    compiled = dispatcher.overloads[arguments]
    if compiled.signature.return_type != returns:
        raise RulesError(f"{unit.definition.name} must write into its arguments and return nothing")
    return compiled


def _with_bump_allocator(compiled: Any, name: str) -> MachineCode:
    source = str(compiled.library._get_module_for_linking())
    module = bump_allocator.relinked(source, compiled.fndesc.llvm_func_name, name)
    if module is None:
        return machine_code_of(compiled)
    library = compiled.library.codegen.create_library(name)
    library.enable_object_caching()
    library._final_module.link_in(module)
    address = library.get_pointer_to_function(name)
    if not compiled.library.has_dynamic_globals:  # the addresses of very large arrays
        save_library(name, library)
    return MachineCode(address, (library, compiled))


class _Builder:
    """One try's dispatchers."""

    def __init__(self, takes_pairs: bool) -> None:
        self.makes_tuples = False
        self._takes_pairs = takes_pairs
        self.faults: list[Fault] = []
        self.unfilled: list[str] = []
        self._dispatchers: dict[Unit, Any] = {}
        self._contents: dict[Unit, str | None] = {}  # None for one that must not be cached

    def dispatcher(self, unit: Unit) -> Any:
        if unit in self._dispatchers:
            return self._dispatchers[unit]
        namespace: dict[str, Any] = {"__name__": __name__, _FAULTS: self.faults}
        contents: list[str | None] = [None if unit.is_recursive else unit.digest]
        for name, value in unit.globals.items():
            if isinstance(value, Unit) and value is not unit:
                namespace[name] = self.dispatcher(value)
                contents.append(self._contents[value])
            elif isinstance(value, Operator):
                namespace[name] = operator_function(value, self.dispatcher(value.method))
                contents.append(None)
            elif value is as_tuple:
                namespace[name], self.makes_tuples = as_pair if self._takes_pairs else as_tuple, True
                contents.append(str(self._takes_pairs))
            elif isinstance(value, Empty):
                site = f"{unit.digest[:16]}{name}"
                namespace[name] = empty_maker(site, value.kind)
                contents.append(str(LEARNT[site]) if site in LEARNT else None)
                self.unfilled += [] if site in LEARNT else [site]
            else:
                namespace[name] = table_reader(*value) if isinstance(value, Table) else value
                contents += [None] if _has_named_tuples(value) else []
        self._contents[unit] = None if None in contents else repr(contents)

        module = compile(ast.fix_missing_locations(_on_whole_lines(unit.definition)), unit.file, "exec")
        code = next(constant for constant in module.co_consts if isinstance(constant, types.CodeType))
        function = types.FunctionType(code, namespace)
        function.__qualname__ = _name(repr(contents) + unit.digest)
        options = {"nogil": True, "boundscheck": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        pipeline = compiler.Compiler if unit.is_ours else _ReportingCompiler
        dispatcher = self._dispatchers[unit] = numba.njit(pipeline_class=pipeline, **options)(function)
        if self._contents[unit]:
            dispatcher._cache = HelperCache(function)
        namespace |= {name: dispatcher for name, value in unit.globals.items() if value is unit}
        return dispatcher


def _has_named_tuples(value: Any) -> bool:
    """Their class would come back from the cache as another one."""
    if isinstance(value, Table):
        return _has_named_tuples(value.kind)
    if isinstance(value, numba.types.Type):
        parts = [getattr(value, name, None) for name in ("dtype", "keys", "values", "type")]
        parts += list(value) if isinstance(value, numba.types.BaseTuple) else []
        return isinstance(value, numba.types.BaseNamedTuple) or any(map(_has_named_tuples, parts))
    return isinstance(value, type) and hasattr(value, "_fields")


def _on_whole_lines(definition: ast.FunctionDef) -> ast.Module:
    """Rewritten code has no true columns, and Python refuses false ones."""
    for node in ast.walk(definition):
        if "lineno" in node._attributes:
            line = getattr(node, "lineno", definition.lineno)
            vars(node).update(lineno=line, end_lineno=line, col_offset=0, end_col_offset=0)
    return ast.Module([definition], [])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _ReportingInference(typed_passes.NopythonTypeInference):
    """Numba stops at the first line that it cannot type. This notes them all."""

    _name = "sparring_type_inference"

    def run_pass(self, state: Any) -> bool:
        try:
            return super().run_pass(state)
        except errors.TypingError as first:
            inputs = (state.typingctx, state.targetctx, state.func_ir, state.args, state.return_type)
            try:
                found = typed_passes.type_inference_stage(*inputs, raise_errors=False).typing_errors
            except errors.TypingError:
                found = None
            causes = [error for error in found or () if "Undecided type" not in str(error)]
            for error in causes or [first]:
                _note(state.func_id.func, error)
            raise errors.TypingError(REPORTED) from None


class _ReportingCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_ReportingInference if step is typed_passes.NopythonTypeInference else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        try:
            return super().compile_extra(function)
        except errors.ForceLiteralArg:
            raise
        except Exception as error:
            _note(function, error)
            raise errors.TypingError(REPORTED) from None


def _line_being_lowered(error: Exception) -> Any:
    """Only the traceback knows where making the machine code failed."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if isinstance(step := frame.f_locals.get("self"), lowering.BaseLower):
            return step.loc
    return None


def _note(function: Any, error: Exception) -> None:
    if REPORTED not in str(error):
        code, place = function.__code__, getattr(error, "loc", None)
        place = place or _line_being_lowered(error)
        line = place.line if place and place.filename == code.co_filename else code.co_firstlineno
        faults = function.__globals__[_FAULTS]
        if all((fault.file, fault.line) != (code.co_filename, line) for fault in faults):
            faults.append(Fault(code.co_filename, line, *explain(error)))
