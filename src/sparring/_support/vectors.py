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

from sparring._support.wasm.parts import IS_FOR_WASM

_TARGET = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
FEATURES = {name[1:] for name in _TARGET.split(",") if name.startswith("+")}  # that Numba compiles for
WIDTH = 4 if IS_FOR_WASM else 16 if "avx512f" in FEATURES else 8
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


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments, **flags)


def dot_of_shorts(builder: Any, left: Any, right: Any) -> Any:
    """WebAssembly's own: of two vectors of 8 shorts, the 4 sums of neighbouring products."""
    kind = ir.FunctionType(INTEGERS, [left.type, right.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "dot_of_shorts"), [left, right])


def emitter(signature: Any) -> Callable[[Any], Any]:
    """Makes `emit(builder, *arguments)`, which writes LLVM code, a function for kernels to call."""

    def decorate(emit: Any) -> Any:
        def generate(context: Any, builder: Any, actual: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[0]), actual.args[0], signature.args, strict=True)
            result = emit(builder, *(context.cast(builder, value, old, new) for value, old, new in given))
            return context.get_dummy_value() if result is None else result

        def typed(typing_context: Any, *arguments: Any) -> Any:
            return signature.return_type(types.StarArgTuple(arguments)), generate

        typed.__name__, typed.__module__ = emit.__name__, emit.__module__  # the cache follows the module
        return intrinsic(typed)

    return decorate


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
square_root = _unary(lambda builder, x: call_llvm(builder, f"sqrt.v{WIDTH}f32", FLOATS, x))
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


@emitter(types.float32(VECTOR))
def highest(builder: Any, vector: Any) -> Any:
    return call_llvm(builder, f"vector.reduce.fmax.v{WIDTH}f32", ir.FloatType(), vector, fastmath=("nnan",))


@emitter(types.float32(VECTOR))
def total(builder: Any, vector: Any) -> Any:
    kind = ir.FloatType()
    return call_llvm(builder, f"vector.reduce.fadd.v{WIDTH}f32", kind, kind(0), vector, fastmath=("reassoc",))


@intrinsic
def address(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, ir.IntType(64))

    return types.int64(array), generate


@emitter(VECTOR(types.int64))
def load(builder: Any, address: Any) -> Any:
    return builder.load(pointer(builder, address), align=4)


@emitter(types.none(types.int64, VECTOR))
def store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, pointer(builder, address), align=4)


@emitter(types.CPointer(types.float32)(types.int64))
def floats_at(builder: Any, address: Any) -> Any:
    return pointer(builder, address, ir.FloatType())


def tile_product(rows: int, vectors: int) -> Any:
    """`product((out, bias, added, stride, left, row_step, depth_step, right, right_stride, depth))`.

    It sets a tile of `out` to bias + added + left @ right, and holds the sums in registers. All are
    addresses or steps in bytes; `added` has the stride of `out`, and `bias` a number for each row.
    """

    @emitter(types.none(types.UniTuple(types.int64, 10)))
    def product(builder: Any, arguments: Any) -> None:
        out, bias, added, stride, left, row_step, depth_step, right, right_stride, depth = (
            cgutils.unpack_tuple(builder, arguments)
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
                    total = builder.load(sums[row, part])
                    total = call_llvm(builder, f"fmuladd.v{WIDTH}f32", FLOATS, factor, other, total)
                    builder.store(total, sums[row, part])
        for (row, part), total in sums.items():
            builder.store(
                builder.load(total), pointer(builder, moved(out, stride, long(row), BYTES * part)), align=4
            )

    return product
