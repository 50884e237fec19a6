"""Finds what a game's class declares wrongly, without playing it."""

import difflib
import dis
import inspect
import operator
from collections.abc import Iterator
from types import CodeType
from typing import Any

from sparring._support.errors import RulesError
from sparring.games._rules import Rules

_LIKENESS = 0.84


def misspelt_members(rules: Rules) -> list[tuple[str, str]]:
    """The members that nothing uses and that are much like one of the contract's, each with that one."""
    ours = [kind for kind in type(rules).__mro__ if kind.__module__.startswith("sparring.")]
    theirs = [kind for kind in type(rules).__mro__[:-1] if kind not in ours]
    contract = {
        name for kind in ours for name in (*vars(kind), *inspect.get_annotations(kind)) if name[0] != "_"
    }
    defined = {name for owner in (*theirs, rules) for name in vars(owner)}
    used = {name for kind in theirs for name in _attributes_used(kind, ("LOAD_ATTR", "LOAD_METHOD"))}
    pairs = []
    for name in sorted(defined - contract - used):
        nearest = difflib.get_close_matches(name.lower(), sorted(contract - defined), 1, _LIKENESS)
        if nearest and name[0] != "_":
            pairs.append((name, nearest[0]))
    return pairs


def _attributes_used(kind: type, operations: tuple[str, ...]) -> Iterator[str]:
    methods = [getattr(member, "fget", getattr(member, "__func__", member)) for member in vars(kind).values()]
    functions = list(filter(inspect.isfunction, methods))
    functions += [
        other
        for function in functions[:1]
        for other in function.__globals__.values()
        if inspect.isfunction(other)
    ]
    codes = [function.__code__ for function in functions]
    for code in codes:  # it grows by the inner ones
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname in operations:
                yield step.argval


def may_set_winner(rules: Rules) -> bool:
    theirs = [kind for kind in type(rules).__mro__[:-1] if kind is not Rules]
    return any("winner" in _attributes_used(kind, ("STORE_ATTR",)) for kind in theirs)


def require_cells_on_board(rules: Rules) -> None:
    rows, columns = rules.board_shape
    for action in range(rules.action_count):
        cells: Any = rules.action_cells(action)
        try:
            pairs = [(operator.index(row), operator.index(column)) for row, column in cells]
        except (TypeError, ValueError):
            raise RulesError(
                f"wrong shape: action_cells({action}) must give a list of (row, column), not {cells!s:.60}"
            ) from None
        for row, column in pairs:
            if not (0 <= row < rows and 0 <= column < columns):
                raise RulesError(f"wrong shape: action_cells({action}) has ({row}, {column}), off the board")
