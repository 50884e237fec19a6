"""One of a user's rules, run by Python. This is what the rule means."""

import contextlib
import ctypes
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sparring._support.errors import InputError
from sparring.games import _contract as contract
from sparring.games._rules import Rules
from sparring.games._sources import is_users_file, place_of
from sparring.games._state import FieldOverflowError, PlainState, state_class

USE_CHANCE = "leave luck to outcome_count, odds and resolve"


class FaultError(Exception):
    """Its text says what went wrong and where, but not in which position."""


class PlainRule:
    def __init__(
        self,
        name: str,
        method: Callable[..., Any],
        rules: Rules,
        dtype: np.dtype,
        planes_shape: tuple[int, ...],
    ) -> None:
        self.name, self.method, self.check = name, method, getattr(contract, name)
        self.limits = contract.Limits(rules.player_count, float(rules.max_margin))
        self.state_class = state_class(dtype)
        self.changes_state = name in ("play", "resolve")
        self.returns = float if name in ("margin", "heuristic") else int
        self.is_list = name.startswith("write_")
        # A hash in such a field is meant to wrap round.
        self.wraps = any(dtype[field].base == np.uint64 for field in rules.fields)
        actions, inputs = (int(rules.action_count),), (int(math.prod(planes_shape) + planes_shape[0]),)
        arrays: dict[str, list[Any]] = {
            "legal": [("bool", actions)],
            "observe": [("float32", tuple(map(int, planes_shape)))],
            "odds": [("float64", (int(rules.outcome_count),))],
            "payoffs": [("float64", (int(rules.player_count),))],
            "write_action_list": [("int32", actions)],
            "write_input_list": [("int32", inputs), ("float32", inputs)],
        }
        # Each is None for an action, or the type and shape of an array.
        self.parameters: tuple[Any, ...] = tuple(
            (np.dtype(kind), shape) for kind, shape in arrays.get(name, ())
        )
        if name in ("play", "resolve", "allows"):
            self.parameters = (None,)

    def arguments_at(self, words: Sequence[int]) -> list[Any]:
        """Views of the kernel's own arrays."""
        return [
            word
            if each is None
            else np.ndarray(
                each[1], each[0], (ctypes.c_char * (each[0].itemsize * math.prod(each[1]))).from_address(word)
            )
            for each, word in zip(self.parameters, words, strict=False)
        ]

    def fresh_arguments(self, action: int) -> list[Any]:
        return [action if each is None else np.zeros(each[1], each[0]) for each in self.parameters]

    def __call__(self, state: PlainState, arguments: Sequence[Any]) -> float:
        before = bytes(state)
        try:
            with np.errstate(over="ignore" if self.wraps else "raise"):
                result = self.check(self.method, self.limits, state, *arguments)
            if not self.changes_state and bytes(state) != before:
                changed = self.state_class.from_buffer_copy(before).first_difference(state)
                raise contract.ContractError("changes the state", changed)
        except (Exception, SystemExit) as error:
            ctypes.memmove(ctypes.addressof(state), before, len(before))
            raise FaultError(self._described(error, state, arguments)) from error
        return result

    def on_a_copy(self, before: PlainState, action: int) -> tuple[PlainState, list[Any], float]:
        state, arguments = before.copy(), self.fresh_arguments(action)
        return state, arguments, self(state, arguments)

    def _described(self, error: BaseException, state: PlainState, arguments: Sequence[Any]) -> str:
        text = str(error).partition("\n")[0]
        if isinstance(error, contract.ContractError):
            place = self._last_line(state.copy(), arguments[0] if None in self.parameters else 0, error.field)
            return f"{self.name} {text}{place and f' ({place})'}"
        place = place_of(error)
        if isinstance(error, InputError):
            return f"{text}{place and f' ({place})'}"
        kind = "an error in"
        if isinstance(error, OverflowError | FloatingPointError):
            kind = "overflow in"
        elif isinstance(error, IndexError):
            kind = "out-of-bounds access in"
        elif isinstance(error, ValueError) and "shape" in text:
            kind = "wrong shape in"
        cause = text if isinstance(error, FieldOverflowError) else f"{type(error).__name__}: {text}"
        advice = (
            "; count with Python's own numbers, by int()" if isinstance(error, FloatingPointError) else ""
        )
        return f"{kind} {self.name} ({place}{place and ': '}{cause}{advice})"

    def _last_line(self, state: PlainState, action: int, field: str | None) -> str:
        """The last one that changed the field, or with no field, the last that ran."""
        place, culprit, seen = "", "", b""

        def trace(frame: Any, event: str, argument: Any) -> Any:
            nonlocal place, culprit, seen
            if field and seen != (now := np.asarray(state[field]).tobytes()):
                culprit, seen = place, now
            if not is_users_file(frame.f_code.co_filename):
                return None
            place = f"{frame.f_code.co_filename}, line {frame.f_lineno}"
            return trace

        other_trace = sys.gettrace()
        sys.settrace(trace)
        try:
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                self.method(state, *self.fresh_arguments(action))
        finally:
            sys.settrace(other_trace)
        return culprit or place
