"""Step 5: makes a function of each comprehension and inner function, with its free variables as parameters.

This is lambda lifting (Johnsson, 1985). Numba has no generator expressions, and its closures cannot recurse.
"""

import ast
import functools
import inspect
import itertools
from typing import Any

from sparring.games._compiling.ordinary.faults import RENAMED
from sparring.games._compiling.ordinary.syntax import (
    Context,
    Known,
    at,
    bound_names,
    function_of,
    is_known,
    load,
    read_names,
    statements,
)

# What comes before the loops, inside them and after them.
_LOOPS = {
    list: ("result = []", "result.append(item)", "return result"),
    set: ("result = set()", "result.add(item)", "return result"),
    dict: ("result = {}", "result[key] = item", "return result"),
    any: ("pass", "if item: return True", "return False"),
    all: ("pass", "if not item: return False", "return True"),
    sum: ("result = extra", "result = result + item", "return result"),
    itertools.takewhile: ("result = []", "if not key: break\nresult.append(item)", "return result"),
    next: ("pass", "return item", "return extra"),
}


class Lifted:
    """A function that was part of another."""

    def __init__(self, definition: ast.FunctionDef, is_comprehension: bool) -> None:
        self.definition = definition
        self.is_comprehension = is_comprehension
        self.free: list[str] = []  # its first parameters

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        """By the names in the source, for a call with keywords. A default is an expression."""
        given = self.definition.args
        defaults = [*[inspect.Parameter.empty] * (len(given.args) - len(given.defaults)), *given.defaults]
        names = [
            f"_{place}" if place < len(self.free) else each.arg.partition(RENAMED)[0]
            for place, each in enumerate(given.args)
        ]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature(
            [
                inspect.Parameter(name, kind, default=default)
                for name, default in zip(names, defaults, strict=True)
            ]
        )

    def take_free_variables(self) -> None:
        self.definition.args.args[:0] = [at(self.definition, ast.arg(name)) for name in self.free]


def lift(definition: ast.FunctionDef, context: Context) -> None:
    """Calls of the new functions have a `Lifted` as their known value."""
    inner = [
        node
        for node in ast.walk(definition)
        if isinstance(node, ast.FunctionDef) and node is not definition and _can_be_lifted(node, definition)
    ]
    lifted = {node.name: Lifted(node, is_comprehension=False) for node in inner}
    _find_free_variables(lifted)
    lifter = _Lifter(lifted, context)
    for function in (*inner, definition):
        lifter.generic_visit(function)
    for each in lifted.values():
        each.take_free_variables()


def _can_be_lifted(function: ast.FunctionDef, outer: ast.FunctionDef) -> bool:
    """Numba itself inlines one that assigns its parent's variables."""
    namesakes = [
        node for node in ast.walk(outer) if getattr(node, "name", "") == function.name and node is not outer
    ]
    is_alone = all(node is function or isinstance(node, Known) for node in namesakes)
    return is_alone and not any(isinstance(node, ast.Nonlocal) for node in ast.walk(function))


def _find_free_variables(lifted: dict[str, Lifted]) -> None:
    """A function also needs those of the functions that it calls."""
    for _ in lifted:
        for function in lifted.values():
            needed: list[str] = []
            for name in read_names(function.definition):
                needed += lifted[name].free if name in lifted else [name]
            own = bound_names(function.definition)
            function.free = [name for name in dict.fromkeys(needed) if name not in own]


class _Lifter(ast.NodeTransformer):
    def __init__(self, lifted: dict[str, Lifted], context: Context) -> None:
        self._lifted = lifted
        self._context = context

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        return at(node, ast.Pass()) if node.name in self._lifted else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if is_known(node.func, itertools.takewhile) and isinstance(node.args[0], ast.DictComp):
            return self._loops(node.args[0], itertools.takewhile)  # the test is its key
        if isinstance(node.func, ast.Name) and (function := self._lifted.get(node.func.id)):
            node.func = at(node, Known(function, node.func.id))
            node.args[:0] = [at(node, load(name)) for name in function.free]
        if (
            is_known(node.func, any, all, sum, next)
            and node.args
            and isinstance(node.args[0], ast.GeneratorExp)
        ):
            extra = [self.visit(argument) for argument in node.args[1:]]
            return self._loops(node.args[0], node.func.value, *extra)  # type: ignore[attr-defined]
        return self.generic_visit(node)

    def visit_ListComp(self, node: Any) -> ast.AST:
        return self._loops(node, {ast.SetComp: set, ast.DictComp: dict}.get(type(node), list))

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

    def _loops(self, node: Any, kind: Any, extra: ast.expr | None = None) -> ast.expr:
        self.generic_visit(node)
        before, inside, after = _LOOPS[kind]
        if kind is next and extra is None:
            after = "raise error('no item is left')"
        parts = {"result": load(self._context.new_name("result")), "extra": extra or ast.Constant(0)}
        parts |= (
            {"key": node.key, "item": node.value} if isinstance(node, ast.DictComp) else {"item": node.elt}
        )

        def code(template: str) -> list[ast.stmt]:
            return statements(node, self._context, template, set=set, error=ValueError, **parts)

        body = code(inside)
        for loop in reversed(node.generators):
            for test in reversed(loop.ifs):
                body = [ast.If(test, body, [])]
            body = [ast.For(loop.target, loop.iter, body, [])]
        name = self._context.new_name(kind.__name__)
        definition = function_of(node, name, [], [*code(before), *body, *code(after)])
        own = bound_names(definition)
        lifted = Lifted(definition, is_comprehension=True)
        lifted.free = [variable for variable in read_names(definition) if variable not in own]
        lifted.take_free_variables()
        return at(node, ast.Call(Known(lifted, name), list(map(load, lifted.free)), []))
