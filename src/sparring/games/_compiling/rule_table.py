"""Chooses how each of a game's rules is run, and gathers their addresses."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparring._support.addressed_calls import MachineCode, machine_code_of
from sparring.games._compiling.calls import OPTIONAL_RULES, SIGNATURES, RuleTable
from sparring.games._compiling.compiler import compile_rule
from sparring.games._compiling.interpreted import InterpretedRule
from sparring.games._compiling.ordinary.faults import Fault, NotCompilableError
from sparring.games._rules import Rules, has_chance


class CompiledRules(NamedTuple):
    table: RuleTable
    faults: list[Fault]  # why some of them run as plain Python
    machine_code: list[MachineCode]


def is_built_in(rules: Rules) -> bool:
    return type(rules).__module__.startswith("sparring.games.")


def compile_rules(rules: Rules, observe: Callable[..., Any], dtype: np.dtype, trusted: bool) -> CompiledRules:
    """`observe` is that of the chosen planes. `trusted` rules run without bounds checks."""
    unused = _unused_rules(rules, observe, trusted)
    faults: list[Fault] = []
    machine_code = []
    for rule in SIGNATURES:
        method = observe if rule == "observe" else getattr(rules, rule)
        if rule in unused:
            code = MachineCode(0, None)
        elif not rules.compiled:
            code = _interpreted(rule, method, dtype, widens=False)
        elif is_built_in(rules):
            code = compile_rule(rule, method, dtype, check_bounds=not trusted)
        else:
            code = _compile_users_rule(rule, method, dtype, faults)
        machine_code.append(code)
    table = RuleTable._make([*(code.address for code in machine_code), int(rules.max_moves)])
    return CompiledRules(table, sorted(set(faults)), machine_code)


def _unused_rules(rules: Rules, observe: Callable[..., Any], trusted: bool) -> set[str]:
    unused = {rule for rule in OPTIONAL_RULES if getattr(type(rules), rule) is getattr(Rules, rule)}
    if not has_chance(rules):
        unused |= {"odds", "resolve"}
    if not trusted:
        unused.add("_guess")
    if observe != rules.observe or not rules.compiled:
        unused.add("write_input_list")
    for listing, rule in (("write_action_list", "legal"), ("write_input_list", "observe")):
        if _is_overridden_without(type(rules), rule, listing):
            unused.add(listing)
    return unused


def _is_overridden_without(rules_class: type[Rules], rule: str, listing: str) -> bool:
    """A subclass that changes a rule must not inherit the list that stood for the old one."""
    owner = next(parent for parent in rules_class.__mro__ if listing in vars(parent))
    return getattr(rules_class, rule) is not getattr(owner, rule, None)


def _compile_users_rule(
    rule: str, method: Callable[..., Any], dtype: np.dtype, faults: list[Fault]
) -> MachineCode:
    from sparring.games._compiling.ordinary.building import compile_ordinary_rule

    try:
        return compile_ordinary_rule(rule, method, dtype)
    except NotCompilableError as error:
        with contextlib.suppress(Exception):  # it may have been written for Numba, and need no rewriting
            return compile_rule(rule, method, dtype, check_bounds=True)
        faults += error.faults
    return _interpreted(rule, method, dtype, widens=True)


def _interpreted(rule: str, method: Callable[..., Any], dtype: np.dtype, widens: bool) -> MachineCode:
    interpreted = InterpretedRule(rule, method, dtype, widens)
    return MachineCode(machine_code_of(interpreted.compiled).address, interpreted)
