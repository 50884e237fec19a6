"""Products of bytes on x86 processors, and the way from vectors of floats to bytes and back.

One instruction multiplies four unsigned bytes by four signed ones in each lane, and adds them up.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sparring._support.vectors import (
    BYTES,
    FEATURES,
    FLOATS,
    INTEGERS,
    VECTOR,
    WIDTH,
    call_llvm,
    emitter,
    pointer,
    repeated,
)

AVAILABLE = ("avx512bw" if WIDTH == 16 else "avx2") in FEATURES
_FUSED = ("avx512vnni" if WIDTH == 16 else "avxvnni") in FEATURES
HIGHEST_CODE = 255 if _FUSED else 127  # without VNNI, pairs of products are summed in 16 bits
TILE_ROWS, TILE_COLUMNS = 4, 2 * WIDTH
# Without VNNI, half the multiplications only widen sums. They are saved by summing SPAN groups of four bytes
# in 16 bits. The groups' first two signed bytes, or their last two, may then total this much in each sign.
SPAN, SPAN_LIMIT = 1 if _FUSED else 8, (2**15 - 1) // HIGHEST_CODE

_BYTES, _OCTETS = ir.VectorType(ir.IntType(8), WIDTH), ir.VectorType(ir.IntType(8), BYTES)
_SHORTS = ir.VectorType(ir.IntType(16), 2 * WIDTH)


def _pair_products(builder: Any, unsigned: Any, signed: Any) -> Any:
    name = "x86.avx512.pmaddubs.w.512" if WIDTH == 16 else "x86.avx2.pmadd.ub.sw"
    unsigned, signed = builder.bitcast(unsigned, _OCTETS), builder.bitcast(signed, _OCTETS)
    return call_llvm(builder, name, _SHORTS, unsigned, signed)


def _widened(builder: Any, pairs: Any) -> Any:
    name = "x86.avx512.pmaddw.d.512" if WIDTH == 16 else "x86.avx2.pmadd.wd"
    return call_llvm(builder, name, INTEGERS, pairs, _SHORTS([1] * 2 * WIDTH))


def _opaque(builder: Any, vector: Any) -> Any:
    """LLVM would reorder the additions until the sums no longer fit in registers."""
    return builder.asm(ir.FunctionType(vector.type, [vector.type]), "", "=v,0", [vector], True)


def _add_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    if _FUSED:
        return call_llvm(builder, f"x86.avx512.vpdpbusd.{8 * BYTES}", INTEGERS, total, unsigned, signed)
    return builder.add(total, _widened(builder, _pair_products(builder, unsigned, signed)))


def byte_tile(*, unsigned_left: bool, bounded: bool = False) -> Any:
    """`product((start, left, row_step, left_step, left_jump, right, right_jump, runs, length))`.

    It gives start + left @ right as floats, in two vectors for each of four rows. The sum goes over `runs`
    runs of `length` groups of four bytes. `start` holds an int32 for each column, and a run of `right` lies
    in one piece. All else are addresses, or steps in bytes: to the next row, group (step) or run (jump).

    `bounded` promises that `length` is a multiple of SPAN, and that `right` keeps to SPAN_LIMIT.
    """

    @emitter(types.UniTuple(VECTOR, 2 * TILE_ROWS)(types.UniTuple(types.int64, 9)))
    def product(builder: Any, arguments: Any) -> Any:
        start, left, row_step, left_step, left_jump, right, right_jump, runs, length = cgutils.unpack_tuple(
            builder, arguments
        )
        long = start.type

        def moved(address: Any, step: Any, times: Any) -> Any:
            return builder.add(address, builder.mul(step, times))

        def both(address: Any) -> list[Any]:
            places = (address, builder.add(address, long(BYTES)))
            return [builder.load(pointer(builder, place, INTEGERS), align=4) for place in places]

        def factors(run: Any, group: Any) -> Iterator[tuple[Any, Any]]:
            """Unsigned and signed, for each of the sums."""
            columns = both(moved(moved(right, right_jump, run), long(2 * BYTES), group))
            first = moved(moved(left, left_jump, run), left_step, group)
            for row in range(TILE_ROWS):
                four = builder.load(pointer(builder, moved(first, row_step, long(row)), ir.IntType(32)))
                rows = repeated(builder, four)
                yield from ((rows, column) if unsigned_left else (column, rows) for column in columns)

        sums = [cgutils.alloca_once_value(builder, part) for part in both(start) * TILE_ROWS]
        span = SPAN if bounded else 1
        spans = builder.udiv(length, long(span))
        with cgutils.for_range(builder, runs) as run, cgutils.for_range(builder, spans) as outer:
            if span == 1:
                for total, pair in zip(sums, factors(run.index, outer.index), strict=True):
                    builder.store(_add_products(builder, builder.load(total), *pair), total)
            else:
                shorts = [_SHORTS(None) for _ in sums]
                for inner in range(span):
                    group = moved(long(inner), long(span), outer.index)
                    shorts = [
                        _opaque(builder, builder.add(short, _pair_products(builder, *pair)))
                        for short, pair in zip(shorts, factors(run.index, group), strict=True)
                    ]
                for total, short in zip(sums, shorts, strict=True):
                    builder.store(builder.add(builder.load(total), _widened(builder, short)), total)
        return cgutils.pack_array(builder, [builder.sitofp(builder.load(total), FLOATS) for total in sums])

    return product


def _rounded(builder: Any, vector: Any) -> Any:
    """Lanes whose low byte is the nearest whole number, in two's complement."""
    total = builder.fadd(vector, FLOATS([1.5 * 2**23] * WIDTH), flags=("contract",))
    return builder.bitcast(total, INTEGERS)


@emitter(VECTOR(types.int64))
def load_bytes(builder: Any, address: Any) -> Any:
    return builder.uitofp(builder.load(pointer(builder, address, _BYTES), align=1), FLOATS)


@emitter(types.none(types.int64, VECTOR))
def store_bytes(builder: Any, address: Any, vector: Any) -> None:
    low = builder.trunc(_rounded(builder, vector), _BYTES)
    builder.store(low, pointer(builder, address, _BYTES), align=1)


@emitter(types.none(types.int64, types.UniTuple(VECTOR, 4)))
def store_interleaved(builder: Any, address: Any, vectors: Any) -> None:
    """Each lane gets a byte of each of four vectors."""
    lanes = INTEGERS(None)
    for index, vector in enumerate(cgutils.unpack_tuple(builder, vectors)):
        low = builder.and_(_rounded(builder, vector), INTEGERS([255] * WIDTH))
        lanes = builder.or_(lanes, builder.shl(low, INTEGERS([8 * index] * WIDTH)))
    builder.store(lanes, pointer(builder, address, INTEGERS), align=4)
