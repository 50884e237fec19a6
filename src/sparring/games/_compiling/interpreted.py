"""Runs rules as plain Python behind the addresses that kernels call, for rules that do not compile."""

import ctypes
import itertools
import weakref
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from sparring._support.errors import RulesError
from sparring.games._compiling.calls import SIGNATURES

# Compiled code cannot hold a Python object, so it holds a number that finds one.
_RULES: "weakref.WeakValueDictionary[int, InterpretedRule]" = weakref.WeakValueDictionary()
_HANDLES = itertools.count()


class InterpretedRule:
    """One rule, and in `compiled` a stub with the compiled rule's signature that calls back into it."""

    def __init__(self, rule: str, method: Callable[..., Any], dtype: np.dtype, widens: bool) -> None:
        """With `widens`, it counts in 64 bits, as if compiled. NumPy's int8 would overflow in `64 * row`."""
        parameters, returns = SIGNATURES[rule]
        self._method = method
        self._returns_nothing = returns == numba.types.none
        self._dtype = np.dtype((np.record, dtype))
        self._wide_dtype = np.dtype((np.record, _widened(dtype))) if widens else None
        self._changes_state = rule in ("play", "resolve")
        self._bytes = ctypes.c_char * dtype.itemsize
        handle = next(_HANDLES)
        _RULES[handle] = self
        arguments = (numba.types.intp, *parameters)
        stub = numba.njit(returns(*arguments))(_stub(handle, len(parameters), self._returns_nothing))
        self.compiled = stub.overloads[arguments]

    def __call__(self, address: int, *arguments: Any) -> float:
        states = np.frombuffer(memoryview(self._bytes.from_address(address)), self._dtype)
        given = states if self._wide_dtype is None else states.astype(self._wide_dtype)
        result = self._method(given[0], *arguments)
        if self._changes_state and given is not states:
            for name in self._dtype.names or ():  # field by field, which leaves the padding at 0
                states[name] = given[name]
        if self._returns_nothing and result is not None:
            raise RulesError(f"{self._method.__name__} must write into its arguments and return nothing")
        return 0.0 if self._returns_nothing else float(result)


def _widened(dtype: np.dtype) -> np.dtype:
    kinds = {name: dtype[name] for name in dtype.names or ()}
    return np.dtype(
        [(name, "i8" if kind.base.kind == "i" else kind.base, kind.shape) for name, kind in kinds.items()]
    )


def _run(handle: int, address: int, *arguments: Any) -> float:
    return _RULES[handle](address, *arguments)


def _stub(handle: int, parameter_count: int, returns_nothing: bool) -> Callable[..., Any]:
    def command(address: int, argument: Any) -> None:
        with numba.objmode():
            _run(handle, address, argument)

    def question(address: int, argument: Any) -> float:
        with numba.objmode(answer="float64"):
            answer = _run(handle, address, argument)
        return answer

    def question_of_two(address: int, first: Any, second: Any) -> float:
        with numba.objmode(answer="float64"):
            answer = _run(handle, address, first, second)
        return answer

    def measure(address: int) -> float:
        with numba.objmode(answer="float64"):
            answer = _run(handle, address)
        return answer

    return command if returns_nothing else (measure, question, question_of_two)[parameter_count]
