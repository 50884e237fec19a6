"""Chooses how each of a game's rules is run, and gathers their addresses."""

import contextlib
import functools
import inspect
import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparring.games._compiling.batch import play_all, random_actions
from sparring.games._compiling.built_in import compile_rule
from sparring.games._compiling.calls import OPTIONAL_RULES, SIGNATURES, RuleTable
from sparring.games._rules import Rules, has_chance
from sparring.games._running.retracing import RuleFailureError
from sparring.games._running.trail import Trail

if TYPE_CHECKING:
    from sparring.games._game import Game

_TRIAL_GAMES, _TRIAL_MOVES = 8, 200
_MOST_TRIAL_QUESTIONS, _LEAST_TRIAL_MOVES = 500, 12  # a slow trial ends early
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


class CompiledRules:
    def __init__(self, game: "Game") -> None:
        self._game, rules = game, game.rules
        unused = _unused_rules(rules, game._planes.observe, game._trusted)
        methods = {
            rule: game._planes.observe if rule == "observe" else getattr(rules, rule)
            for rule in SIGNATURES
            if rule not in unused
        }
        self._machine_code = {
            rule: compile_rule(rule, method, game._dtype, check_bounds=not game._trusted)
            for rule, method in methods.items()
            if rules.compiled and (is_built_in(rules) or _is_inherited(method, rules))
        }
        addresses = {rule: code.address for rule, code in self._machine_code.items()}
        self.gate, self.trail = None, Trail()
        self.calling: tuple[str, float, int] | None = None  # a rule in the trial, since when, and the move
        if others := [rule for rule in methods if rule not in addresses]:
            from sparring.games._running.gate import Gate
            from sparring.games._running.plain import PlainRule

            plain = [PlainRule(rule, methods[rule], rules, game._dtype, game.planes_shape) for rule in others]
            self.gate = Gate(plain, rules.compiled, functools.partial(RuleFailureError, game))
            addresses |= {rule: self.gate.address(index) for index, rule in enumerate(others)}
        self.table = RuleTable._make([*(addresses.get(rule, 0) for rule in SIGNATURES), int(rules.max_moves)])

    def forgiving(self) -> Any:
        return self.gate.forgiving() if self.gate else contextlib.nullcontext()

    @property
    def last_build(self) -> float:
        return self.gate.last_build if self.gate else 0.0

    @property
    def is_compiled(self) -> bool:
        """Whether the rules need Python so seldom that they count as fast."""
        return self._game.rules.compiled and self._trial[0] <= _MOST_QUESTIONS

    @property
    def slow_places(self) -> list[SlowPlace]:
        return self._trial[1]

    @functools.cached_property
    def _trial(self) -> tuple[float, list[SlowPlace]]:
        """Random games teach the compiler what it could not foresee. Then they are timed."""
        if (gate := self.gate) is None or not self._game.rules.compiled:
            return 0.0, []
        with gate.forgiving():
            self._play()
            while gate.has_lessons:
                gate.rebuild()
                self._play()
            if not gate.is_compiled:
                code = getattr(gate.rules[0].method, "__code__", _is_inherited.__code__)
                cause = f"the rules cannot be compiled ({gate.obstacle})"
                return np.inf, [
                    SlowPlace(code.co_filename, code.co_firstlineno, cause, "please report it", 1.0)
                ]
            if not gate.usage.calls:
                return 0.0, []
            began = time.perf_counter()
            moves = self._play()
        gate.is_settled = True
        seconds, shares = time.perf_counter() - began, dict[tuple[str, int, str, str], float]()
        for place, spent in gate.usage.seconds.items():
            shares[place[:4]] = shares.get(place[:4], 0.0) + spent / seconds
        places = [SlowPlace(*place, min(share, 1.0)) for place, share in shares.items()]
        return gate.usage.calls.total() / max(moves, 1), sorted(places, key=lambda place: -place.share)

    def _play(self) -> int:
        """The same games each time. Returns the number of moves."""
        assert self.gate
        game, rng, moves, usage = self._game, np.random.default_rng(0), 0, self.gate.usage
        usage.calls.clear()
        usage.seconds.clear()
        states = game.start_states(_TRIAL_GAMES)

        def call(rule: str, batched: Any, *arguments: Any) -> Any:
            self.calling = rule, time.monotonic(), ply
            return batched(*arguments)

        with contextlib.suppress(ValueError):  # the odds are faulty
            for ply in range(_TRIAL_MOVES):
                masks = call("legal", game.legal_masks, states := call("resolve", game.roll, states, rng))
                states, masks = states[masks.any(axis=1)], masks[masks.any(axis=1)]
                if not len(states) or (
                    usage.calls.total() > _MOST_TRIAL_QUESTIONS and ply > _LEAST_TRIAL_MOVES
                ):
                    break
                call("observe", game.observations, states)
                call("play", play_all, self.table, states, random_actions(masks, rng))
                call("margin", game.margins, states, 0)
                moves += len(states)
        self.calling = None
        return moves


def is_built_in(rules: Rules) -> bool:
    return type(rules).__module__.startswith("sparring.games.")


def _is_inherited(method: Any, rules: Rules) -> bool:
    """Whether it is a built-in game's, and so are the methods that it calls."""
    methods = [method]
    for each in methods:  # it grows
        if not each.__module__.startswith("sparring.games._builtin."):
            return False
        members = (getattr(rules, name, None) for name in each.__code__.co_names)
        methods += [member for member in members if inspect.isroutine(member) and member not in methods]
    return True


def _unused_rules(rules: Rules, observe: Any, trusted: bool) -> set[str]:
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
