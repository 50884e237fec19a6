"""Products of bytes, and the way from vectors of floats to bytes and back.

One instruction multiplies four unsigned bytes by four signed ones in each lane, and adds them up.
x86 and ARM processors have such instructions. Any other gets a portable form, which is no faster than floats.
"""

from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from sparring._support.vectors import (
    BYTES,
    FEATURES,
    FLOATS,
    INTEGERS,
    IS_FOR_WASM,
    VECTOR,
    WIDTH,
    call_llvm,
    dot_of_shorts,
    emitter,
    pointer,
    repeated,
)


def _has_arm_dot_products() -> bool:
    """The list of features omits them, so LLVM is asked what it makes of a dot product here."""
    if not llvm.get_process_triple().startswith(("aarch64", "arm64")):
        return False
    probe = """
    declare i32 @llvm.vector.reduce.add.v16i32(<16 x i32>)
    define i32 @probe(<16 x i8> %bytes, <16 x i8> %others) {
      %left = sext <16 x i8> %bytes to <16 x i32>
      %right = sext <16 x i8> %others to <16 x i32>
      %products = mul <16 x i32> %left, %right
      %sum = call i32 @llvm.vector.reduce.add.v16i32(<16 x i32> %products)
      ret i32 %sum
    }"""
    machine = cpu_target.target_context.codegen()._tm  # noqa: SLF001
    return "sdot" in machine.emit_assembly(llvm.parse_assembly(probe))


def _byte_products() -> str:
    if IS_FOR_WASM:
        return "wasm"
    if ("avx512bw" if WIDTH == 16 else "avx2") in FEATURES:
        return "vnni" if ("avx512vnni" if WIDTH == 16 else "avxvnni") in FEATURES else "pairs"
    return "neon" if _has_arm_dot_products() else "portable"


BYTE_PRODUCTS = _byte_products()
IS_FAST = BYTE_PRODUCTS != "portable"
# Without VNNI, x86 sums pairs of products in 16 bits. NEON takes both bytes as signed.
HIGHEST_CODE = 127 if BYTE_PRODUCTS in ("pairs", "neon") else 255
TILE_ROWS, TILE_COLUMNS = 4, 2 * WIDTH
# Without VNNI, half the multiplications only widen sums. They are saved by summing SPAN groups of four bytes
# in 16 bits. The groups' first two signed bytes, or their last two, may then total this much in each sign.
SPAN, SPAN_LIMIT = 8 if BYTE_PRODUCTS == "pairs" else 1, (2**15 - 1) // HIGHEST_CODE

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


def _lanes(builder: Any, numbers: range, first: Any, second: Any = None) -> Any:
    """These lanes of a vector, or of two side by side."""
    places = ir.VectorType(ir.IntType(32), len(numbers))(list(numbers))
    return builder.shuffle_vector(first, first if second is None else second, places)


def _add_neon_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """A vector is two of NEON's registers."""
    sixteen_bytes, halves = ir.VectorType(ir.IntType(8), 16), []
    for half in (range(4), range(4, 8)):
        sums = _lanes(builder, half, total)
        factors = [builder.bitcast(_lanes(builder, half, own), sixteen_bytes) for own in (unsigned, signed)]
        halves.append(call_llvm(builder, "aarch64.neon.sdot.v4i32.v16i8", sums.type, sums, *factors))
    return _lanes(builder, range(8), *halves)


def _add_wasm_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """It multiplies only shorts, so the even bytes go first, and then the odd ones."""
    left, right, eight = (
        builder.bitcast(unsigned, _SHORTS),
        builder.bitcast(signed, _SHORTS),
        _SHORTS([8] * 8),
    )
    for own, other in ((builder.shl(left, eight), builder.shl(right, eight)), (left, right)):
        total = builder.add(
            total, dot_of_shorts(builder, builder.lshr(own, eight), builder.ashr(other, eight))
        )
    return total


def _add_portable_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    for place in range(4):
        to_top, to_bottom = INTEGERS([24 - 8 * place] * WIDTH), INTEGERS([24] * WIDTH)
        left = builder.lshr(builder.shl(unsigned, to_top), to_bottom)
        right = builder.ashr(builder.shl(signed, to_top), to_bottom)
        total = builder.add(total, builder.mul(left, right))
    return total


def _add_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    if BYTE_PRODUCTS == "vnni":
        return call_llvm(builder, f"x86.avx512.vpdpbusd.{8 * BYTES}", INTEGERS, total, unsigned, signed)
    if BYTE_PRODUCTS == "pairs":
        return builder.add(total, _widened(builder, _pair_products(builder, unsigned, signed)))
    if BYTE_PRODUCTS == "neon":
        return _add_neon_products(builder, total, unsigned, signed)
    if BYTE_PRODUCTS == "wasm":
        return _add_wasm_products(builder, total, unsigned, signed)
    return _add_portable_products(builder, total, unsigned, signed)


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
