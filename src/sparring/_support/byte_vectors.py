"""Products of bytes on x86 processors, and the way from vectors of floats to bytes and back.

One instruction multiplies four unsigned bytes by four signed ones in each lane, and adds them up.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparring._support.vectors import BYTES, FEATURES, FLOATS, INTEGERS, VECTOR, WIDTH, pointer, repeated

AVAILABLE = ("avx512bw" if WIDTH == 16 else "avx2") in FEATURES
_FUSED = ("avx512vnni" if WIDTH == 16 else "avxvnni") in FEATURES
HIGHEST_CODE = 255 if _FUSED else 127  # without VNNI, pairs of products are summed in 16 bits
TILE_ROWS, TILE_COLUMNS = 4, 2 * WIDTH

_BYTES = ir.VectorType(ir.IntType(8), WIDTH)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), arguments)


def _add_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    if _FUSED:
        return _call(builder, f"avx512.vpdpbusd.{8 * BYTES}", INTEGERS, total, unsigned, signed)
    by_pairs, by_fours = (
        ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512")
        if WIDTH == 16
        else ("avx2.pmadd.ub.sw", "avx2.pmadd.wd")
    )
    octets, shorts = ir.VectorType(ir.IntType(8), BYTES), ir.VectorType(ir.IntType(16), 2 * WIDTH)
    pairs = _call(
        builder, by_pairs, shorts, builder.bitcast(unsigned, octets), builder.bitcast(signed, octets)
    )
    return builder.add(total, _call(builder, by_fours, INTEGERS, pairs, shorts([1] * 2 * WIDTH)))


def byte_tile(*, unsigned_left: bool) -> Any:
    """`product((start, left, row_step, left_step, left_jump, right, right_jump, runs, length))`.

    It gives start + left @ right as floats, in two vectors for each of four rows. The sum goes over `runs`
    runs of `length` groups of four bytes. `start` holds an int32 for each column, and a run of `right` lies
    in one piece. All else are addresses, or steps in bytes: to the next row, group (step) or run (jump).
    """
    result = types.UniTuple(VECTOR, 2 * TILE_ROWS)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, left, row_step, left_step, left_jump, right, right_jump, runs, length = cgutils.unpack_tuple(
            builder, values[0]
        )
        long = start.type

        def moved(address: Any, step: Any, times: Any) -> Any:
            return builder.add(address, builder.mul(step, times))

        def both(address: Any) -> list[Any]:
            places = (address, builder.add(address, long(BYTES)))
            return [builder.load(pointer(builder, place, INTEGERS), align=4) for place in places]

        sums = [[cgutils.alloca_once_value(builder, part) for part in both(start)] for _ in range(TILE_ROWS)]
        with cgutils.for_range(builder, runs) as run, cgutils.for_range(builder, length) as group:
            columns = both(moved(moved(right, right_jump, run.index), long(2 * BYTES), group.index))
            first = moved(moved(left, left_jump, run.index), left_step, group.index)
            for row, totals in enumerate(sums):
                four = builder.load(pointer(builder, moved(first, row_step, long(row)), ir.IntType(32)))
                for total, column in zip(totals, columns, strict=True):
                    factors = (repeated(builder, four), column)[:: 1 if unsigned_left else -1]
                    builder.store(_add_products(builder, builder.load(total), *factors), total)
        floats = [builder.sitofp(builder.load(total), FLOATS) for totals in sums for total in totals]
        return context.make_tuple(builder, result, floats)

    @intrinsic
    def product(typing_context: Any, arguments: Any) -> Any:
        return result(types.UniTuple(types.int64, 9)), generate

    return product


def _rounded(builder: Any, vector: Any) -> Any:
    """Lanes whose low byte is the nearest whole number, in two's complement."""
    total = builder.fadd(vector, FLOATS([1.5 * 2**23] * WIDTH), flags=("contract",))
    return builder.bitcast(total, INTEGERS)


@intrinsic
def load_bytes(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.uitofp(builder.load(pointer(builder, values[0], _BYTES), align=1), FLOATS)

    return VECTOR(types.int64), generate


@intrinsic
def store_bytes(typing_context: Any, address: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low = builder.trunc(_rounded(builder, values[1]), _BYTES)
        builder.store(low, pointer(builder, values[0], _BYTES), align=1)
        return context.get_dummy_value()

    return types.none(types.int64, VECTOR), generate


@intrinsic
def store_interleaved(typing_context: Any, address: Any, vectors: Any) -> Any:
    """Each lane gets a byte of each of four vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = INTEGERS(None)
        for index, vector in enumerate(cgutils.unpack_tuple(builder, values[1])):
            low = builder.and_(_rounded(builder, vector), INTEGERS([255] * WIDTH))
            lanes = builder.or_(lanes, builder.shl(low, INTEGERS([8 * index] * WIDTH)))
        builder.store(lanes, pointer(builder, values[0], INTEGERS), align=4)
        return context.get_dummy_value()

    return types.none(types.int64, types.UniTuple(VECTOR, 4)), generate
