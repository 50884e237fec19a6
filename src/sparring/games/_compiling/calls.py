"""How a compiled kernel calls the rules of any game.

A kernel gets the addresses of the compiled rules as plain numbers. So it is compiled and cached once,
whatever the game, and a call costs a few nanoseconds. An exception in the rules passes through it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparring._support.compiling import inlined

# Every state begins with these fields, so that kernels can read them without knowing the game.
HEADER = [("to_move", "int8"), ("is_over", "bool"), ("winner", "int8"), ("ply", "int32")]
TO_MOVE, IS_OVER, WINNER = 0, 1, 2  # byte offsets
PLY = 1  # offset in 32-bit words

# What each rule takes after the state, and what it returns.
SIGNATURES = {
    "play": ((types.int64,), types.none),
    "legal": ((types.boolean[::1],), types.none),
    "observe": ((types.float32[:, :, ::1],), types.none),
    "margin": ((), types.float64),
    "heuristic": ((), types.float64),
    "allows": ((types.int64,), types.boolean),
    "_guess": ((types.float64,), types.int64),
}


class RuleTable(NamedTuple):
    """The addresses of a game's compiled rules; 0 for `allows` and `guess` where the game has none."""

    play: int
    legal: int
    observe: int
    margin: int
    heuristic: int
    allows: int
    guess: int
    max_moves: int


def _caller(rule: str) -> Any:
    """`call(address, state, arguments)`. A record is passed as a pointer, so a row of bytes serves."""
    parameters, returns = SIGNATURES[rule]
    parameters_with_state = (types.voidptr, *parameters)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, state, arguments = values
        pointer = context.make_array(signature.args[1])(context, builder, state).data
        passed = [builder.bitcast(pointer, cgutils.voidptr_t)]
        given = zip(cgutils.unpack_tuple(builder, arguments), signature.args[2], parameters, strict=True)
        passed += [context.cast(builder, value, actual, wanted) for value, actual, wanted in given]
        function_type = context.call_conv.get_function_type(returns, parameters_with_state)
        function = builder.inttoptr(address, function_type.as_pointer())
        status, result = context.call_conv.call_function(
            builder, function, returns, parameters_with_state, passed
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    @intrinsic
    def call(typing_context: Any, address: Any, state: Any, arguments: Any) -> Any:
        return returns(address, state, arguments), generate

    return call


_play, _legal, _observe = _caller("play"), _caller("legal"), _caller("observe")
_number, _allows, _guess = _caller("margin"), _caller("allows"), _caller("_guess")


@intrinsic
def pointer_to(typing_context: Any, array: Any, kind: Any) -> Any:
    """A contiguous array's memory as numbers of another type. `view` would check shapes on every call."""
    pointer = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(pointer))

    return pointer(array, kind), generate


@inlined
def copy_state(source: np.ndarray, target: np.ndarray) -> None:
    source_words, target_words = pointer_to(source, np.uint64), pointer_to(target, np.uint64)
    for index in range(len(source) // 8):
        target_words[index] = source_words[index]


@inlined
def step(rules: RuleTable, state: np.ndarray, action: int) -> None:
    """Play a legal move in place, count it, and end the game at its move limit."""
    _play(rules.play, state, (action,))
    words = pointer_to(state, np.int32)
    words[PLY] += 1
    if words[PLY] >= rules.max_moves:
        state[IS_OVER] = 1


@inlined
def fill_legal(rules: RuleTable, state: np.ndarray, mask: np.ndarray) -> None:
    for action in range(len(mask)):
        mask[action] = False
    if not state[IS_OVER]:
        _legal(rules.legal, state, (mask,))


@inlined
def fill_planes(rules: RuleTable, state: np.ndarray, planes: np.ndarray) -> None:
    flat = pointer_to(planes, np.float32)
    for index in range(planes.size):
        flat[index] = 0.0
    _observe(rules.observe, state, (planes,))


@inlined
def allows(rules: RuleTable, state: np.ndarray, action: int) -> bool:
    return _allows(rules.allows, state, (action,))


@inlined
def guess(rules: RuleTable, state: np.ndarray, fraction: float, action_count: int) -> int:
    """A legal action, all equally likely, or -1. The rules must have `_guess` or `allows`."""
    if rules.guess:
        return _guess(rules.guess, state, (fraction,))
    action = int(fraction * action_count)
    return action if allows(rules, state, action) else -1


@inlined
def heuristic(rules: RuleTable, state: np.ndarray) -> float:
    return _number(rules.heuristic, state, ())


@inlined
def margin(rules: RuleTable, state: np.ndarray, player: int) -> float:
    lead = _number(rules.margin, state, ())
    return lead if state[TO_MOVE] == player else -lead


@inlined
def outcome(state: np.ndarray, player: int) -> float:
    if state[WINNER] > 1:  # -1, read as a byte
        return 0.0
    return 1.0 if state[WINNER] == player else -1.0
