"""Lays parts out in WebAssembly's memory, and writes the LLVM code that binds kernels to them.

Any 64-bit number that is the address of one of the arrays or kernels moves with it.
"""

import bisect
import math
import re
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numpy.lib.array_utils import byte_bounds

from sparring._support.addressed_calls import COMPILED_AT
from sparring._support.pinning import Pinned
from sparring._support.wasm.linking import STACK_BYTES, code_of, link
from sparring._support.wasm.parts import COUNT, Call, Functions, Rows, Source

_WORD = ir.IntType(64)
_ALIGNMENT = 64
_LEAST_ADDRESS = 1 << 16


class Image:
    def __init__(self) -> None:
        self._starts: list[int] = []  # of the blocks in this process, in order
        self._blocks: dict[int, tuple[np.ndarray, int]] = {}  # by start, each with its new address
        self._end = STACK_BYTES
        self._calls: list[Call] = []
        self._pins: list[Pinned] = []
        self._tables: list[Functions] = []
        self._holders: list[np.ndarray] = []  # arrays that may hold addresses
        self._sources: list[str] = []
        self._kernels: dict[str, Any] = {}
        self._context, self._module = cpu_target.target_context, ir.Module()

    def add(self, part: Any) -> Any:
        """Returns what JavaScript needs to know of it, as plain values."""
        match part:
            case np.ndarray():
                return self._add_array(part)
            case Call():
                self._calls.append(part)
                self.add(part.arguments)
                return {"$call": f"call{len(self._calls) - 1}"}
            case Pinned():
                self._pins.append(part)
                self.add((part.words, part.value))
            case Functions():
                self._tables.append(part)
                part.array[:] = 0
                self.add(part.array)
            case Source():
                places = {name: self.add(array)["$array"] for name, array in part.arrays.items()}
                text = re.sub(rf"(?m)^@({'|'.join(places)}) = .*", "", part.text)
                for name, place in places.items():
                    text = re.sub(rf"@{name}\b", f"inttoptr (i32 {place} to ptr)", text)
                self._sources.append(text)
            case dict():
                added = {key: self.add(value) for key, value in part.items()}
                return {key: value for key, value in added.items() if not str(key).startswith("_")}
            case list() | tuple():
                return list(map(self.add, part))
            case _:
                return part.item() if isinstance(part, np.generic) else part
        return None

    def finish(self) -> tuple[bytes, list[tuple[int, bytes]]]:
        """The module, and what its memory holds at first, by address. JavaScript then calls `start`."""
        for number, call in enumerate(self._calls):
            self._write_call(f"call{number}", call)
        start = self._builder("start", ir.VoidType(), [])
        for pinned in self._pins:
            self._store(start, pinned.address, self._value(start, pinned.value))
        declarations = {name: table.signature.format(name) for table in self._tables for name in table.names}
        stores = [
            f"store ptr @{name}, ptr inttoptr (i32 {self._moved(table.array[index:].ctypes.data)} to ptr)"
            for table in self._tables
            for index, name in enumerate(table.names)
        ]
        start.call(ir.Function(self._module, start.function.ftype, "fill_tables"), [])
        contents = self._contents(start)
        start.ret_void()
        tables = "\n".join([*declarations.values(), "define void @fill_tables() {", *stores, "ret void }"])
        units: list[tuple[str, str | None]] = [
            (str(self._module), None),
            (tables, None),
            *((text, None) for text in self._sources),
        ]
        units += [(code_of(compiled), name) for name, compiled in self._kernels.items()]
        exports = ["start", *(f"call{number}" for number in range(len(self._calls)))]
        return link(units, exports, self._end), contents

    def _add_array(self, array: np.ndarray) -> dict[str, Any]:
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if (start := byte_bounds(owner)[0]) not in self._blocks and owner.size:
            place = self._end + (start - self._end) % _ALIGNMENT
            self._blocks[start], self._end = (owner, place), place + owner.nbytes
            bisect.insort(self._starts, start)
        if array.flags.c_contiguous and array.dtype.itemsize % 8 == 0 and array.dtype.kind in "iV":
            self._holders.append(array)
        stride = array.strides[0] // array.itemsize if array.ndim else 1
        length = stride * (len(array) - 1) + 1 if array.ndim == 1 and array.size else array.size
        place = self._moved(array.ctypes.data) if array.size else 0
        return {"$array": place, "type": array.dtype.name, "length": length, "stride": stride}

    def _moved(self, word: int) -> int:
        if index := bisect.bisect(self._starts, abs(word)):
            start = self._starts[index - 1]
            owner, place = self._blocks[start]
            if abs(word) < start + owner.nbytes:
                return (place + abs(word) - start) * (1 if word > 0 else -1)
        return word

    def _contents(self, start: ir.IRBuilder) -> list[tuple[int, bytes]]:
        copies = {first: owner.ravel("K").view(np.uint8).copy() for first, (owner, _) in self._blocks.items()}
        for array in filter(np.size, self._holders):
            first = self._starts[bisect.bisect(self._starts, array.ctypes.data) - 1]
            words = array.reshape(-1).view(np.int64)
            copy = copies[first][array.ctypes.data - first :][: array.nbytes].view(np.int64)
            for index in np.flatnonzero(np.abs(words) >= _LEAST_ADDRESS).tolist():
                word = int(words[index])
                copy[index] = 0 if word in COMPILED_AT else self._moved(word)
                if word in COMPILED_AT:
                    self._store(start, array.ctypes.data + 8 * index, self._value(start, word))
        return [(self._blocks[first][1], copy.tobytes()) for first, copy in copies.items() if copy.any()]

    def _builder(self, name: str, result: ir.Type, parameters: list[ir.Type]) -> ir.IRBuilder:
        function = ir.Function(self._module, ir.FunctionType(result, parameters), name)
        return ir.IRBuilder(function.append_basic_block())

    def _store(self, builder: ir.IRBuilder, address: int, value: Any) -> None:
        builder.store(value, builder.inttoptr(_WORD(self._moved(address)), value.type.as_pointer()))

    def _write_call(self, name: str, call: Call) -> None:
        """The function takes the count, and gives the kernel's result, or NaN if that has raised."""
        builder = self._builder(name, ir.DoubleType(), [ir.IntType(32)])
        examples = (
            0 if own is COUNT else own.array if isinstance(own, Rows) else own for own in call.arguments
        )
        call.kernel.compile(kinds := tuple(map(numba.typeof, examples)))
        compiled, values = call.kernel.overloads[kinds], [self._value(builder, own) for own in call.arguments]
        returns = compiled.signature.return_type
        status, result = self._context.call_conv.call_function(
            builder, self._function(compiled), returns, kinds, values
        )
        number = builder.sitofp(result, ir.DoubleType()) if returns == types.int64 else ir.DoubleType()(0)
        builder.ret(builder.select(status.is_error, ir.DoubleType()(math.nan), number))

    def _function(self, compiled: Any) -> ir.Function:
        self._kernels[name := compiled.fndesc.llvm_func_name] = compiled
        signature = compiled.signature
        kind = self._context.call_conv.get_function_type(signature.return_type, signature.args)
        return cgutils.get_or_insert_function(self._module, kind, name)

    def _value(self, builder: ir.IRBuilder, value: Any, rows: Any = None) -> Any:
        if value is COUNT:
            return builder.zext(builder.function.args[0], _WORD)
        if isinstance(value, Rows):
            return self._value(builder, value.array, self._value(builder, COUNT))
        context, kind = self._context, numba.typeof(value)
        if isinstance(value, tuple):
            return context.make_tuple(builder, kind, [self._value(builder, own) for own in value])
        if isinstance(value, np.ndarray):
            array, shape = context.make_array(kind)(context, builder), list(map(_WORD, value.shape))
            place = self._moved(value.ctypes.data) if value.size else 0
            context.populate_array(
                array,
                data=builder.inttoptr(_WORD(place), array.data.type),
                shape=shape if rows is None else [rows, *shape[1:]],
                strides=list(map(_WORD, value.strides)),
                itemsize=value.itemsize,
                meminfo=None,
            )
            return array._getvalue()  # noqa: SLF001
        if kind != types.int64:
            return context.get_constant(kind, value)
        if value in COMPILED_AT:
            return builder.ptrtoint(self._function(COMPILED_AT[value]), _WORD)
        return _WORD(self._moved(int(value)))
