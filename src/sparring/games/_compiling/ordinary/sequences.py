"""Step 4: makes lists of the tuples whose length varies, and of what a generator function yields."""

import ast
import collections
from typing import Any

from sparring.games._compiling.ordinary.conversions import joined
from sparring.games._compiling.ordinary.syntax import (
    Context,
    at,
    call,
    expression,
    load,
    own_nodes,
    statements,
)


def rewrite_sequences(definition: ast.FunctionDef, context: Context) -> None:
    for function in [node for node in ast.walk(definition) if isinstance(node, ast.FunctionDef)]:
        if any(isinstance(node, ast.Yield | ast.YieldFrom) for node in own_nodes(function)):
            _Yields(context).rewrite(function)
    _Lists(_varying_tuples(definition), context).generic_visit(definition)


def _alternatives(value: ast.expr) -> list[ast.expr]:
    if isinstance(value, ast.IfExp):
        return [*_alternatives(value.body), *_alternatives(value.orelse)]
    return [value]


def _varying_tuples(definition: ast.FunctionDef) -> set[ast.expr]:
    """Written-out tuples that share a variable, a result or an `if` with a list or with a longer tuple."""
    groups: dict[Any, list[ast.expr]] = collections.defaultdict(list)
    for node in ast.walk(definition):
        if isinstance(node, ast.IfExp):
            groups[node] = _alternatives(node)
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            groups[node.targets[0].id] += _alternatives(node.value)
        elif (
            isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name) and _is_display(node.value)
        ):
            groups[node.target.id] += [node.value, ast.List([], ast.Load())]
        elif isinstance(node, ast.FunctionDef):
            results = [part.value for part in own_nodes(node) if isinstance(part, ast.Return) and part.value]
            groups[node] = [each for result in results for each in _alternatives(result)]
    varying: set[ast.expr] = set()
    for group in groups.values():
        tuples = [value for value in group if isinstance(value, ast.Tuple)]
        has_list = any(isinstance(value, ast.List | ast.ListComp) or _is_joining(value) for value in group)
        if has_list or len({len(value.elts) for value in tuples}) > 1:
            varying.update(tuples)
    return varying


def _is_display(node: ast.AST) -> bool:
    return isinstance(node, ast.Tuple | ast.List)


def _is_joining(node: ast.AST) -> bool:
    """Like `path + (cell,)`."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)):
        return False
    return any(isinstance(side, ast.Tuple) and len(side.elts) == 1 for side in (node.left, node.right))


class _Lists(ast.NodeTransformer):
    def __init__(self, varying: set[ast.expr], context: Context) -> None:
        self._varying = varying
        self._context = context

    def visit_Tuple(self, node: ast.Tuple) -> ast.AST:
        if isinstance(node.ctx, ast.Load) and (node in self._varying or not node.elts):
            return self.visit(at(node, ast.List(node.elts, ast.Load())))
        return self.generic_visit(node)

    def visit_List(self, node: ast.List) -> ast.AST:
        self.generic_visit(node)
        if not any(isinstance(item, ast.Starred) for item in node.elts):
            return node
        first, *parts = (
            item.value if isinstance(item, ast.Starred) else ast.List([item], ast.Load())
            for item in node.elts
        )
        if not parts:
            return expression(node, self._context, "[_each for _each in items]", items=first)
        for part in parts:
            first = call(joined, first, part)
        return at(node, first)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return at(node, call(joined, node.left, node.right)) if _is_joining(node) else node

    def visit_For(self, node: ast.For | ast.comprehension) -> ast.AST:
        """A written-out list that is only read need not be built."""
        self.generic_visit(node)
        if isinstance(node.iter, ast.List) and node.iter.elts and all(map(_is_flat, node.iter.elts)):
            node.iter = at(node.iter, ast.Tuple(node.iter.elts, ast.Load()))
        return node

    visit_comprehension = visit_For


def _is_flat(node: ast.expr) -> bool:
    """Whether it is sure to be of the same type as its like."""
    return isinstance(node, ast.BinOp) or (
        isinstance(node, ast.Tuple) and not any(map(_is_display, node.elts))
    )


class _Yields(ast.NodeTransformer):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._items = context.new_name("items")

    def rewrite(self, function: ast.FunctionDef) -> None:
        self.generic_visit(function)
        begin = self._as(function, "items = []")
        function.body = [*begin, *function.body, *self._as(function.body[-1], "return items")]

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        return node

    def visit_Return(self, node: ast.Return) -> Any:
        return self._as(node, "return items")

    def visit_Expr(self, node: ast.Expr) -> Any:
        if isinstance(node.value, ast.Yield):
            return self._as(node, "items.append(value)", value=node.value.value)
        if isinstance(node.value, ast.YieldFrom):
            return self._as(node, "for _each in value: items.append(_each)", value=node.value.value)
        return node

    def _as(self, node: ast.AST, template: str, **parts: Any) -> list[ast.stmt]:
        return statements(node, self._context, template, items=load(self._items), **parts)
