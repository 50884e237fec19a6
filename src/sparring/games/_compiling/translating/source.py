"""Finds the syntax of a running function, and which of its variables it shares with inner ones."""

import ast
import collections
import copy
import dis
import functools
import inspect
import linecache
import types
import warnings
from collections.abc import Iterator
from typing import Any

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_FUNCTIONS = (ast.FunctionDef, ast.Lambda, *_COMPREHENSIONS)
ITERABLE = ".iterable"  # a comprehension's parameter


class Definition:
    """A function, a lambda, or a comprehension as the generator that it stands for."""

    def __init__(self, node: Any, outer: "Definition | None" = None) -> None:
        self.node, self.outer = node, outer
        self.arguments = getattr(node, "args", None) or arguments_named([ITERABLE])
        self.body = _body_of(node)
        nodes = list(own_nodes(self.body))
        self.is_generator = any(isinstance(each, ast.Yield | ast.YieldFrom) for each in nodes)
        self.inner = {each: Definition(each, self) for each in nodes if isinstance(each, _FUNCTIONS)}
        self.parameters = [x.arg for x in ast.iter_child_nodes(self.arguments) if isinstance(x, ast.arg)]
        self.defaults = [*self.arguments.defaults, *filter(None, self.arguments.kw_defaults)]

        declared = {name for each in nodes if isinstance(each, ast.Nonlocal) for name in each.names}
        if isinstance(node, _COMPREHENSIONS):
            declared |= set(_assigned_by_expressions(node))
        self.has_global = any(isinstance(each, ast.Global) for each in nodes)
        counts = collections.Counter([*self.parameters, *bound_names(self.body)])
        loops = [each for each in nodes if isinstance(each, ast.For | ast.While)]
        self.locals = counts.keys() - declared
        self.rebound = {name for name in self.locals if counts[name] > 1} | set(bound_names(loops))
        written = declared.union(*(inner.writes_outside for inner in self.inner.values()))
        self.writes_outside: set[str] = written - self.locals
        self.shared = written & self.locals
        used = {each.id for each in nodes if isinstance(each, ast.Name)}
        self.free: set[str] = used.union(*(inner.free for inner in self.inner.values())) - self.locals

    @functools.cached_property
    def captured(self) -> list[str]:
        """The variables of outer functions that it uses."""
        return sorted(self.free & {*self.outer.locals, *self.outer.captured}) if self.outer else []

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        """Each default is its place in `defaults`."""
        given = copy.copy(self.arguments)
        places = {node: ast.Constant(place) for place, node in enumerate(self.defaults)}
        given.defaults = [places[node] for node in given.defaults]
        given.kw_defaults = [node and places[node] for node in given.kw_defaults]
        return inspect.signature(function_from(given, ast.Constant(None), "", {}))


def arguments_named(names: list[str]) -> ast.arguments:
    return ast.arguments([], [*map(ast.arg, names)], None, [], [], None, [])


def function_from(arguments: ast.arguments, body: ast.expr, file: str, space: dict[str, Any]) -> Any:
    tree = ast.fix_missing_locations(ast.Expression(ast.Lambda(arguments, body)))
    return eval(compile(tree, file, "eval"), space)


def _body_of(node: Any) -> list[ast.stmt]:
    if isinstance(node, ast.FunctionDef):
        return node.body
    if isinstance(node, ast.Lambda):
        return [ast.copy_location(ast.Return(node.body), node)]
    item = ast.Tuple([node.key, node.value], ast.Load()) if isinstance(node, ast.DictComp) else node.elt
    body: Any = ast.Expr(ast.Yield(item))
    for loop in reversed(node.generators):
        for test in reversed(loop.ifs):
            body = ast.If(test, [body], [])
        source = ast.Name(ITERABLE, ast.Load()) if loop is node.generators[0] else loop.iter
        body = ast.For(loop.target, source, [body], [])
    return [ast.fix_missing_locations(ast.copy_location(body, node))]


def own_nodes(nodes: Any) -> Iterator[Any]:
    """Those that a function runs itself, which leaves out the bodies of inner functions."""
    for node in nodes:
        yield node
        if isinstance(node, _COMPREHENSIONS):
            yield from own_nodes([node.generators[0].iter])
        elif isinstance(node, ast.FunctionDef | ast.Lambda):
            yield from own_nodes([*node.args.defaults, *filter(None, node.args.kw_defaults)])
        else:
            yield from own_nodes(ast.iter_child_nodes(node))


def bound_names(nodes: Any) -> Iterator[str]:
    for node in own_nodes(nodes):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            yield node.id
        elif isinstance(node, _COMPREHENSIONS):
            yield from _assigned_by_expressions(node)
        elif isinstance(node, ast.alias):
            yield node.asname or node.name.partition(".")[0]
        elif isinstance(getattr(node, "name", None), str):  # a definition, a pattern or a handler
            yield node.name


@functools.cache
def names_bound_in(node: ast.AST) -> frozenset[str]:
    return frozenset(bound_names([node]))


def _assigned_by_expressions(node: ast.AST) -> list[str]:
    return [each.target.id for each in ast.walk(node) if isinstance(each, ast.NamedExpr)]


def definition_of(function: Any) -> Definition | None:
    """None if its source is gone, or is no longer what runs."""
    code = function.__code__
    return _definition(code, "".join(linecache.getlines(code.co_filename, function.__globals__)))


@functools.cache
def _definition(code: types.CodeType, text: str) -> Definition | None:
    nodes, codes = _parse(text)
    if _steps(code) not in (_steps(other) for other in codes if other.co_firstlineno == code.co_firstlineno):
        return None
    spans = [span for span in code.co_positions() if span[2] or span[3]]
    for node in nodes.get((code.co_name, code.co_firstlineno), ()):
        body: Any = node.body
        if isinstance(node, ast.FunctionDef) or all(
            (body.lineno, body.col_offset) <= (first, left)
            and (last, right) <= (body.end_lineno, body.end_col_offset)
            for first, last, left, right in spans
        ):
            return Definition(node)
    return None


@functools.cache
def _parse(text: str) -> tuple[dict[tuple[str, int], list[Any]], list[types.CodeType]]:
    """A file's functions by name and first line, the inner ones first, and their code."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            codes = code_objects(compile(tree, "", "exec", dont_inherit=True))
    except SyntaxError:
        return {}, []
    nodes: dict[tuple[str, int], list[Any]] = {}
    for node in reversed(list(ast.walk(tree))):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            line = min(each.lineno for each in [node, *getattr(node, "decorator_list", ())])
            nodes.setdefault((getattr(node, "name", "<lambda>"), line), []).append(node)
        for each in ast.walk(node) if isinstance(node, ast.ClassDef) else ():
            if isinstance(each, ast.Attribute) and each.attr[:2] == "__" and each.attr[-2:] != "__":
                each.attr = f"_{node.name.lstrip('_')}{each.attr}"  # type: ignore[attr-defined]
    return nodes, codes


def code_objects(code: types.CodeType) -> list[types.CodeType]:
    inner = [constant for constant in code.co_consts if inspect.iscode(constant)]
    return [code] + [nested for constant in inner for nested in code_objects(constant)]


@functools.cache
def _steps(code: types.CodeType) -> list[tuple[str, Any]]:
    """Without what depends on the code around it, since a notebook compiles each statement alone."""
    return [
        (step.opname.replace("METHOD", "ATTR"), _steps(of) if inspect.iscode(of := step.argval) else of)
        for step in dis.get_instructions(code)
        if step.opname not in ("PUSH_NULL", "EXTENDED_ARG") and step.opcode not in dis.hasjrel
    ]
