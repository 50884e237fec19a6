"""How a compiled kernel calls the rules of any game.

A kernel gets the addresses of the compiled rules as plain numbers. So it is compiled and cached once,
whatever the game, and a call costs a few nanoseconds. An exception in the rules passes through it.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparring._support.addressed_calls import emit_call
from sparring._support.compiling import inlined
from sparring._support.short_vectors import lowest_bit
from sparring.games._rules import MAX_PLAYERS

# Every state begins with these fields, so that kernels can read them without knowing the game.
HEADER = [("to_move", "int8"), ("is_over", "bool"), ("winner", "int8"), ("ply", "int32")]
CHANCE_HEADER = [*HEADER[:3], ("is_chance", "bool"), HEADER[3]]  # in other games that byte is padding, and 0
TO_MOVE, IS_OVER, WINNER, IS_CHANCE = 0, 1, 2, 3  # byte offsets
PLY = 1  # offset in 32-bit words

# What each rule takes after the state, and what it returns.
SIGNATURES = {
    "play": ((types.int64,), types.none),
    "legal": ((types.boolean[::1],), types.none),
    "observe": ((types.float32[:, :, ::1],), types.none),
    "margin": ((), types.float64),
    "heuristic": ((), types.float64),
    "allows": ((types.int64,), types.boolean),
    "write_action_list": ((types.int32[::1],), types.int64),
    "write_input_list": ((types.int32[::1], types.float32[::1]), types.int64),
    "odds": ((types.float64[::1],), types.none),
    "resolve": ((types.int64,), types.none),
    "payoffs": ((types.float64[::1],), types.none),
}
OPTIONAL_RULES = ("allows", "write_action_list", "write_input_list")


class RuleTable(NamedTuple):
    """The addresses of a game's compiled rules; in the order of SIGNATURES; 0 for one that it lacks.

    A user's rule has the negated address of a slot. That holds the address of a C function, and may change.
    """

    play: int
    legal: int
    observe: int
    margin: int
    heuristic: int
    allows: int
    write_action_list: int
    write_input_list: int
    odds: int
    resolve: int
    payoffs: int
    max_moves: int
    player_count: int


DONE = -1  # what the function in a slot returns, unless it has left an error in `failures`
failures = threading.local()


class _SlotError(Exception):
    """Numba raises only errors that are fixed beforehand. So making this one raises the real one."""

    def __init__(self) -> None:
        raise vars(failures).pop("error", None) or KeyboardInterrupt


def _call_slot(context: Any, builder: Any, address: Any, words: list[Any], result: Any) -> None:
    word = ir.IntType(64)
    slot = builder.inttoptr(builder.neg(address), ir.FunctionType(word, [word] * 4).as_pointer().as_pointer())
    arguments = [*words, *[word(0)] * (3 - len(words)), builder.ptrtoint(result, word)]
    status = builder.call(builder.load(slot, align=8), arguments)
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", status, word(DONE))):
        context.call_conv.return_user_exc(builder, _SlotError, ())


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
        wide = types.float64 if returns == types.float64 else types.int64
        result = cgutils.alloca_once(builder, context.get_value_type(wide))
        with builder.if_else(builder.icmp_signed("<", address, address.type(0))) as (in_slot, direct):
            with in_slot:
                words = [
                    builder.ptrtoint(context.make_array(kind)(context, builder, value).data, address.type)
                    if isinstance(kind, types.Array)
                    else builder.bitcast(value, address.type)
                    for kind, value in zip(parameters, passed[1:], strict=True)
                ]
                _call_slot(
                    context, builder, address, [builder.ptrtoint(pointer, address.type), *words], result
                )
            with direct:
                value = emit_call(context, builder, address, returns, parameters_with_state, passed)
                if returns != types.none:
                    builder.store(context.cast(builder, value, returns, wide), result)
        if returns == types.none:
            return context.get_dummy_value()
        return context.cast(builder, builder.load(result), wide, returns)

    @intrinsic
    def call(typing_context: Any, address: Any, state: Any, arguments: Any) -> Any:
        return returns(address, state, arguments), generate

    return call


_play, _legal, _observe = _caller("play"), _caller("legal"), _caller("observe")
_number, _allows = _caller("margin"), _caller("allows")
_odds = _caller("odds")
_write_action_list, _write_input_list = _caller("write_action_list"), _caller("write_input_list")


@intrinsic
def _payoff(typing_context: Any, address: Any, state: Any, player: Any) -> Any:
    """The rule writes onto the stack, so no caller needs an array. Only users' rules have it, in a slot."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, kind = ir.IntType(64), ir.ArrayType(ir.DoubleType(), MAX_PLAYERS)
        out, result = cgutils.alloca_once(builder, kind), cgutils.alloca_once(builder, word)
        builder.store(kind(None), out)
        pointer = context.make_array(state)(context, builder, values[1]).data
        words = [builder.ptrtoint(pointer, word), builder.ptrtoint(out, word)]
        _call_slot(context, builder, values[0], words, result)
        return builder.load(builder.gep(out, [word(0), values[2]]))

    return types.float64(address, state, types.int64), generate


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
    """Play a legal move or an outcome in place, count it, and end the game at its move limit."""
    _play(rules.resolve if state[IS_CHANCE] else rules.play, state, (action,))
    words = pointer_to(state, np.int32)
    words[PLY] += 1
    if words[PLY] >= rules.max_moves:
        state[IS_OVER] = 1


@inlined
def fill_legal(rules: RuleTable, state: np.ndarray, mask: np.ndarray) -> None:
    for action in range(len(mask)):
        mask[action] = False
    if not state[IS_OVER] | state[IS_CHANCE]:
        _legal(rules.legal, state, (mask,))


@inlined
def fill_raw_odds(rules: RuleTable, state: np.ndarray, weights: np.ndarray) -> None:
    for index in range(len(weights)):
        weights[index] = 0.0
    _odds(rules.odds, state, (weights,))


@inlined
def fill_odds(rules: RuleTable, state: np.ndarray, weights: np.ndarray) -> None:
    """The outcomes' probabilities, in an unfinished game where chance is next."""
    fill_raw_odds(rules, state, weights)
    total, lowest = 0.0, 0.0
    for index in range(len(weights)):
        total, lowest = total + weights[index], min(lowest, weights[index])
    if lowest < 0 or not 0 < total < np.inf:
        raise ValueError("the odds are negative, or all zero")
    for index in range(len(weights)):
        weights[index] /= total


@inlined
def pick_outcome(probabilities: np.ndarray, fraction: float) -> int:
    """The one that lies `fraction` (0..1) of the way through them."""
    chosen = -1
    for index in range(len(probabilities)):
        if probabilities[index] > 0:
            chosen, fraction = index, fraction - probabilities[index]
            if fraction < 0:
                break
    return chosen


@inlined
def _list_true(mask: np.ndarray, places: np.ndarray) -> int:
    """It reads eight entries as one word, and passes over words of zeros four at a time."""
    words, count = pointer_to(mask, np.uint64), 0
    blocks = len(mask) // 32
    for block in range(blocks):
        first = 4 * block
        if words[first] | words[first + 1] | words[first + 2] | words[first + 3]:
            for index in range(first, first + 4):
                word = words[index]
                while word:
                    places[np.uint64(count)] = 8 * index + lowest_bit(word) // 8
                    count += 1
                    word &= word - np.uint64(1)
    for place in range(np.uint64(32 * blocks), np.uint64(len(mask))):
        if mask[place]:
            places[np.uint64(count)] = place
            count += 1
    return count


@inlined
def list_actions(rules: RuleTable, state: np.ndarray, mask: np.ndarray, actions: np.ndarray) -> int:
    """Write the legal `actions` (int32) of an unfinished game, and return their number. `mask` is scratch."""
    if rules.write_action_list:
        count = _write_action_list(rules.write_action_list, state, (actions,))
    else:
        fill_legal(rules, state, mask)
        count = _list_true(mask, actions)
    if count == 0:
        raise ValueError("no legal move in an unfinished game")
    return count


@inlined
def fill_planes(rules: RuleTable, state: np.ndarray, planes: np.ndarray) -> None:
    flat = pointer_to(planes, np.float32)
    for index in range(planes.size):
        flat[index] = 0.0
    _observe(rules.observe, state, (planes,))


@inlined
def list_inputs(rules: RuleTable, state: np.ndarray, inputs: np.ndarray, values: np.ndarray) -> int:
    """The rules must have `write_input_list`."""
    return _write_input_list(rules.write_input_list, state, (inputs, values))


@inlined
def allows(rules: RuleTable, state: np.ndarray, action: int) -> bool:
    return _allows(rules.allows, state, (action,))


@inlined
def heuristic(rules: RuleTable, state: np.ndarray) -> float:
    return _number(rules.heuristic, state, ())


@inlined
def margin(rules: RuleTable, state: np.ndarray, player: int) -> float:
    lead = _number(rules.margin, state, ())
    return lead if state[TO_MOVE] == player else -lead


@inlined
def payoff_by_winner(rules: RuleTable, winner: int, player: int) -> float:
    if winner < 0:
        return 0.0
    return 1.0 if winner == player else -1.0 / max(1, rules.player_count - 1)


@inlined
def outcome(rules: RuleTable, state: np.ndarray, player: int) -> float:
    """The player's payoff; 0 in an unfinished game."""
    if rules.payoffs and state[IS_OVER]:
        return min(1.0, max(-1.0, _payoff(rules.payoffs, state, player)))
    return payoff_by_winner(rules, np.int8(state[WINNER]), player)
