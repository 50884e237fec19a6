"""The processor's vectors of float32, for kernels. They are read and written by address, with no checks.

LLVM's own vectoriser keeps no tile of a product in registers, and does badly on loops as short as a board.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16 if binding.get_host_cpu_features().get("avx512f") else 8
BYTES = 4 * WIDTH

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)


class _Vector(types.Type):
    pass


_vector = _Vector(f"float32x{WIDTH}")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _at(builder: Any, address: Any, kind: Any = _FLOATS) -> Any:
    return builder.inttoptr(address, kind.as_pointer())


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), vectors
    )


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation whose arguments are vectors, or numbers that stand for them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value if kind == _vector else _spread(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing_context, x: (_vector(x), _on_vectors(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing_context, x, y: (_vector(x, y), _on_vectors(emit)))


def _define(symbol: Any, instruction: str) -> None:
    operation = _binary(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=("contract",)))
    overload(symbol, inline="always")(
        lambda x, y: (lambda x, y: operation(x, y)) if _vector in (x, y) else None
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
spread = _unary(lambda builder, x: x)
square_root = _unary(lambda builder, x: _call(builder, "sqrt", x))
larger = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
smaller = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
low_bits_as_exponent = _unary(
    lambda builder, x: builder.bitcast(
        builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS([23] * WIDTH)), _FLOATS
    )
)


@intrinsic
def load(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_at(builder, values[0]), align=4)

    return _vector(types.int64), generate


@intrinsic
def store(typing_context: Any, address: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], _at(builder, values[0]), align=4)
        return context.get_dummy_value()

    return types.none(types.int64, _vector), generate


@intrinsic
def floats_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _at(builder, values[0], ir.FloatType())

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
            return _spread(builder, builder.load(_at(builder, address, ir.FloatType())))

        def vector(address: Any) -> Any:
            return builder.load(_at(builder, address), align=4)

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
                builder.load(total), _at(builder, moved(out, stride, long(row), BYTES * part)), align=4
            )
        return context.get_dummy_value()

    @intrinsic
    def product(typing_context: Any, arguments: Any) -> Any:
        return types.none(types.UniTuple(types.int64, 10)), generate

    return product
