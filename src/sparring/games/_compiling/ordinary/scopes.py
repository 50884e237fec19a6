"""Step 1: finds a function's source, and gives the variables of its inner scopes names of their own.

After it a name means one variable in the whole function, so later steps can move code about.
"""

import ast
import copy
import functools
import inspect
from types import CodeType
from typing import Any

from sparring.games._compiling.ordinary.syntax import Context, at, function_of, own_nodes


def definition_of(code: CodeType) -> ast.FunctionDef:
    """A tree that may be changed. Raises `OSError` if the source is not to be had."""
    lines, _ = inspect.findsource(code)
    parameters = list(code.co_varnames[: code.co_argcount])
    found = [
        node
        for node in _functions("".join(lines)).get(code.co_firstlineno, ())
        if getattr(node, "name", "<lambda>") == code.co_name
        and [argument.arg for argument in (*node.args.posonlyargs, *node.args.args)] == parameters
    ]
    if len(found) != 1:
        raise OSError(f"{len(found)} functions fit")
    node = copy.deepcopy(found[0])
    return _from_lambda(node, "function") if isinstance(node, ast.Lambda) else node


@functools.lru_cache(maxsize=16)
def _functions(source: str) -> dict[int, list[Any]]:
    """By the first line, which is that of a decorator if there is one."""
    found: dict[int, list[Any]] = {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            found.setdefault(first, []).append(node)
    return found


def _from_lambda(node: ast.Lambda, name: str) -> ast.FunctionDef:
    definition = function_of(node, name, [], [at(node.body, ast.Return(node.body))])
    definition.args = node.args
    return definition


def separate_scopes(definition: ast.FunctionDef, context: Context) -> None:
    _Renamer(context).clean(definition)


class _Renamer(ast.NodeTransformer):
    """It also drops annotations and docstrings, which compiled code has no use for."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._names: dict[str, str] = {}

    def clean(self, definition: ast.FunctionDef) -> None:
        definition.decorator_list, definition.returns = [], None
        if ast.get_docstring(definition) is not None:
            definition.body[0] = at(definition.body[0], ast.Pass())
        self.generic_visit(definition)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        node.id = self._names.get(node.id, node.id)
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.arg, node.annotation = self._names.get(node.arg, node.arg), None
        return node

    def visit_Nonlocal(self, node: ast.Nonlocal) -> ast.AST:
        node.names = [self._names.get(name, name) for name in node.names]
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return self.visit(at(node, ast.Assign([node.target], node.value) if node.value else ast.Pass()))

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        target = node.targets[0]
        if isinstance(node.value, ast.Lambda) and isinstance(target, ast.Name):
            return self.visit(_from_lambda(node.value, target.id))
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.Lambda) -> ast.AST:
        defaults, node.args.defaults = [self.visit(default) for default in node.args.defaults], []
        own, shared = set(), set()
        for part in own_nodes(node):
            if isinstance(part, ast.arg):
                own.add(part.arg)
            elif isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                own.add(part.id)
            elif isinstance(part, ast.Nonlocal):
                shared.update(part.names)
        outer = self._enter(own - shared)
        if isinstance(node, ast.FunctionDef):
            self.clean(node)
        else:
            self.generic_visit(node)
        self._names, node.args.defaults = outer, defaults
        return node

    visit_Lambda = visit_FunctionDef

    def visit_ListComp(self, node: Any) -> ast.AST:
        first = node.generators[0]
        items, first.iter = self.visit(first.iter), ast.Constant(None)  # it belongs to the outer scope
        targets = [part for loop in node.generators for part in ast.walk(loop.target)]
        outer = self._enter({part.id for part in targets if isinstance(part, ast.Name)})
        self.generic_visit(node)
        self._names, first.iter = outer, items
        return node

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

    def _enter(self, names: set[str]) -> dict[str, str]:
        outer = self._names
        self._names = outer | {name: self._context.new_name(name) for name in sorted(names)}
        return outer
