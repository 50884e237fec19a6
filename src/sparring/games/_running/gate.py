"""Where kernels call a user's rules. Compiled code answers if it can, and else Python does.

The first call that takes each branch is run both ways, and so is a sample of the later ones. What made
compiled code stop becomes a lesson, and the rules are built again once that would save time.
"""

import contextlib
import ctypes
import functools
import logging
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sparring._support.wasm.parts import Functions, Part
from sparring.games._compiling.calls import DONE, failures
from sparring.games._compiling.library.entry import enter
from sparring.games._compiling.model.lessons import Lessons, Place
from sparring.games._compiling.running.build import RULE, Build, Usage
from sparring.games._compiling.translating.flow import FIRST_VISIT
from sparring.games._compiling.translating.program import Entry, Program
from sparring.games._running.memo import Call, Memo
from sparring.games._running.plain import USE_CHANCE, FaultError, PlainRule
from sparring.games._state import PlainState

_AUDIT_SHARE = 0.01  # of one thread's time
_AUDIT_PAUSE = 0.02
_AUDIT_OVERHEAD, _MOST_LOSSES = 50e-6, 3
_MOST_BUILDS = 40
_log = logging.getLogger("sparring")
_gates: "weakref.WeakSet[Gate]" = weakref.WeakSet()


class Gate:
    def __init__(
        self,
        rules: Sequence[PlainRule],
        compiles: bool,
        explain: Callable[[str, bytes, int | None], Exception],
        memo: Memo | None = None,
    ) -> None:
        """`explain(fault, state, action)` gives the error to raise."""
        self.rules, self._explain = list(rules), explain
        self.usage, self.audits, self.audit_seconds = Usage(), 0, 0.0
        self.obstacle: str | None = None  # why nothing is compiled
        self.last_build = 0.0  # when it ended, which is infinite while it lasts
        self._lessons, self._lock, self._thread = Lessons(), threading.Lock(), threading.local()
        self._builds: list[Build] = []  # other threads may still be in an old one
        self._build: Build | None = None
        self._lessons_built, self._build_seconds, self._wasted = 0, 0.0, 0.0
        self.is_settled = False  # then a rule goes over to Python if its questions cost more than that
        self._losses = [0] * len(rules)
        self._audit_times = [0.0] * len(rules)
        self.memo = memo
        calls: list[Call] = [functools.partial(self._pass, None, index, 0) for index in range(len(rules))]
        self._detours = list(map(RULE, map(memo.around, range(len(rules)), rules, calls) if memo else calls))
        self._slots = (ctypes.c_int64 * len(rules))(*map(_address_of, self._detours))
        if compiles:
            self.rebuild()
            _gates.add(self)
            _start_auditing()

    def address(self, index: int) -> int:
        """The entry for a `RuleTable`, where a negative number is that of a slot."""
        return -(ctypes.addressof(self._slots) + 8 * index)

    @property
    def is_compiled(self) -> bool:
        return self._build is not None

    @property
    def has_lessons(self) -> bool:
        return (
            self._lessons.count > self._lessons_built
            and len(self._builds) < _MOST_BUILDS
            and not self.obstacle
        )

    def rebuild(self) -> None:
        if not self._lock.acquire(blocking=False):
            return
        began, self._lessons_built, self.last_build = time.perf_counter(), self._lessons.count, np.inf
        try:
            first = self.rules[0]
            entries = [
                Entry(
                    enter,
                    (rule.check, (rule.method, rule.limits), rule.state_class.dtype, rule.parameters),
                    rule.returns,
                    rule.changes_state,
                )
                for rule in self.rules
            ]
            packages = {"sparring", *(str(rule.method.__module__).partition(".")[0] for rule in self.rules)}
            program = Program(entries, first.state_class.dtype.itemsize, self._lessons, packages, first.wraps)
            self._builds.append(Build(program, self._lessons, self.usage, self._pass))
            self._use(self._builds[-1])
        except Exception as error:  # Python can still run them
            _log.debug("The rules could not be compiled.", exc_info=True)
            self.obstacle = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            self._use(None)
        finally:
            self._build_seconds, self._wasted = time.perf_counter() - began, 0.0
            self.last_build = time.monotonic()
            self._lock.release()

    def _use(self, build: Build | None) -> None:
        self._build = build
        for index, detour in enumerate(self._detours):
            self._slots[index] = build.address(f"enter{index}") if build else _address_of(detour)

    @property
    def build(self) -> Build | None:
        return self._build

    def exported(self) -> Part:
        """The rules must be compiled, and may not be called in this process afterwards."""
        assert self._build
        _gates.discard(self)
        names = [f"enter{index}" for index in range(len(self.rules))]
        slots = Functions(np.ctypeslib.as_array(self._slots), names, "declare i64 @{}(i64, i64, i64, i64)")
        return self._build.exported() | {"_slots": slots}

    def audit_every_branch(self) -> None:
        """Again, though each has been taken before."""
        if self._build:
            ctypes.memset(self._build.visited, 0, len(self._build.visited))

    def schedule_audits(self, at_once: bool = False) -> None:
        """Have the next call audited, for each rule whose audit is due."""
        for index, detour in enumerate(self._detours):
            if at_once or self._audit_times[index] <= time.perf_counter():
                self._slots[index] = _address_of(detour)

    @contextlib.contextmanager
    def forgiving(self) -> Iterator[None]:
        """In this thread, a move that fails ends its game, and other rules that fail do nothing."""
        before, self._thread.forgives = getattr(self._thread, "forgives", False), True
        try:
            yield
        finally:
            self._thread.forgives = before
            if self.memo:  # it may hold what was forgiven
                self.memo.forget()

    def _pass(
        self, build: Build | None, index: int, place: int, address: int, first: int, second: int, result: int
    ) -> int:
        try:
            rule = self.rules[index]
            state, arguments = rule.state_class.from_address(address), rule.arguments_at((first, second))
            try:
                value = self._run(build, index, place, state, arguments)
            except FaultError as fault:
                if not getattr(self._thread, "forgives", False):
                    raise self._explain(
                        str(fault), bytes(state), first if rule.changes_state else None
                    ) from fault.__cause__
                value, state.is_over = 0, state.is_over or rule.changes_state
            (ctypes.c_double if rule.returns is float else ctypes.c_int64).from_address(result).value = value
        except BaseException as error:
            failures.error = error
            return 0
        return DONE

    def _run(
        self, build: Build | None, index: int, place: int, state: PlainState, arguments: list[Any]
    ) -> Any:
        rule, began = self.rules[index], time.perf_counter()
        if build:
            if interruption := build.take_interruption():
                raise interruption
            for array in arguments if None not in rule.parameters else ():
                array[...] = 0
        current = self._build
        if (
            current
            and self._losses[index] < _MOST_LOSSES
            and (not build or build.places[place].cause is FIRST_VISIT)
        ):
            self._audit_times[index], self._slots[index] = np.inf, current.address(f"enter{index}")
            try:
                value = self._audit(current, index, state, arguments, looks_at_constants=not build)
            except FaultError:
                self.audit_every_branch()  # the fault may be forgiven, and must then be found again
                raise
            finally:
                pause = (time.perf_counter() - began) * len(self.rules) / _AUDIT_SHARE
                self._audit_times[index] = began + min(pause, 60.0)
                if self._losses[index] >= _MOST_LOSSES:
                    self._slots[index] = _address_of(self._detours[index])
        else:
            value = rule(state, arguments)
            if build:
                self._note(build, build.places[place], began)
        if self.has_lessons:
            self._wasted += time.perf_counter() - began
            if self._wasted > self._build_seconds / 2:
                self.rebuild()
        return value

    def _note(self, build: Build, place: Place, began: float) -> None:
        self.usage.add(place, began)
        build.learn(place)

    def _audit(
        self, build: Build, index: int, state: PlainState, arguments: list[Any], looks_at_constants: bool
    ) -> Any:
        rule, before, began = self.rules[index], state.copy(), time.perf_counter()
        action = arguments[0] if None in rule.parameters else 0
        place, compiled = self.run_compiled(index, before, action, build)
        middle, value = time.perf_counter(), rule(state, arguments)
        if self.is_settled and looks_at_constants and self.usage.calls:
            is_slower = middle - began > time.perf_counter() - middle + _AUDIT_OVERHEAD
            self._losses[index] = max(0, self._losses[index] + (1 if is_slower else -1))
        self.audits, self.audit_seconds = self.audits + 1, self.audit_seconds + time.perf_counter() - began
        if place != DONE:
            self._note(build, build.places[place], began)
        difference = place == DONE and _difference(rule, compiled, (state, arguments, value))
        if (difference or looks_at_constants) and build.constants.have_changed():
            self._use(None)
            self._wasted = np.inf
        elif difference and build is self._build:
            varies = any(
                _difference(rule, rule.on_a_copy(before, action), (state, arguments, value))
                or _difference(rule, self.run_compiled(index, before, action, build)[1], compiled)
                for _ in range(8)
            )
            ctypes.memmove(ctypes.addressof(state), ctypes.addressof(before), ctypes.sizeof(state))
            code = getattr(rule.method, "__code__", None)
            place_text = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
            if varies:
                raise FaultError(
                    f"non-determinism: {rule.name} gives two results for one position{place_text}; "
                    + USE_CHANCE
                )
            raise FaultError(
                f"{rule.name}{place_text} differs between compiled rules and plain Python "
                f"in {difference}; set `compiled = False`, and please report it. That is"
            )
        return value

    def run_compiled(
        self, index: int, before: PlainState, action: int, build: Build | None = None
    ) -> tuple[int, Any]:
        """Run on a copy. Returns where it stopped or `DONE`, the state, the arguments and the result."""
        build = build or self._builds[-1]
        rule, run = self.rules[index], RULE(build.address(f"run{index}"))
        result = ctypes.c_double() if rule.returns is float else ctypes.c_int64()
        while True:
            state, arguments = before.copy(), rule.fresh_arguments(action)
            words = [each if isinstance(each, int) else each.ctypes.data for each in (*arguments, 0, 0)]
            place = run(ctypes.addressof(state), words[0], words[1], ctypes.addressof(result))
            if interruption := build.take_interruption():
                raise interruption
            if place == DONE or build.places[place].cause is not FIRST_VISIT:
                build.learn(build.places[max(place, 0)])
                return place, (state, arguments, result.value)
            build.visited[place] = True


def _difference(rule: PlainRule, first: Any, second: Any) -> str | None:
    """Each is a state, the arguments and the result, after a call."""
    if field := first[0].first_difference(second[0]):
        return f"the field {field}"
    if first[2] != second[2]:
        return "its result"
    count = first[2] if rule.is_list else None
    for one, other in zip(first[1], second[1], strict=True):
        if not isinstance(one, int) and len(places := np.argwhere(one[:count] != other[:count])):
            return f"{ {'legal': 'action', 'observe': 'plane'}.get(rule.name, 'entry') } {places[0][0]}"
    return None


def _address_of(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


@functools.cache
def _start_auditing() -> None:
    def schedule() -> None:
        while True:
            time.sleep(_AUDIT_PAUSE)
            with contextlib.suppress(RuntimeError):  # a game is being loaded
                for gate in _gates:
                    gate.schedule_audits()

    threading.Thread(target=schedule, name="audits", daemon=True).start()
