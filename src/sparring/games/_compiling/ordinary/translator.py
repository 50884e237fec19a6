"""Leads a rule, and each function that it calls, through the steps of rewriting, and binds the calls."""

import ast
import copy
import dataclasses
import enum
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.registry import cpu_target

from sparring.games._compiling.ordinary import library
from sparring.games._compiling.ordinary.constants import mark_constants, written_out
from sparring.games._compiling.ordinary.conversions import widened
from sparring.games._compiling.ordinary.faults import RENAMED, USE_BASICS, Fault
from sparring.games._compiling.ordinary.idioms import rewrite_idioms
from sparring.games._compiling.ordinary.lifting import Lifted, lift
from sparring.games._compiling.ordinary.operators import Operator
from sparring.games._compiling.ordinary.scopes import definition_of, separate_scopes
from sparring.games._compiling.ordinary.sequences import rewrite_sequences
from sparring.games._compiling.ordinary.syntax import Context, Known, at, call, load, statements
from sparring.games._compiling.ordinary.table_encoding import NoTableError, common_type, encode, tuple_class
from sparring.games._compiling.ordinary.values import Empty, convert_assignment, convert_values

MAX_RECURSION = 900  # about Python's own limit; compiled, a runaway recursion would crash the process
_LIBRARIES = (
    "numpy",
    "numba",
    *sys.stdlib_module_names,
)  # Numba has its own versions of their functions, or none
_DEPTH = f"depth{RENAMED}"


class Table(NamedTuple):
    kind: Any  # its Numba type
    words: np.ndarray


@dataclasses.dataclass(eq=False)
class Unit:
    """One function, rewritten. Its globals are `Unit`s, `Table`s, `Empty`s, and what Numba knows itself."""

    definition: ast.FunctionDef
    file: str
    is_ours: bool = False  # from `library.py`
    is_recursive: bool = False
    globals: dict[str, Any] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def digest(self) -> str:
        """Of all that is compiled into it. Moving a function in its file does not change it."""
        digest = hashlib.sha256(ast.dump(self.definition).encode())
        for value in self.globals.values():
            digest.update(b"itself" if value is self else _fingerprint(value))
        return digest.hexdigest()


def _fingerprint(value: Any) -> bytes:
    if isinstance(value, Unit):
        return value.digest.encode()
    if isinstance(value, Operator):
        return b"an operator of " + _fingerprint(value.kind) + value.method.digest.encode()
    if isinstance(value, Table):
        return str(value.kind).encode() + value.words.tobytes()
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if callable(value):
        details = (
            getattr(value, name, None) for name in ("__module__", "__name__", "_fields", "_field_defaults")
        )
        return repr(tuple(details)).encode()
    return repr(value).encode()


class Translator:
    def __init__(self, state: np.dtype) -> None:
        self.faults: list[Fault] = []
        self._state = state
        self._units: dict[Any, Unit] = {}
        self._in_progress: list[Unit] = []
        self._tables: dict[int, tuple[Any, Table]] = {}  # by `id`, which holding the value keeps unique

    def translate(self, function: Callable[..., Any]) -> Unit:
        """Raises `OSError` if its source is not to be had."""
        function, bound = _unwrapped(function)
        return self.unit_of(function, dict(zip(inspect.signature(function).parameters, bound, strict=False)))

    def unit_of(self, function: Any, fixed: Mapping[str, Any]) -> Unit:
        """The parameters in `fixed`, such as `self`, are taken out and become constants."""
        key = (function, *((name, id(value)) for name, value in fixed.items()))
        if key not in self._units:
            definition = definition_of(function.__code__)
            context = Context(function.__code__.co_filename, self.faults)
            known = function.__globals__ | _closure_of(function) | dict(fixed)
            if "__class__" in known and fixed:
                known["super()"] = super(known["__class__"], next(iter(fixed.values())))
            _make_positional(definition, fixed)
            separate_scopes(definition, context)
            mark_constants(definition, known, context)
            values = (
                []
                if function.__name__.startswith("__") or function.__module__ == library.__name__
                else known.values()
            )
            rewrite_idioms(definition, known.values(), values, self._state, context)
            rewrite_sequences(definition, context)
            lift(definition, context)
            self._finish(
                key, Unit(definition, context.file, function.__module__ == library.__name__), context
            )
        return self._units[key]

    def unit_of_lifted(self, lifted: Lifted, parent: Unit, context: Context) -> Unit:
        if lifted not in self._units:
            _make_positional(lifted.definition, {})
            self._finish(lifted, Unit(lifted.definition, parent.file, parent.is_ours), context)
        return self._units[lifted]

    def is_in_progress(self, unit: Unit) -> bool:
        return unit in self._in_progress

    def _finish(self, key: Any, unit: Unit, context: Context) -> None:
        self._units[key] = unit
        self._in_progress.append(unit)
        _Binder(self, unit, context).bind()
        self._in_progress.pop()
        if unit.is_recursive:
            self._units[key] = _with_depth_limit(unit, context)

    def table_of(self, value: Any) -> Table:
        if id(value) not in self._tables:
            kind = common_type([list(value) if type(value) is tuple else value])
            self._tables[id(value)] = value, Table(kind, encode(value, kind))
        return self._tables[id(value)][1]


class _Binder(ast.NodeTransformer):
    """Step 7: gives each call of a helper its arguments in order, and each known value a global's name."""

    def __init__(self, translator: Translator, unit: Unit, context: Context) -> None:
        self._translator = translator
        self._unit = unit
        self._context = context
        self._inlined: list[ast.stmt] = []

    def bind(self) -> None:
        convert_values(self._unit.definition)
        self.generic_visit(self._unit.definition)
        self._unit.definition.body[:0] = self._inlined

    def visit_Call(self, node: ast.Call) -> ast.AST:
        target = node.func.value if isinstance(node.func, Known) else None
        if isinstance(target, Lifted):
            return self._call_lifted(node, target)
        if _is_helper(target):
            return self._call_helper(node, target)
        if isinstance(target, Operator):
            defined = target._replace(method=self._translator.unit_of(target.method, {}))
            node.func = self._global(node, defined, target.name)
            return self.generic_visit(node)
        if isinstance(target, Empty):
            node.func = self._global(node, target, "empty")
            return node
        if inspect.isclass(target) and (dataclasses.is_dataclass(target) or hasattr(target, "_fields")):
            return self._make_tuple(node, target)
        return self.generic_visit(node)

    def _make_tuple(self, node: ast.Call, kind: Any) -> ast.AST:
        try:
            kind = kind if hasattr(kind, "_fields") else tuple_class(kind)
            items = self._in_order(node, inspect.signature(kind)).values()
        except (TypeError, NoTableError):
            return self._refuse(node, f"compiled code cannot make this {kind.__name__}", USE_BASICS)
        return self.generic_visit(at(node, call(kind, *(call(widened, item) for item in items))))

    def visit_Known(self, node: Known) -> ast.AST:
        value = node.value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return self._global(node, np.ascontiguousarray(value), node.name)
        if isinstance(value, np.generic | np.dtype):
            return self._global(node, value, node.name)
        if isinstance(value, range):
            return self.visit(
                at(node, call(range, *map(ast.Constant, (value.start, value.stop, value.step))))
            )
        if callable(value) and not isinstance(value, enum.EnumMeta):
            if _is_known_to_numba(value):
                return self._global(node, value, node.name)
            return self._refuse(node, f"compiled code cannot use {node.name}", USE_BASICS)
        try:
            return at(node, ast.Call(self._global(node, self._translator.table_of(value), node.name), [], []))
        except NoTableError as error:
            mend = "give a table's entries one form, made of numbers, tuples, lists, sets and dicts"
            return self._refuse(node, f"the constant {node.name} holds {error}", mend)

    def _call_helper(self, node: ast.Call, helper: Any) -> ast.AST:
        function, bound = _unwrapped(helper)
        name = function.__name__
        node.args[:0] = [at(node, Known(value, "self")) for value in bound]
        try:
            arguments = self._in_order(node, inspect.signature(function))
        except TypeError as error:
            return self._refuse(
                node, f"the call of {name} does not fit it ({error})", "give it each argument"
            )
        fixed = {
            key: part.value
            for key, part in arguments.items()
            if isinstance(part, Known) and _is_object(part.value)
        }
        try:
            unit = self._translator.unit_of(function, fixed)
        except (OSError, SyntaxError):
            return self._refuse(
                node, f"the source of {name} cannot be read", "define it with `def` in a file"
            )
        return self._call(node, unit, [part for key, part in arguments.items() if key not in fixed])

    def _call_lifted(self, node: ast.Call, lifted: Lifted) -> ast.AST:
        try:
            arguments = list(self._in_order(node, lifted.signature).values())
        except TypeError as error:
            return self._refuse(
                node, f"this call does not fit its function ({error})", "give it each argument"
            )
        if lifted.is_comprehension and self._calls_this_unit(
            lifted
        ):  # Numba inlines it, so the recursion is direct
            convert_values(lifted.definition)
            self._inlined.append(self.generic_visit(lifted.definition))  # type: ignore[arg-type]
            return at(node, ast.Call(load(lifted.definition.name), arguments, []))
        return self._call(node, self._translator.unit_of_lifted(lifted, self._unit, self._context), arguments)

    def _calls_this_unit(self, lifted: Lifted) -> bool:
        for node in ast.walk(lifted.definition):
            value = node.value if isinstance(node, Known) else None
            if isinstance(value, Lifted):
                if value.definition is self._unit.definition or (
                    value.is_comprehension and self._calls_this_unit(value)
                ):
                    return True
            elif _is_helper(value) and _unwrapped(value)[0].__name__ == self._unit.definition.name:
                return True
        return False

    def _call(self, node: ast.Call, unit: Unit, arguments: list[ast.expr]) -> ast.AST:
        arguments = [
            part if isinstance(part, ast.Starred) else at(node, call(widened, part)) for part in arguments
        ]
        arguments = [self.visit(part) for part in arguments]
        if unit is self._unit:
            unit.is_recursive = True
            arguments.insert(0, at(node, ast.BinOp(load(_DEPTH), ast.Add(), ast.Constant(1))))
        elif self._translator.is_in_progress(unit):
            cause = f"{unit.definition.name} calls itself by way of another function"
            return self._refuse(node, cause, "let it call itself directly, or use a loop and a list")
        return at(node, ast.Call(self._global(node, unit, unit.definition.name), arguments, []))

    def _in_order(self, node: ast.Call, signature: inspect.Signature) -> dict[str, ast.expr]:
        """Each parameter's argument or default. A `*cell` stands for as many as are lacking."""
        keywords = {keyword.arg or "**": keyword.value for keyword in node.keywords}
        parameters = list(signature.parameters.values())
        stars = sum(isinstance(part, ast.Starred) for part in node.args)
        required = [each for each in parameters if each.default is each.empty and each.name not in keywords]
        has_rest = any(each.kind is each.VAR_POSITIONAL for each in parameters)
        given = []
        for part in node.args:
            if isinstance(part, ast.Starred) and not has_rest:
                count = (len(required) - len(node.args) + stars) // stars
                given += self._unpacked(part, count)
            else:
                given.append(part)
        bound = signature.bind(*given, **keywords)
        bound.apply_defaults()
        arguments = {}
        for name, value in bound.arguments.items():
            if signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
                value = ast.Tuple(list(value), ast.Load())
            elif not isinstance(value, ast.AST):
                is_empty = isinstance(value, tuple | list | set | frozenset) and not value
                value = (
                    call(Empty(set if isinstance(value, set | frozenset) else list))
                    if is_empty
                    else written_out(at(node, Known(value, name)))
                )
            arguments[name] = at(node, copy.deepcopy(value))
        return arguments

    def _unpacked(self, star: ast.Starred, count: int) -> list[ast.expr]:
        name = self._context.new_name()
        whole = convert_assignment(at(star, ast.NamedExpr(ast.Name(name, ast.Store()), star.value)))
        checked = ast.Call(Known(library.of_length), [whole, ast.Constant(count)], [])
        return [
            ast.Subscript(load(name) if place else checked, ast.Constant(place), ast.Load())
            for place in range(count)
        ]

    def _global(self, node: ast.AST, value: Any, stem: str) -> ast.Name:
        names = self._unit.globals
        name = next(
            (key for key, other in names.items() if other is value and not isinstance(value, Empty)), None
        )
        name = name or f"{stem}#global{len(names)}"
        names[name] = value
        return at(node, load(name))

    def _refuse(self, node: ast.AST, cause: str, mend: str) -> ast.AST:
        return self.visit(self._context.refuse(node, cause, mend))


def _with_depth_limit(unit: Unit, context: Context) -> Unit:
    """The first call goes to a copy, since its arguments may differ in type from those of the later ones."""
    definition = unit.definition
    first = Unit(copy.deepcopy(definition), unit.file, globals=dict(unit.globals))
    first.definition.body[:0] = statements(definition, context, "depth = 0", depth=load(_DEPTH))
    unit.globals["#error"] = RecursionError
    guard = f"if depth > {MAX_RECURSION}: raise error('maximum recursion depth exceeded')"
    definition.body[:0] = statements(definition, context, guard, depth=load(_DEPTH), error=load("#error"))
    definition.args.args.insert(0, at(definition, ast.arg(_DEPTH)))
    return first


def _make_positional(definition: ast.FunctionDef, fixed: Mapping[str, Any]) -> None:
    """Each call gives every argument, so there is no need of defaults or keywords."""
    given = definition.args
    every = [*given.posonlyargs, *given.args, *filter(None, [given.vararg]), *given.kwonlyargs]
    definition.args = ast.arguments(
        [], [each for each in every if each.arg not in fixed], None, [], [], None, []
    )


def _closure_of(function: Any) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells}


def _unwrapped(helper: Any) -> tuple[Any, tuple[Any, ...]]:
    """The Python function behind a method, a cache or Numba's own decorator, and its `self`."""
    bound = (helper.__self__,) if inspect.ismethod(helper) else ()
    function = helper.__func__ if bound else helper
    if hasattr(function, "cache_info"):
        function = function.__wrapped__
    return getattr(function, "py_func", function), bound


def _is_helper(value: Any) -> bool:
    function = _unwrapped(value)[0] if callable(value) else None
    if not inspect.isfunction(function):
        return False
    module = str(function.__module__)
    is_conversion = module.startswith(__package__) and module != library.__name__
    return module.partition(".")[0] not in _LIBRARIES and not is_conversion


def _is_object(value: Any) -> bool:
    """Neither a number nor a table: compiled code cannot hold it, but may know it."""
    is_data = isinstance(value, Collection | np.generic | enum.Enum)
    return not is_data or isinstance(value, enum.EnumMeta)


def _is_known_to_numba(value: Any) -> bool:
    if str(getattr(value, "__module__", "")).startswith(__package__) or value in _ALWAYS_KNOWN:
        return True
    cpu_target.target_context.refresh()
    try:
        kind = cpu_target.typing_context.resolve_value_type(value)
    except ValueError:
        return False
    return not isinstance(kind, numba.types.PyObject)


_ALWAYS_KNOWN = (len, range, set, int, bool, abs, min, max, enumerate, zip, divmod)  # asking takes long
