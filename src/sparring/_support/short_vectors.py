"""Vectors of 16-bit integers, for kernels. They are read and written by address, with no checks.

They name no instruction but WebAssembly's dot product: LLVM splits each into the machine's registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from sparring._support.vectors import IS_FOR_WASM, dot_of_shorts, emitter, pointer

SHORT_COUNT = 128  # numbers in a vector of shorts
SUM_COUNT = 16  # numbers in a vector of 32-bit sums
MASK_COUNT = 64  # floats that one mask covers

_SHORTS = ir.VectorType(ir.IntType(16), SHORT_COUNT)
_SUMS = ir.VectorType(ir.IntType(32), SUM_COUNT)


class _Vector(types.Type):
    pass


SHORTS, SUMS = _Vector("shorts"), _Vector("sums")
register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _SHORTS if kind == SHORTS else _SUMS)
)


def _lanes(numbers: Any) -> Any:
    return ir.VectorType(ir.IntType(32), len(numbers))(list(numbers))


def _repeated(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _lanes([0] * count))


def _widened(builder: Any, shorts: Any) -> Any:
    return builder.sext(shorts, ir.VectorType(ir.IntType(32), shorts.type.count))


def _clipped(builder: Any, vector: Any, ceiling: Any) -> Any:
    zeros, ceilings = vector.type(None), _repeated(builder, ceiling, vector.type.count)
    vector = builder.select(builder.icmp_signed(">", vector, zeros), vector, zeros)
    return builder.select(builder.icmp_signed("<", vector, ceilings), vector, ceilings)


@emitter(SHORTS(types.int64))
def load_shorts(builder: Any, address: Any) -> Any:
    return builder.load(pointer(builder, address, _SHORTS), align=2)


@emitter(types.none(types.int64, SHORTS))
def store_shorts(builder: Any, address: Any, shorts: Any) -> None:
    builder.store(shorts, pointer(builder, address, _SHORTS), align=2)


@emitter(SHORTS(SHORTS, SHORTS, types.int16))
def add_multiple(builder: Any, total: Any, shorts: Any, factor: Any) -> Any:
    """total + shorts * factor, which wraps round."""
    return builder.add(total, builder.mul(shorts, _repeated(builder, factor, SHORT_COUNT)))


@emitter(SHORTS(SHORTS, types.int16))
def clip_shorts(builder: Any, shorts: Any, ceiling: Any) -> Any:
    """Clip each to 0..ceiling."""
    return _clipped(builder, shorts, ceiling)


@emitter(SHORTS(SHORTS, types.int64, types.int32))
def clip_sum(builder: Any, shorts: Any, address: Any, ceiling: Any) -> Any:
    """The shorts plus the 32-bit numbers at an address, clipped to 0..ceiling."""
    widened = _widened(builder, shorts)
    total = builder.add(widened, builder.load(pointer(builder, address, widened.type), align=4))
    return builder.trunc(_clipped(builder, total, ceiling), _SHORTS)


@emitter(SHORTS(SHORTS, types.int16))
def high_square(builder: Any, shorts: Any, factor: Any) -> Any:
    """(shorts * factor) ** 2 >> 16."""
    widened = _widened(builder, builder.mul(shorts, _repeated(builder, factor, SHORT_COUNT)))
    return builder.trunc(builder.lshr(builder.mul(widened, widened), _lanes([16] * SHORT_COUNT)), _SHORTS)


@emitter(SUMS())
def no_sums(builder: Any) -> Any:
    return _SUMS(None)


@emitter(SUMS(SUMS, types.int64, types.int64))
def add_pair_products(builder: Any, sums: Any, pair: Any, weights: Any) -> Any:
    """sums + weights @ pair, from the addresses of two shorts and of (SUM_COUNT, 2) of them."""
    kind = ir.VectorType(ir.IntType(16), 2 * SUM_COUNT)
    both = builder.load(pointer(builder, pair, ir.IntType(32)))
    if IS_FOR_WASM:
        eight = ir.VectorType(ir.IntType(16), 8)
        pairs, places = builder.bitcast(_repeated(builder, both, 4), eight), range(0, 4 * SUM_COUNT, 16)
        own = (builder.load(pointer(builder, builder.add(weights, weights.type(at)), eight)) for at in places)
        parts = [dot_of_shorts(builder, pairs, part) for part in own]
        halves = [builder.shuffle_vector(*parts[first : first + 2], _lanes(range(8))) for first in (0, 2)]
        return builder.add(sums, builder.shuffle_vector(*halves, _lanes(range(SUM_COUNT))))
    left = _widened(builder, builder.bitcast(_repeated(builder, both, SUM_COUNT), kind))
    products = builder.mul(left, _widened(builder, builder.load(pointer(builder, weights, kind), align=2)))
    even, odd = (
        builder.shuffle_vector(products, products, _lanes(range(first, kind.count, 2))) for first in (0, 1)
    )
    return builder.add(sums, builder.add(even, odd))


@emitter(SUMS(SUMS, SUMS))
def add_sums(builder: Any, first: Any, second: Any) -> Any:
    return builder.add(first, second)


@emitter(types.none(types.int64, SUMS))
def store_as_floats(builder: Any, address: Any, sums: Any) -> None:
    kind = ir.VectorType(ir.FloatType(), SUM_COUNT)
    builder.store(builder.sitofp(sums, kind), pointer(builder, address, kind), align=4)


@emitter(types.uint64(types.int64, types.int64))
def differences(builder: Any, first: Any, second: Any) -> Any:
    """A bit for each of MASK_COUNT floats at two addresses, set where they differ."""
    kind = ir.VectorType(ir.FloatType(), MASK_COUNT)
    left, right = (builder.load(pointer(builder, address, kind), align=4) for address in (first, second))
    return builder.bitcast(builder.fcmp_unordered("!=", left, right), ir.IntType(MASK_COUNT))


@emitter(types.int64(types.uint64))
def lowest_bit(builder: Any, mask: Any) -> Any:
    """The place of the lowest set bit. The mask must not be 0."""
    return builder.cttz(mask, ir.IntType(1)(1))
