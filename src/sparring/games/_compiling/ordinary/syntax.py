"""Tools for the syntax trees that the steps of rewriting share."""

import ast
import copy
import itertools
from collections.abc import Iterator
from typing import Any

from sparring.games._compiling.ordinary.conversions import refused
from sparring.games._compiling.ordinary.faults import RENAMED, Fault

COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Known(ast.expr):
    """An expression whose value is known before the rule runs: a global, or an attribute of `self`."""

    _fields = ()

    def __init__(self, value: Any, name: str = "") -> None:
        self.value = value
        self.name = name or getattr(value, "__name__", "table")

    def __deepcopy__(self, memo: Any) -> "Known":
        return ast.copy_location(Known(self.value, self.name), self)


class Context:
    """What the steps share while they rewrite one function of the source."""

    def __init__(self, file: str, faults: list[Fault]) -> None:
        self.file = file
        self._faults = faults
        self._numbers = itertools.count()

    def new_name(self, stem: str = "") -> str:
        return f"{stem}{RENAMED}{next(self._numbers)}"

    def refuse(self, node: ast.AST, cause: str, mend: str) -> ast.expr:
        """Note a fault, and give what stands in the place of `node`."""
        self._faults.append(Fault(self.file, getattr(node, "lineno", 1), cause, mend))
        return at(node, call(refused))


def call(function: Any, *arguments: ast.expr) -> ast.Call:
    return ast.Call(Known(function), list(arguments), [])


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def is_known(node: ast.AST, *values: Any) -> bool:
    return isinstance(node, Known) and any(node.value is value for value in values)


def at(place: ast.AST, node: Any) -> Any:
    """`node`, with the line of `place` wherever it has none."""
    for part in ast.walk(node):
        if "lineno" in part._attributes and not hasattr(part, "lineno"):
            ast.copy_location(part, place)
    return node


def statements(place: ast.AST, context: Context, template: str, **parts: Any) -> list[ast.stmt]:
    """A template's code. A name in `parts` gives way to that node or value; one that begins with _ is new."""
    names: dict[str, str] = {}

    class Filler(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            if node.id.startswith("_"):
                if node.id not in names:
                    names[node.id] = context.new_name()
                return ast.Name(names[node.id], node.ctx)
            part = parts[node.id]
            if not isinstance(part, ast.AST):
                return Known(part)
            part = copy.deepcopy(part)
            if isinstance(part, ast.Name):
                part.ctx = node.ctx
            return part

    tree = ast.parse(template)
    for node in ast.walk(tree):
        for attribute in node._attributes:
            delattr(node, attribute)
    return at(place, Filler().visit(tree)).body


def expression(place: ast.AST, context: Context, template: str, **parts: Any) -> ast.expr:
    (statement,) = statements(place, context, template, **parts)
    assert isinstance(statement, ast.Expr)
    return statement.value


def own_nodes(definition: ast.AST) -> Iterator[ast.AST]:
    """Those of a function, without what is inside the functions that it defines."""
    for child in ast.iter_child_nodes(definition):
        yield child
        if not isinstance(child, ast.FunctionDef | ast.Lambda):
            yield from own_nodes(child)


def bound_names(tree: ast.AST) -> set[str]:
    """All that is assigned anywhere in it, parameters and inner functions too."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
        elif (
            isinstance(node, ast.FunctionDef | ast.MatchAs | ast.ExceptHandler)
            and node.name
            and node is not tree
        ):
            names.add(node.name)
    return names


def read_names(tree: ast.AST) -> list[str]:
    """In the order of their first use."""
    names = (
        node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)
    )
    return list(dict.fromkeys(names))


def function_of(place: ast.AST, name: str, parameters: list[str], body: list[ast.stmt]) -> ast.FunctionDef:
    definition = ast.parse("def function(): pass").body[0]
    assert isinstance(definition, ast.FunctionDef)
    definition.name, definition.body = name, body
    definition.args.args = [ast.arg(parameter) for parameter in parameters]
    return at(place, ast.copy_location(definition, place))
