"""Chooses how each of a game's rules is run, and gathers their addresses."""

import contextlib
import inspect
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparring.games._compiling.built_in import compile_rule
from sparring.games._compiling.calls import OPTIONAL_RULES, SIGNATURES, RuleTable
from sparring.games._objects import ObjectRules
from sparring.games._rules import Planes, Rules, has_chance, is_built_in
from sparring.games._running.trail import Trail

_MOST_QUESTIONS = 0.05  # to Python for each move, in rules that count as compiled


class SlowPlace(NamedTuple):
    """A place in the rules that Python runs."""

    file: str
    line: int
    cause: str
    mend: str
    share: float  # of the rules' time in random games

    def __str__(self) -> str:
        mend = f"; {self.mend}" if self.mend else ""
        return f"{self.file}, line {self.line} ({self.share:.0%} of the rules' time): {self.cause}{mend}"


class Trial(NamedTuple):
    is_compiled: bool  # the rules need Python so seldom that they count as fast
    slow_places: list[SlowPlace]


class CompiledRules:
    def __init__(
        self,
        rules: Rules,
        planes: Planes,
        dtype: np.dtype,
        is_trusted: bool,
        failure: Callable[..., Exception],
    ) -> None:
        """`failure(fault, state, action)` makes the error that a faulty rule raises."""
        self._may_compile, unused = rules.compiled, _unused_rules(rules, planes.observe)
        methods = {
            rule: planes.observe if rule == "observe" else getattr(rules, rule)
            for rule in SIGNATURES
            if rule not in unused
        }
        self._machine_code = {
            rule: compile_rule(rule, method, dtype, check_bounds=not is_trusted)
            for rule, method in methods.items()
            if rules.compiled and (is_built_in(rules) or _is_inherited(method, rules))
        }
        addresses = {rule: code.address for rule, code in self._machine_code.items()}
        self.gate, self.trail = None, Trail()
        self.calling: tuple[str, float, int] | None = None  # a rule in the trial, since when, and the move
        if others := [rule for rule in methods if rule not in addresses]:
            from sparring.games._running.gate import Gate
            from sparring.games._running.memo import Memo
            from sparring.games._running.plain import PlainRule

            plain = [
                PlainRule(rule, methods[rule], rules, dtype, (planes.plane_count, *rules.board_shape))
                for rule in others
            ]
            self.gate = Gate(
                plain, rules.compiled, failure, Memo() if isinstance(rules, ObjectRules) else None
            )
            addresses |= {rule: self.gate.address(index) for index, rule in enumerate(others)}
        sizes = int(rules.max_moves), int(rules.player_count)
        self.table = RuleTable._make([*(addresses.get(rule, 0) for rule in SIGNATURES), *sizes])

    def forgiving(self) -> Any:
        return self.gate.forgiving() if self.gate else contextlib.nullcontext()

    @property
    def last_build(self) -> float:
        return self.gate.last_build if self.gate else 0.0

    def trial(self, play: Callable[[], int]) -> Trial:
        """Random games teach the compiler what it could not foresee. Then they are timed.

        `play` plays the same ones each time, and returns the number of moves.
        """
        if (gate := self.gate) is None or not self._may_compile:
            return Trial(self._may_compile, [])
        with gate.forgiving():
            play()
            while gate.has_lessons:
                gate.rebuild()
                play()
            if not gate.is_compiled:
                code = getattr(gate.rules[0].method, "__code__", _is_inherited.__code__)
                cause = f"the rules cannot be compiled ({gate.obstacle})"
                return Trial(
                    False, [SlowPlace(code.co_filename, code.co_firstlineno, cause, "please report it", 1.0)]
                )
            if not gate.usage.calls:
                return Trial(True, [])
            began = time.perf_counter()
            moves = play()
        gate.is_settled = True
        seconds, shares = time.perf_counter() - began, dict[tuple[str, int, str, str], float]()
        for place, spent in gate.usage.seconds.items():
            shares[place[:4]] = shares.get(place[:4], 0.0) + spent / seconds
        places = [SlowPlace(*place, min(share, 1.0)) for place, share in shares.items()]
        is_fast = gate.usage.calls.total() <= _MOST_QUESTIONS * moves
        return Trial(is_fast, sorted(places, key=lambda place: -place.share))


def _is_inherited(method: Any, rules: Rules) -> bool:
    """Whether it is a built-in game's, and so are the methods that it calls."""
    methods = [method]
    for each in methods:  # it grows
        if not each.__module__.startswith("sparring.games._builtin."):
            return False
        members = (getattr(rules, name, None) for name in each.__code__.co_names)
        methods += [member for member in members if inspect.isroutine(member) and member not in methods]
    return True


def _unused_rules(rules: Rules, observe: Any) -> set[str]:
    unused = {rule for rule in OPTIONAL_RULES if getattr(type(rules), rule) is getattr(Rules, rule)}
    if not has_chance(rules):
        unused |= {"odds", "resolve"}
    if not rules.has_payoffs:
        unused.add("payoffs")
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
