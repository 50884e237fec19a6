"""Step 2: marks what is known before the rule runs, and follows attributes and indices into it."""

import ast
import builtins
import collections
import contextlib
import difflib
import enum
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparring.games._compiling.ordinary.faults import USE_BASICS
from sparring.games._compiling.ordinary.syntax import Context, Known, at, bound_names, call, is_known
from sparring.games._compiling.ordinary.table_encoding import LONGEST_TUPLE, NoTableError, common_type, plain

_SCALARS = (int, float, str, bool, type(None))
_KEEP_IN_STATE = "keep all that changes in the state's fields"
_READING_METHODS = ("get", "items", "keys", "values", "index", "count")
_CHANGING_METHODS = (
    "append",
    "extend",
    "insert",
    "pop",
    "remove",
    "clear",
    "add",
    "discard",
    "update",
    "sort",
)


def mark_constants(definition: ast.FunctionDef, known: Mapping[str, Any], context: Context) -> None:
    """`known` holds the globals, and those parameters that have been taken out of `definition`."""
    marker = _Marker(known, bound_names(definition), context)
    marker.generic_visit(definition)
    if tables := _local_tables(definition):
        definition.body = [
            statement
            for statement in definition.body
            if not (isinstance(statement, ast.Assign) and getattr(statement.targets[0], "id", "") in tables)
        ]
        _Marker(tables, bound_names(definition), context).generic_visit(definition)
    _Expander().generic_visit(definition)


class _Marker(ast.NodeTransformer):
    def __init__(self, known: Mapping[str, Any], variables: set[str], context: Context) -> None:
        self._known = collections.ChainMap(dict(known), vars(builtins))
        self._variables = variables
        self._context = context

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return at(node, Known(node.value))

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        for part in node.values:
            if isinstance(part, ast.FormattedValue):
                part.value = self.visit(part.value)
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._variables:
            return node
        if node.id not in self._known:
            return self._refuse_name(node, node.id, [*self._variables, *self._known])
        return at(node, Known(self._known[node.id], node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        owner = node.value
        if not isinstance(owner, Known):
            return node
        name = f"{owner.name}.{node.attr}"
        if not isinstance(node.ctx, ast.Load):
            node.value = self._context.refuse(node, f"it assigns {name}", _KEEP_IN_STATE)
            return node
        if isinstance(
            owner.value, list | tuple | set | frozenset | Mapping | str | np.ndarray | collections.deque
        ):
            if node.attr in _CHANGING_METHODS:
                return self._context.refuse(node, f"it changes the constant {owner.name}", _KEEP_IN_STATE)
            if callable(getattr(owner.value, node.attr, None)) and not hasattr(owner.value, "_fields"):
                return node
        if not hasattr(owner.value, node.attr):
            return self._refuse_name(node, name, [f"{owner.name}.{other}" for other in dir(owner.value)])
        return node if node.attr == "flat" else at(node, Known(getattr(owner.value, node.attr), name))

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if is_known(node.value, np.s_):
            return _as_value(node.slice)
        node.value = _as_table(node.value)
        table = node.value
        if isinstance(table, Known) and not isinstance(node.ctx, ast.Load):
            node.value = self._context.refuse(node, f"it changes the constant {table.name}", _KEEP_IN_STATE)
        elif isinstance(table, Known) and isinstance(node.slice, Known):
            with contextlib.suppress(Exception):  # then it fails when it runs, if it ever does
                return at(node, Known(table.value[node.slice.value], table.name))
        return node

    def visit_Tuple(self, node: ast.Tuple) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load) and all(isinstance(item, Known) for item in node.elts):
            return at(node, Known(tuple(item.value for item in node.elts)))  # type: ignore[attr-defined]
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        operand = node.operand
        if (
            isinstance(node.op, ast.USub)
            and isinstance(operand, Known)
            and isinstance(operand.value, int | float)
        ):
            return at(node, Known(-operand.value))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr in _READING_METHODS:
            node.func.value = _as_table(node.func.value)
        if not isinstance(node.func, Known):
            return node
        if node.func.value is super and "super()" in self._known and not node.args:
            return at(node, Known(self._known["super()"], "super()"))
        if node.func.value is len and len(node.args) == 1 and isinstance(node.args[0], Known):
            with contextlib.suppress(TypeError):
                return at(node, Known(len(node.args[0].value)))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        sides = [node.left, *node.comparators]
        has_member = any(isinstance(side, Known) and isinstance(side.value, enum.Enum) for side in sides)
        for place, operator in enumerate(node.ops):
            if isinstance(operator, ast.In | ast.NotIn):
                node.comparators[place] = _as_table(node.comparators[place])
            elif has_member and isinstance(operator, ast.Is | ast.IsNot):
                node.ops[place] = ast.Eq() if isinstance(operator, ast.Is) else ast.NotEq()
        return node

    def visit_For(self, node: ast.For | ast.comprehension) -> ast.AST:
        self.generic_visit(node)
        node.iter = _as_table(node.iter)
        return node

    visit_comprehension = visit_For

    def visit_If(self, node: ast.If) -> Any:
        """What an option switches off need not compile."""
        node.test = self.visit(node.test)
        if isinstance(node.test, Known) and isinstance(node.test.value, _SCALARS):
            taken = node.body if node.test.value else node.orelse
            node.body, node.orelse = taken or [at(node, ast.Pass())], []
            return self.generic_visit(node).body  # type: ignore[attr-defined]
        return self.generic_visit(node)

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        """The checker gets the true message from plain Python."""
        kind = node.exc.func if isinstance(node.exc, ast.Call) else node.exc
        error = getattr(builtins, getattr(kind, "id", ""), ValueError)
        words = [part.value for part in ast.walk(node) if isinstance(getattr(part, "value", None), str)]  # type: ignore[attr-defined]
        return at(node, ast.Raise(ast.Call(Known(error), [Known("...".join(words))], [])))

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        node.msg = node.msg if isinstance(node.msg, ast.Constant) else None
        return self.generic_visit(node)

    def visit_Global(self, node: ast.Global) -> ast.AST:
        return at(
            node,
            ast.Expr(self._context.refuse(node, f"it changes the global {node.names[0]}", _KEEP_IN_STATE)),
        )

    def visit_Import(self, node: ast.Import | ast.ImportFrom | ast.ClassDef) -> ast.AST:
        names = (
            [node.name]
            if isinstance(node, ast.ClassDef)
            else [each.asname or each.name for each in node.names]
        )
        self._variables.update(names)
        cause = "compiled code cannot import, or define a class"
        value = self._context.refuse(node, cause, "move it to the top of the file")
        return at(node, ast.Assign([ast.Name(name, ast.Store()) for name in names], value))

    visit_ImportFrom = visit_ClassDef = visit_Import

    def visit_With(self, node: ast.With) -> ast.AST:
        return at(node, ast.Expr(self._context.refuse(node, "compiled code has no `with`", USE_BASICS)))

    def visit_Try(self, node: ast.Try) -> ast.AST:
        cause = "compiled code cannot catch an exception"
        return at(node, ast.Expr(self._context.refuse(node, cause, "test for the case with `if` beforehand")))

    def _refuse_name(self, node: ast.AST, name: str, others: list[str]) -> ast.expr:
        nearest = difflib.get_close_matches(name, others, n=1)
        mend = f"did you mean {nearest[0]}?" if nearest else "define it"
        return self._context.refuse(node, f"{name} is not defined", mend)


def _as_value(index: ast.expr) -> ast.expr:
    """What `np.s_[index]` gives."""
    if isinstance(index, ast.Tuple):
        return at(index, ast.Tuple(list(map(_as_value, index.elts)), ast.Load()))
    if not isinstance(index, ast.Slice):
        return index
    bounds = [index.lower, index.upper, *filter(None, [index.step])]
    return at(index, call(slice, *(bound or Known(None) for bound in bounds)))


def _as_table(node: ast.expr) -> ast.expr:
    """A written-out list, set or dict of constants, where it is only read."""
    with contextlib.suppress(ValueError, TypeError):
        return node if isinstance(node, Known) else at(node, Known(_written_value(node)))
    return node


def _written_value(node: ast.expr | None) -> Any:
    if isinstance(node, Known):
        return node.value
    if isinstance(node, ast.Dict):
        return dict(zip(map(_written_value, node.keys), map(_written_value, node.values), strict=True))
    if isinstance(node, ast.List | ast.Tuple | ast.Set) and node.elts:
        return {ast.List: list, ast.Tuple: tuple, ast.Set: set}[type(node)](map(_written_value, node.elts))
    raise ValueError("not a constant")


def _local_tables(definition: ast.FunctionDef) -> dict[str, Any]:
    """Variables that get a written-out table once, and are then only read. It need not be built each time."""
    uses = collections.Counter(node.id for node in ast.walk(definition) if isinstance(node, ast.Name))
    indexed = set()
    for node in ast.walk(definition):
        for reader in _tables_read_by(node):
            if isinstance(reader, ast.Name):
                uses[reader.id] -= 1
                indexed.update([reader.id] if isinstance(node, ast.Subscript) else [])
    is_written_to = any(
        getattr(node, "attr", "") in _CHANGING_METHODS
        or (
            isinstance(node, ast.Subscript)
            and isinstance(node.value, ast.Subscript)
            and type(node.ctx) is ast.Store
        )
        for node in ast.walk(definition)
    )
    tables = {}
    for node in definition.body:
        if isinstance(node, ast.Assign) and len(node.targets) == 1 and isinstance(node.targets[0], ast.Name):
            name, table = node.targets[0].id, _as_table(node.value)
            is_parameter = any(name == parameter.arg for parameter in definition.args.args)
            has_inner_lists = any(
                isinstance(part, ast.List | ast.Set) for part in list(ast.walk(node.value))[1:]
            )
            is_safe = not (is_parameter or (has_inner_lists and is_written_to))
            if uses[name] == 1 and is_safe and isinstance(table, Known) and table is not node.value:
                tables[name] = table.value
    return tables


def _tables_read_by(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load):
        return [node.value]
    if isinstance(node, ast.For | ast.comprehension):
        return [node.iter]
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        return [side for operator, side in pairs if isinstance(operator, ast.In | ast.NotIn)]
    return [node.value] if isinstance(node, ast.Attribute) and node.attr in _READING_METHODS else []


class _Expander(ast.NodeTransformer):
    def visit_Known(self, node: Known) -> ast.AST:
        return written_out(node)


def written_out(node: Known) -> ast.expr:
    """Numbers as literals, and short tuples item by item. Numba can then index a tuple with them."""
    if isinstance(node.value, enum.Enum):
        node = at(node, Known(plain(node.value), node.name))
    value = node.value
    if type(value) in _SCALARS or value is Ellipsis:
        return at(node, ast.Constant(value))
    if type(value) is tuple and not _is_table(value):
        return at(
            node, ast.Tuple([written_out(at(node, Known(item, node.name))) for item in value], ast.Load())
        )
    return node


def _is_table(items: tuple) -> bool:
    is_nested = any(isinstance(plain(item), tuple | list | set | frozenset | dict) for item in items)
    try:
        return bool(common_type(items)) and (is_nested or len(items) > LONGEST_TUPLE)
    except NoTableError:
        return len(items) > LONGEST_TUPLE
