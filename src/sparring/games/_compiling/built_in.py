"""Turns rules that were written for Numba, as the built-in ones are, into machine code.

Numba cannot compile a method. So `self` is dropped from its source, and each `self.x` becomes a global
constant. The functions and methods that it calls are treated alike, so an author needs no decorators.
"""

import ast
import functools
import hashlib
import inspect
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from sparring._support.addressed_calls import MachineCode, machine_code_of
from sparring._support.compiling import compile_cached
from sparring._support.errors import RulesError
from sparring.games._compiling.calls import SIGNATURES


def compile_rule(rule: str, method: Callable[..., Any], dtype: np.dtype, check_bounds: bool) -> MachineCode:
    parameters, returns = SIGNATURES[rule]
    arguments = (numba.from_dtype(dtype), *parameters)
    dispatcher, _ = _Translator(f"{dtype.descr}{check_bounds}", check_bounds).translate(method)
    dispatcher.compile(arguments if returns == numba.types.none else returns(*arguments))
    compiled = dispatcher.overloads[arguments]
    if compiled.signature.return_type != returns:
        raise RulesError(f"{method.__name__} must write into its arguments and return nothing")
    return machine_code_of(compiled)


class _Translator:
    def __init__(self, salt: str, check_bounds: bool) -> None:
        self._salt = salt
        self._check_bounds = check_bounds
        self._translated: dict[Any, tuple[Any, str]] = {}
        self._begun: set[Any] = set()

    def translate(self, original: Any) -> tuple[Any, str]:
        """A Numba dispatcher for a function or bound method, and a digest of all that went into it."""
        original = getattr(original, "py_func", original)
        if original in self._translated:
            return self._translated[original]
        if original in self._begun:  # compiled, a runaway recursion would crash the interpreter
            raise RecursionError(f"{original.__name__} calls itself")
        self._begun.add(original)
        function = _rebuild(original, self._check_bounds)
        options = {"boundscheck": self._check_bounds, "no_cpython_wrapper": True}

        digest = hashlib.sha256(self._salt.encode())
        for code in _code_objects(function.__code__):
            literals = [value for value in code.co_consts if not inspect.iscode(value)]
            digest.update(code.co_code + repr((code.co_names, literals, function.__defaults__)).encode())
            for name in filter(function.__globals__.__contains__, code.co_names):
                function.__globals__[name] = self._constant(function.__globals__[name], code, digest)

        key = digest.hexdigest()
        self._translated[original] = compile_cached(function, key, **options), key
        return self._translated[original]

    def _constant(self, value: Any, user: types.CodeType, digest: Any) -> Any:
        """A global in the form that Numba needs, added to the digest."""
        if _is_helper(value):
            value, its_digest = self.translate(value)
            digest.update(its_digest.encode())
        elif isinstance(value, np.ndarray):
            value = np.ascontiguousarray(value)
            digest.update(repr((value.dtype, value.shape)).encode() + value.tobytes())
        elif isinstance(value, tuple) and not hasattr(value, "_fields"):
            value = tuple(self._constant(item, user, digest) for item in value)
        elif inspect.ismodule(value):  # `tables.SIZE` is frozen into the code just as `SIZE` is
            for name in user.co_names:
                if isinstance(vars(value).get(name), int | float | tuple | np.ndarray):
                    self._constant(vars(value)[name], user, digest)
        elif not callable(value):
            digest.update(repr(value).encode())
        return value


def _is_helper(value: Any) -> bool:
    if inspect.ismethod(value) or numba.extending.is_jitted(value):
        return True
    # Numba has its own versions of the libraries' functions.
    return inspect.isfunction(value) and value.__module__.split(".")[0] not in ("numpy", "numba", "random")


def _code_objects(code: types.CodeType) -> list[types.CodeType]:
    inner = [constant for constant in code.co_consts if inspect.iscode(constant)]
    return [code] + [nested for constant in inner for nested in _code_objects(constant)]


def _rebuild(original: Any, check_bounds: bool) -> Any:
    """The function without `self`, over globals of its own, which may then be replaced."""
    function, owner = getattr(original, "__func__", original), getattr(original, "__self__", None)
    code, attributes = _parse(function.__code__, inspect.ismethod(original), check_bounds)
    namespace = function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
    namespace |= {f"self.{name}": getattr(owner, name) for name in attributes}
    return types.FunctionType(code, namespace, None, function.__defaults__)


@functools.cache
def _parse(code: types.CodeType, drop_self: bool, check_bounds: bool) -> tuple[types.CodeType, set[str]]:
    """A function compiled afresh at the top level of its file, and the attributes of `self` that it reads."""
    if code.co_name == "<lambda>":
        return code, set()
    lines, first_line = inspect.getsourcelines(code)
    if lines[0][0].isspace():  # a method's indented source parses only inside a block
        lines, first_line = ["if True:\n", *lines], first_line - 1
    tree = ast.parse("".join(lines))
    ast.increment_lineno(tree, first_line - 1)
    definition = next(node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    rewriter = _Rewriter(definition.args.args.pop(0).arg if drop_self else "", check_bounds)
    module = ast.fix_missing_locations(ast.Module([rewriter.visit(definition)], []))
    constants = compile(module, code.co_filename, "exec").co_consts
    return next(item for item in constants if getattr(item, "co_name", "") == code.co_name), rewriter.read


class _Rewriter(ast.NodeTransformer):
    def __init__(self, self_name: str, check_bounds: bool) -> None:
        self._self_name = self_name
        self._check_bounds = check_bounds
        self.read: set[str] = set()

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id == self._self_name:
            if not isinstance(node.ctx, ast.Load):
                raise TypeError(f"a rule assigns self.{node.attr}")
            self.read.add(node.attr)
            return ast.copy_location(ast.Name(f"self.{node.attr}", ast.Load()), node)
        self.generic_visit(node)
        if node.attr == "flat" and self._check_bounds:  # Numba checks no bounds through `flat`
            reshape = ast.Call(ast.Attribute(node.value, "reshape", ast.Load()), [ast.Constant(-1)], [])
            return ast.copy_location(reshape, node)
        return node
