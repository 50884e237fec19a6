"""A row of a table of patterns as one vector: of 16-bit integers in play, and of floats in learning."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from sparring._support.vectors import call_llvm, emitter, pointer
from sparring.networks._models.patterns import RESTING_SUM, ROW_WIDTH

ROW_ONE = 1024  # stands for 1 in a row
ACTIVATION_ONE = 4096
SHORT_ROW_BYTES, FLOAT_ROW_BYTES = 2 * ROW_WIDTH, 4 * ROW_WIDTH

_SHORTS, _INTEGERS, _FLOATS = (
    ir.VectorType(kind, ROW_WIDTH) for kind in (ir.IntType(16), ir.IntType(32), ir.FloatType())
)


class _Row(types.Type):
    def __init__(self, kind: Any) -> None:
        super().__init__(f"row of {kind.element}")
        self.kind = kind


SHORTS, INTEGERS, FLOATS = _Row(_SHORTS), _Row(_INTEGERS), _Row(_FLOATS)
register_model(_Row)(lambda manager, row: models.PrimitiveModel(manager, row, row.kind))


def _all(kind: Any, number: float) -> Any:
    return kind([number] * ROW_WIDTH)


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(pointer(builder, address, kind), align=2)


def _store(builder: Any, address: Any, row: Any) -> None:
    builder.store(row, pointer(builder, address, row.type), align=2)


@emitter(SHORTS())
def resting_shorts(builder: Any) -> Any:
    return _all(_SHORTS, round(RESTING_SUM * ROW_ONE))


@emitter(SHORTS(SHORTS, types.int64))
def add_shorts_at(builder: Any, sums: Any, address: Any) -> Any:
    """The sums stop at the ends of their range, far beyond where they are clipped."""
    return call_llvm(builder, f"sadd.sat.v{ROW_WIDTH}i16", _SHORTS, sums, _load(builder, address, _SHORTS))


@emitter(INTEGERS(INTEGERS, types.int64, SHORTS))
def replace_activations(builder: Any, totals: Any, address: Any, sums: Any) -> Any:
    """Put the sums' activations at the address. Returns the totals, changed by as much as they did."""
    for name, bound in (("smax", 0), ("smin", ROW_ONE)):
        sums = call_llvm(builder, f"{name}.v{ROW_WIDTH}i16", _SHORTS, sums, _all(_SHORTS, bound))
    stretched = builder.zext(builder.shl(sums, _all(_SHORTS, 4)), _INTEGERS)
    squares = builder.trunc(builder.lshr(builder.mul(stretched, stretched), _all(_INTEGERS, 16)), _SHORTS)
    new = builder.sub(squares, _all(_SHORTS, round(RESTING_SUM**2 * ACTIVATION_ONE)))
    change = builder.sub(new, _load(builder, address, _SHORTS))
    _store(builder, address, new)
    return builder.add(totals, builder.sext(change, _INTEGERS))


@emitter(INTEGERS(types.int64))
def load_totals(builder: Any, address: Any) -> Any:
    return _load(builder, address, _INTEGERS)


@emitter(types.none(types.int64, types.int64, INTEGERS))
def store_totals(builder: Any, address: Any, address_of_floats: Any, totals: Any) -> None:
    _store(builder, address, totals)
    _store(builder, address_of_floats, builder.sitofp(totals, _FLOATS))


@emitter(types.int32(types.int64, types.int64))
def product_of_shorts(builder: Any, first: Any, second: Any) -> Any:
    left, right = (builder.sext(_load(builder, address, _SHORTS), _INTEGERS) for address in (first, second))
    return call_llvm(builder, f"vector.reduce.add.v{ROW_WIDTH}i32", ir.IntType(32), builder.mul(left, right))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


@emitter(FLOATS(types.float32))
def row_of(builder: Any, number: Any) -> Any:
    return _spread(builder, number)


@emitter(FLOATS(types.int64))
def load_row(builder: Any, address: Any) -> Any:
    return _load(builder, address, _FLOATS)


@emitter(types.none(types.int64, FLOATS))
def store_row(builder: Any, address: Any, row: Any) -> None:
    _store(builder, address, row)


@emitter(FLOATS(FLOATS, FLOATS, types.float32))
def add_row(builder: Any, total: Any, row: Any, factor: Any) -> Any:
    """total + row * factor."""
    return call_llvm(builder, f"fmuladd.v{ROW_WIDTH}f32", _FLOATS, row, _spread(builder, factor), total)


@emitter(types.float32(FLOATS, FLOATS))
def product_of_rows(builder: Any, first: Any, second: Any) -> Any:
    kind = ir.FloatType()
    products = builder.fmul(first, second)
    return call_llvm(
        builder, f"vector.reduce.fadd.v{ROW_WIDTH}f32", kind, kind(0), products, fastmath=("reassoc",)
    )


@emitter(FLOATS(FLOATS))
def activated(builder: Any, sums: Any) -> Any:
    zeros, ones = _FLOATS(None), _all(_FLOATS, 1.0)
    sums = builder.select(builder.fcmp_ordered("<", sums, zeros), zeros, sums)
    sums = builder.select(builder.fcmp_ordered(">", sums, ones), ones, sums)
    return builder.fsub(builder.fmul(sums, sums), _all(_FLOATS, RESTING_SUM**2))


@emitter(FLOATS(FLOATS, FLOATS))
def back_through_activation(builder: Any, sums: Any, given: Any) -> Any:
    is_inside = builder.and_(
        builder.fcmp_ordered(">", sums, _FLOATS(None)), builder.fcmp_ordered("<", sums, _all(_FLOATS, 1.0))
    )
    return builder.select(is_inside, builder.fmul(builder.fadd(sums, sums), given), _FLOATS(None))
