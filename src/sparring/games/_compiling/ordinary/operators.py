"""Operators that a named tuple or a dataclass defines for itself, such as `cell + step`."""

import ast
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from sparring.games._compiling.ordinary.tables import implements

OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}


class Operator(NamedTuple):
    """The known value of a call that stands for `left + right` where a class has `__add__`."""

    name: str
    kind: type  # the named tuple
    method: Any  # a function, and later its `Unit`


def operator_function(defined: Operator, compiled_method: Any) -> Callable[..., Any]:
    """For compiled code: the class's method if the left side is of that class, and else the usual one."""
    usual = getattr(operator, defined.name)

    def apply(left: Any, right: Any) -> Any:
        raise NotImplementedError

    @implements(apply)
    def choose(left: Any, right: Any) -> Any:
        if getattr(left, "instance_class", None) is defined.kind:
            return lambda left, right: compiled_method(left, right)
        return lambda left, right: usual(left, right)

    return apply
