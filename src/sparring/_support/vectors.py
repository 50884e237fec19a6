"""The processor's vectors of float32, for kernels. They are read and written by address, with no checks.

LLVM's own vectoriser keeps no tile of a product in registers, and does badly on loops as short as a board.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, overload, register_model

_TARGET = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
FEATURES = {name[1:] for name in _TARGET.split(",") if name.startswith("+")}  # that Numba compiles for
WIDTH = 16 if "avx512f" in FEATURES else 8
BYTES = 4 * WIDTH

FLOATS, INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)


class _Vector(types.Type):
    pass


VECTOR = _Vector(f"float32x{WIDTH}")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))


def aligned(shape: tuple[int, ...], kind: Any = np.float32) -> np.ndarray:
    """An empty array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(kind).reshape(shape)


def pointer(builder: Any, address: Any, kind: Any = FLOATS) -> Any:
    return builder.inttoptr(address, kind.as_pointer())


def repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(
        ir.VectorType(number.type, WIDTH)(ir.Undefined), number, cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, first, INTEGERS(None))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(FLOATS, [FLOATS] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), vectors
    )


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation whose arguments are vectors, or numbers that stand for them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value if kind == VECTOR else repeated(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing_context, x: (VECTOR(x), _on_vectors(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing_context, x, y: (VECTOR(x, y), _on_vectors(emit)))


def _define(symbol: Any, instruction: str) -> None:
    operation = _binary(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=("contract",)))
    overload(symbol, inline="always")(
        lambda x, y: (lambda x, y: operation(x, y)) if VECTOR in (x, y) else None
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
spread = _unary(lambda builder, x: x)
square_root = _unary(lambda builder, x: _call(builder, "sqrt", x))
larger = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
smaller = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
if_positive = _binary(
    lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, FLOATS(None)), y, FLOATS(None))
)
low_bits_as_exponent = _unary(
    lambda builder, x: builder.bitcast(
        builder.shl(builder.bitcast(x, INTEGERS), INTEGERS([23] * WIDTH)), FLOATS
    )
)


@intrinsic
def highest(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(ir.FloatType(), [FLOATS]), f"llvm.vector.reduce.fmax.v{WIDTH}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, name), values, fastmath=("nnan",)
        )

    return types.float32(VECTOR), generate


@intrinsic
def address(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, ir.IntType(64))

    return types.int64(array), generate


@intrinsic
def load(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(pointer(builder, values[0]), align=4)

    return VECTOR(types.int64), generate


@intrinsic
def store(typing_context: Any, address: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], pointer(builder, values[0]), align=4)
        return context.get_dummy_value()

    return types.none(types.int64, VECTOR), generate


@intrinsic
def floats_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pointer(builder, values[0], ir.FloatType())

    return types.CPointer(types.float32)(types.int64), generate


def tile_product(rows: int, vectors: int) -> Any:
    """`product((out, bias, added, stride, left, row_step, depth_step, right, right_stride, depth))`.

    It sets a tile of `out` to bias + added + left @ right, and holds the sums in registers. All are
    addresses or steps in bytes; `added` has the stride of `out`, and `bias` a number for each row.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out, bias, added, stride, left, row_step, depth_step, right, right_stride, depth = (
            cgutils.unpack_tuple(builder, values[0])
        )
        long = depth.type

        def moved(address: Any, step: Any, times: Any, extra: int = 0) -> Any:
            return builder.add(builder.add(address, builder.mul(step, times)), long(extra))

        def number(address: Any) -> Any:
            return repeated(builder, builder.load(pointer(builder, address, ir.FloatType())))

        def vector(address: Any) -> Any:
            return builder.load(pointer(builder, address), align=4)

        sums = {}
        for row in range(rows):
            start = number(builder.add(bias, long(4 * row)))
            for part in range(vectors):
                total = builder.fadd(start, vector(moved(added, stride, long(row), BYTES * part)))
                sums[row, part] = cgutils.alloca_once_value(builder, total)
        with cgutils.for_range(builder, depth) as loop:
            parts = [vector(moved(right, right_stride, loop.index, BYTES * part)) for part in range(vectors)]
            for row in range(rows):
                factor = number(moved(moved(left, row_step, long(row)), depth_step, loop.index))
                for part, other in enumerate(parts):
                    total = _call(builder, "fmuladd", factor, other, builder.load(sums[row, part]))
                    builder.store(total, sums[row, part])
        for (row, part), total in sums.items():
            builder.store(
                builder.load(total), pointer(builder, moved(out, stride, long(row), BYTES * part)), align=4
            )
        return context.get_dummy_value()

    @intrinsic
    def product(typing_context: Any, arguments: Any) -> Any:
        return types.none(types.UniTuple(types.int64, 10)), generate

    return product
