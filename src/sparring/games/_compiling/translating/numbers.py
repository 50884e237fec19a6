"""The layer of arithmetic. Python and NumPy give the type of each result, and its range is checked."""

import functools
import operator
import warnings
from typing import Any

import numpy as np

from sparring.games._compiling.model.inference import MOST_WORDS
from sparring.games._compiling.model.kinds import INT, INTEGER_TYPES, NUMBER_TYPES, REAL_TYPES, Number
from sparring.games._compiling.model.words import is_unsigned
from sparring.games._compiling.translating.code import Operand
from sparring.games._compiling.translating.flow import Value, static
from sparring.games._compiling.translating.memory import Memory

COMPARISONS = {"eq": "eq", "ne": "ne", "lt": "slt", "le": "sle", "gt": "sgt", "ge": "sge"}
_REAL_COMPARISONS = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge"}
_BITWISE = {"and_": "and", "or_": "or", "xor": "xor"}
_REAL = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_BIT_COUNTS = {"ctpop": "call i{0} @llvm.ctpop.i{0}(i{0} {1})"}
_BIT_COUNTS["ctlz"] = "$z = call i{0} @llvm.ctlz.i{0}(i{0} {1}, i1 false); sub i{0} {0}, $z"
_BOOLS = (bool, np.bool_)
_GROWS = "a number grows very large here", "keep it small"
_OVERFLOWS = "a number outgrows its type here", "use Python's own numbers, by `int()`"


@functools.cache
def _result_type(name: str, *classes: Any) -> type | None:
    examples = [cls(1) if cls in NUMBER_TYPES else next(iter(cls), 1) for cls in classes]
    try:
        with warnings.catch_warnings(action="ignore"):
            cls = type(getattr(operator, name)(*examples))
    except (TypeError, ArithmeticError, ValueError):
        return None
    return cls if cls in NUMBER_TYPES else None


class Numbers(Memory):
    wraps: bool  # NumPy's uint64 wraps round, as a hash in such a field is meant to
    wide_divisions: set[int]

    def is_number(self, value: Value) -> bool:
        is_plain = not value.is_static or isinstance(value.kind.value, int | float | np.generic)
        return is_plain and isinstance(self.inference.lowered(value.kind), Number)

    def _bits(self, *values: Value) -> int:
        """Enough for each of them with a sign."""
        numbers: Any = [self.inference.lowered(value.kind) for value in values]
        return max(128 if is_unsigned(x) and x.cls().itemsize == 8 else 64 * x.size for x in numbers)

    def integer(self, value: Value, bits: int) -> Operand:
        if value.is_static:
            return int(value.kind.value)
        if bits == 64:
            return value.words[0]
        extend = "zext" if is_unsigned(value.kind) else "sext"
        total = self.code.emit("{0} i64 {1} to i{2}", extend, value.words[-1], bits)
        for word in value.words[-2::-1]:
            template = "$a = shl i{0} {1}, 64; $b = zext i64 {2} to i{0}; or i{0} $a, $b"
            total = self.code.emit(template, bits, total, word)
        return total

    def _from_integer(self, number: Operand, bits: int, kind: Number, is_checked: bool = True) -> Value:
        if kind.cls in _BOOLS:
            return self.boolean("$c = icmp ne i{0} {1}, 0", bits, number, cls=kind.cls)
        width = 8 * kind.cls().itemsize if kind.cls in INTEGER_TYPES else 64 * kind.size
        if width < bits:
            extend = "zext" if is_unsigned(kind) else "sext"
            template = "$a = trunc i{0} {1} to i{2}; {3} i{2} $a to i{0}"
            narrow = self.code.emit(template, bits, number, width, extend)
            if is_checked:
                self.stop_if("icmp ne i{0} {1}, {2}", bits, number, narrow, place=_OVERFLOWS)
            number = narrow
        if bits == 64:
            return Value(kind, (number,))
        template = "$a = lshr i{0} {1}, {2}; trunc i{0} $a to i64"
        return Value(kind, tuple(self.code.emit(template, bits, number, 64 * n) for n in range(kind.size)))

    def real(self, value: Value) -> Operand:
        if value.cls in REAL_TYPES:
            return self.code.emit("bitcast i64 {0} to double", self.lower(value).words[0])
        word = self.convert(value, int, 1).words[0]
        self.stop_if("$a = add i64 {0}, {1}; icmp ugt i64 $a, {2}", word, 2**53, 2**54)  # it would be rounded
        return self.code.emit("sitofp i64 {0} to double", word)

    def _from_real(self, number: Operand, cls: type) -> Value:
        if cls is np.float32:
            rounded = self.code.emit("$a = fptrunc double {0} to float; fpext float $a to double", number)
            self._stop_if_infinite(rounded, number)
            number = rounded
        return Value(Number(cls), (self.code.emit("bitcast double {0} to i64", number),))

    def _stop_if_infinite(self, result: Operand, *operands: Operand) -> None:
        """Unless an operand was."""
        is_finite = "$z = fsub double {0}, {0}; $c = fcmp oeq double $z, 0.0"
        is_new = self.code.emit(f"{is_finite}; xor i1 $c, true", result)
        for operand in operands:
            is_new = self.code.emit(f"{is_finite}; and i1 $c, {{1}}", operand, is_new)
        self.code.fail(self.place(), is_new)

    def convert(self, value: Value, cls: type, size: int | None = None) -> Value:
        """As `cls(value)`, but a whole number must fit."""
        source: Any = self.inference.lowered(value.kind)
        if source.cls is cls and size in (None, source.size):
            return self.lower(value)
        if cls in REAL_TYPES:
            return self._from_real(self.real(value), cls)
        if source.cls in REAL_TYPES:
            number = self.real(value)
            if cls in _BOOLS:
                return self.boolean("$c = fcmp une double {0}, 0.0", number, cls=cls)
            self.stop_if("$a = call double @llvm.fabs.f64(double {0}); fcmp uge double $a, 9.0e18", number)
            value = Value(INT, (self.code.emit("fptosi double {0} to i64", number),))
        bits = self._bits(value)
        kind = Number(cls, size or (bits // 64 if cls is int else 1))
        bits = max(bits, self._bits(Value(kind)))
        return self._from_integer(self.integer(value, bits), bits, kind)

    def arithmetic(self, name: str, *operands: Value) -> Value | None:
        """`name` is that of a function of `operator`. None where Python must be asked."""
        classes = [operand.cls for operand in operands]
        if (cls := _result_type(name, *classes)) is None:
            return None
        if name == "invert":
            mask = True if cls is np.bool_ else np.iinfo(cls).max if is_unsigned(Number(cls)) else -1
            return self.arithmetic("xor", operands[0], static(cls(mask)))
        if name in ("neg", "pos"):
            return self.arithmetic("mul", operands[0], static(-1 if name == "neg" else 1))
        left, right = operands
        if name == "pow" and cls not in REAL_TYPES and right.kind == static(2).kind:
            return self.arithmetic("mul", left, left)
        if cls in REAL_TYPES or not REAL_TYPES.isdisjoint(classes):
            return self._real_arithmetic(name, left, right, cls)
        if name in COMPARISONS:
            bits = self._bits(left, right)
            terms = self.integer(left, bits), self.integer(right, bits)
            return self.boolean("$c = icmp {0} i{1} {2}, {3}", COMPARISONS[name], bits, *terms, cls=cls)
        if cls in INTEGER_TYPES:  # NumPy refuses one of Python's numbers that its type cannot hold
            left, right = self.convert(left, cls), self.convert(right, cls)
        return None if name == "pow" else self._integer_arithmetic(name, left, right, cls)

    def _real_arithmetic(self, name: str, left: Value, right: Value, cls: type) -> Value | None:
        common = _result_type("add", left.cls, right.cls)
        terms = [self.real(self.convert(x, common) if common is np.float32 else x) for x in (left, right)]
        if name in COMPARISONS:
            return self.boolean("$c = fcmp {0} double {1}, {2}", _REAL_COMPARISONS[name], *terms, cls=cls)
        if name == "pow" and cls is not np.float32:
            result = self.code.emit("call double @pow(double {0}, double {1}) nobuiltin", *terms)
        elif name in _REAL:
            result = self.code.emit("{0} double {1}, {2}", _REAL[name], *terms)
        else:
            return None
        if name == "truediv":
            self.stop_if("fcmp oeq double {0}, 0.0", terms[1])
        if name == "pow" or cls is not float:
            self._stop_if_infinite(result, *terms)
        return self._from_real(result, cls)

    def _integer_arithmetic(self, name: str, left: Value, right: Value, cls: type) -> Value:
        bits, emit = self._bits(left, right), self.code.emit
        is_checked = not getattr(self.frame.function, "is_unchecked", False)
        is_checked &= not (self.wraps and cls in INTEGER_TYPES and self._bits(Value(Number(cls))) > 64)
        overflow: tuple[Any, ...] = _OVERFLOWS
        if cls is int and is_checked and name in ("add", "sub", "mul", "lshift"):
            lesson = "wider", self.site
            bits = max(bits, 64 * min(MOST_WORDS, (1 + (name == "lshift")) << self.lessons.facts[lesson]))
            overflow = *_GROWS, lesson if bits < 64 * MOST_WORDS else None
        size = bits // 64 if cls is int else 1
        a, b = self.integer(left, bits), self.integer(right, bits)
        result: Operand
        if name in _BITWISE or (name in ("add", "sub", "mul") and not is_checked):
            result = emit("{0} i{1} {2}, {3}", _BITWISE.get(name, name), bits, a, b)
            if name == "and_" and any(x.is_static and 0 <= x.kind.value < 2**63 for x in (left, right)):
                size, is_checked = 1, False
        elif name in ("add", "sub", "mul"):
            template = "call {{i{1}, i1}} @llvm.s{0}.with.overflow.i{1}(i{1} {2}, i{1} {3})"
            pair = emit(template, name, bits, a, b)
            self.stop_if("extractvalue {{i{0}, i1}} {1}, 1", bits, pair, place=overflow)
            result = emit("extractvalue {{i{0}, i1}} {1}, 0", bits, pair)
        elif name == "rshift":
            self.stop_if("icmp slt i{0} {1}, 0", bits, b)
            template = "$c = icmp ult i{0} {2}, {0}; $n = select i1 $c, i{0} {2}, i{0} {3}; ashr i{0} {1}, $n"
            result = emit(template, bits, a, b, bits - 1)
        elif name == "lshift":
            self.stop_if("icmp uge i{0} {1}, {2}", bits, b, bits if cls is int else 64, place=overflow)
            result = emit("shl i{0} {1}, {2}", bits, a, b)
            is_checked &= cls is int  # NumPy drops the bits that do not fit
            if is_checked:
                template = "$a = ashr i{0} {1}, {2}; icmp ne i{0} $a, {3}"
                self.stop_if(template, bits, result, b, a, place=overflow)
        else:
            result = self._divided(name, bits, a, b)
            size = self._bits(right) // 64 if name == "mod" and cls is int else size
        return self._from_integer(result, bits, Number(cls, size), is_checked)

    def _divided(self, name: str, bits: int, a: Operand, b: Operand) -> Operand:
        """The machine rounds towards 0, and Python downwards."""
        self.stop_if("icmp eq i{0} {1}, 0", bits, b)
        overflows = "$m = icmp eq i{0} {2}, -1; $l = icmp eq i{0} {1}, {3}; and i1 $m, $l"
        self.stop_if(overflows, bits, a, b, -(2 ** (bits - 1)))
        if bits > 64:
            self.wide_divisions.add(bits)
        quotient = "sdiv i64 {1}, {2}" if bits == 64 else "call i{0} @divide{0}(i{0} {1}, i{0} {2})"
        is_off = (
            f"$q = {quotient}; $p = mul i{{0}} $q, {{2}}; $r = sub i{{0}} {{1}}, $p; "
            "$x = xor i{0} $r, {2}; $s = icmp slt i{0} $x, 0; $n = icmp ne i{0} $r, 0; $c = and i1 $s, $n"
        )
        rest = "$d = select i1 $c, i{0} {2}, i{0} 0; add i{0} $r, $d"
        floor = "$d = sext i1 $c to i{0}; add i{0} $q, $d"
        return self.code.emit(f"{is_off}; {rest if name == 'mod' else floor}", bits, a, b)

    def instruction(self, name: str, value: Value) -> Value:
        """One of LLVM's own functions of a number."""
        if name in _BIT_COUNTS:
            bits = self._bits(value)
            count = self.code.emit(_BIT_COUNTS[name], bits, self.integer(value, bits))
            return self._from_integer(count, bits, INT, is_checked=False)
        result = self.code.emit("call double @llvm.{0}.f64(double {1})", name, self.real(value))
        return self._from_real(result, float)
