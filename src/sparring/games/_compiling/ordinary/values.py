"""Step 6: puts the conversions around indices, items and None, and marks the lists that are made empty."""

import ast
from typing import Any, NamedTuple

from sparring.games._compiling.ordinary.conversions import as_index, comparable, widened
from sparring.games._compiling.ordinary.faults import RENAMED
from sparring.games._compiling.ordinary.syntax import Known, at, call, is_known
from sparring.games._compiling.ordinary.tables import present
from sparring.games._compiling.ordinary.workarounds import UNFOLDED

_ADDS_AN_ITEM = ("append", "add")


class Empty(NamedTuple):
    """The known value of a call that makes an empty container."""

    kind: type  # list, set or dict


def convert_values(definition: ast.FunctionDef) -> None:
    _Converter(definition).generic_visit(definition)


def convert_assignment(node: Any) -> ast.NamedExpr:
    """See `workarounds.py`."""
    spare = ast.Name(f"{UNFOLDED}{RENAMED}{node.target.id}", ast.Store())
    node.value = at(node, ast.NamedExpr(spare, node.value))
    return node


def widen(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.Constant | ast.Starred | ast.List | ast.Compare | ast.Slice | Known):
        return node
    return at(node, call(widened, node))


class _Converter(ast.NodeTransformer):
    def __init__(self, definition: ast.FunctionDef) -> None:
        nodes = list(ast.walk(definition))
        self._optional = {name for node in nodes for name in _tested_for_none(node)}
        receivers = [
            node.value for node in nodes if isinstance(node, ast.Attribute) and node.attr in _ADDS_AN_ITEM
        ]
        filled = {node.id for node in receivers if isinstance(node, ast.Name)}
        passed = [
            part
            for node in nodes
            if isinstance(node, ast.Call) and not is_known(node.func, len)
            for part in node.args
        ]
        assigned = [node.targets[0] for node in nodes if isinstance(node, ast.Assign)]
        names = [node.id for node in assigned if isinstance(node, ast.Name)]
        # Numba works these out for itself, at the first try.
        self._filled_here = {name for name in filled if names.count(name) == 1}
        self._filled_here -= {node.id for node in passed if isinstance(node, ast.Name)}
        self._filled_here -= {parameter.arg for parameter in definition.args.args}

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        if getattr(node.targets[0], "id", "") in self._filled_here and _is_empty(node.value):
            is_set = not isinstance(node.value, ast.List)
            node.value = at(node, call(set)) if is_set else node.value
            return node
        return self.generic_visit(node)

    def visit_List(self, node: ast.List | ast.Tuple | ast.Set) -> ast.AST:
        self.generic_visit(node)
        if _is_empty(node):
            return at(node, call(Empty(set if isinstance(node, ast.Set) else list)))
        if isinstance(getattr(node, "ctx", ast.Load()), ast.Load):
            node.elts = list(map(widen, node.elts))
        return node

    visit_Tuple = visit_Set = visit_List

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _is_empty(node):
            return at(node, call(Empty(set)))
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr in _ADDS_AN_ITEM:
            node.args = list(map(widen, node.args))
        elif is_known(node.func, len, range, enumerate, zip, divmod, abs, int, min, max):
            node.args = list(map(self._present, node.args))
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        container = node.value = self._present(self.visit(node.value))
        is_cheap = isinstance(getattr(container, "value", container), ast.Name) or isinstance(
            container, Known
        )
        at_hand = container if is_cheap and not isinstance(container, ast.Subscript) else ast.Constant(None)
        if isinstance(node.slice, ast.Tuple):
            node.slice.elts = [self._index(part, ast.Constant(None)) for part in node.slice.elts]
        else:
            node.slice = self._index(node.slice, at_hand)
        return node

    def visit_NamedExpr(self, node: ast.NamedExpr) -> ast.AST:
        return convert_assignment(self.generic_visit(node))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not) and not isinstance(node.operand, ast.Compare | ast.BoolOp):
            node.operand = at(node, call(bool, node.operand))  # Numba's `not` takes only numbers
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if all(isinstance(operator, ast.Eq | ast.NotEq) for operator in node.ops):
            sides = [node.left, *node.comparators]
            node.left, *node.comparators = (
                at(side, call(comparable, side))
                if isinstance(side, ast.Name | ast.Call | ast.Subscript | ast.NamedExpr)
                else side
                for side in sides
            )
        return node

    def visit_Dict(self, node: ast.Dict) -> ast.AST:
        return self.generic_visit(node) if node.keys else at(node, call(Empty(dict)))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        node.value = self._present(self.visit(node.value))
        return node

    def visit_For(self, node: ast.For) -> ast.AST:
        self.generic_visit(node)
        node.iter = self._present(node.iter)
        return node

    def _index(self, node: ast.expr, container: ast.expr) -> ast.expr:
        node = self.visit(node)
        if isinstance(node, ast.Constant | ast.Slice | ast.Starred | ast.BinOp | ast.Tuple):
            return node
        return at(node, call(as_index, node, container))

    def _present(self, node: Any) -> Any:
        return at(node, call(present, node)) if getattr(node, "id", "") in self._optional else node


def _is_empty(node: ast.expr) -> bool:
    if isinstance(node, ast.Call):
        return is_known(node.func, set) and not node.args
    return isinstance(node, ast.List | ast.Set) and not node.elts


def _tested_for_none(node: ast.AST) -> list[str]:
    """The variables in `x is None`, `if x`, `not x` and `x and y`."""
    tested: list[ast.expr] = []
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Is | ast.IsNot):
        tested = [node.left]
    elif isinstance(node, ast.If | ast.While | ast.IfExp):
        tested = [node.test]
    elif isinstance(node, ast.BoolOp):
        tested = node.values
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        tested = [node.operand]
    names = [part.target if isinstance(part, ast.NamedExpr) else part for part in tested]
    return [name.id for name in names if isinstance(name, ast.Name)]
