"""Writing down a network as operations for the kernel, and running them."""

import threading
from typing import NamedTuple

import numpy as np

from sparring._support.vectors import WIDTH, aligned
from sparring._support.wasm.parts import Call, Part, Rows
from sparring.networks._backends.compiled import operations

_CONSTANTS, _SCRATCH, _ZEROS = range(3)


def padded(columns: int) -> int:
    return -(-columns // WIDTH) * WIDTH


class Matrix(NamedTuple):
    """A place in a program's memory, counted in floats. Its rows are padded to whole vectors."""

    space: int
    start: int
    rows: int
    columns: int
    stride: int
    column_step: int = 1  # only the left factor of a product may have another

    def part(self, rows: slice = slice(None), columns: slice = slice(None)) -> "Matrix":
        down, right = range(self.rows)[rows], range(self.columns)[columns]
        start = self.start + down.start * self.stride + right.start
        return Matrix(self.space, start, len(down), len(right), self.stride)

    def transposed(self) -> "Matrix":
        return Matrix(self.space, self.start, self.columns, self.rows, self.column_step, self.stride)


class Program:
    """Each thread that runs it gets scratch memory of its own, which begins as zeros."""

    def __init__(self) -> None:
        self._operations: list[dict[str, Matrix | int]] = []
        self._constants: list[np.ndarray] = []
        self._sizes = [0, 0, 0]
        self._buffers: dict[tuple, Matrix] = {}
        self._threads = threading.local()

    def constant(self, values: np.ndarray) -> Matrix:
        rows, columns = values.shape
        self._constants.append(np.zeros((rows, padded(columns)), np.float32))
        self._constants[-1][:, :columns] = values
        return self._reserve(_CONSTANTS, rows, columns)

    def buffer(self, name: str, rows: int, columns: int) -> Matrix:
        """A name and a shape always get the same memory, so that layers reuse what is in the cache."""
        if (name, rows, columns) not in self._buffers:
            self._buffers[name, rows, columns] = self._reserve(_SCRATCH, rows, columns)
        return self._buffers[name, rows, columns]

    def product(
        self,
        out: Matrix,
        left: Matrix,
        right: Matrix,
        bias: Matrix | None = None,
        added: Matrix | None = None,
    ) -> Matrix:
        """out = left @ right + bias (1, rows) + added."""
        zeros = out._replace(space=_ZEROS, start=0)
        self._sizes[_ZEROS] = max(self._sizes[_ZEROS], out.rows * out.stride)
        added = added or zeros
        # The kernel checks no bounds.
        assert (left.rows, left.columns, right.columns) == (out.rows, right.rows, out.columns)
        assert added[2:] == out[2:] and (bias is None or bias.columns == out.rows)
        steps = {"row_step": 4 * left.stride, "depth_step": 4 * left.column_step, "depth": right.rows}
        return self._add(operations.PRODUCT, out, right, left=left, bias=bias or zeros, added=added, **steps)

    def normalise(self, out: Matrix, source: Matrix) -> Matrix:
        return self._add(operations.NORMALISE, out, source)

    def softmax(self, matrix: Matrix) -> Matrix:
        """Down each column, in place, to the base 2."""
        return self._add(operations.SOFTMAX, matrix, matrix)

    def gelu(self, matrix: Matrix) -> Matrix:
        return self._add(operations.GELU, matrix, matrix)

    def rectify(self, out: Matrix, row: Matrix) -> Matrix:
        return self._add(operations.RECTIFY, out, row)

    def gather(self, out: Matrix, source: Matrix, places: np.ndarray) -> Matrix:
        """`places`, of the shape of `out`, counts from the start of `source`; padding gets place 0."""
        assert places.shape == (out.rows, out.columns)
        assert places.max() < min(source.rows * source.stride, 2**24)  # a float32 holds each place exactly
        left = self.constant(places)
        return self._add(operations.GATHER, out, source, left=left, depth=out.rows * out.stride)

    def finish(self, inputs: Matrix, outputs: Matrix) -> None:
        """`inputs` is a row that gets a position's planes, and `outputs` is what `run` returns of it."""
        self._inputs, self._outputs = inputs, outputs
        self._memory = aligned((self._sizes[_CONSTANTS],))
        np.concatenate([constant.ravel() for constant in self._constants], out=self._memory)
        self._constants.clear()

    def run(self, planes: np.ndarray) -> np.ndarray:
        """(batch, inputs) -> (batch, the floats of the outputs, padding included)."""
        if planes.shape[1] != self._inputs.columns:
            raise ValueError(f"the network reads {self._inputs.columns} values, not {planes.shape[1]}")
        if not hasattr(self._threads, "linked"):
            self._threads.linked = self._link()
        _, linked, inputs, outputs = self._threads.linked
        results = np.empty((len(planes), self._outputs.rows * self._outputs.stride), np.float32)
        operations.run(linked, inputs, np.require(planes, np.float32, ("C", "W")), outputs, results)
        return results

    def exported(self, planes: np.ndarray, places: dict[str, np.ndarray]) -> Part:
        """A network's part, if a head's `places` are (outputs, terms to sum) in the results."""
        spaces, linked, inputs, outputs = self._link()
        results = np.zeros((len(planes), self._outputs.rows * self._outputs.stride), np.float32)
        rows = Rows(planes.reshape(len(planes), -1))
        return {
            "calls": [Call(operations.run, (linked, inputs, rows, outputs, results))],
            "heads": {name: [exported_terms(results, own)] for name, own in places.items()},
            "_memory": spaces,
        }

    def _reserve(self, space: int, rows: int, columns: int) -> Matrix:
        matrix = Matrix(space, self._sizes[space], rows, columns, padded(columns))
        self._sizes[space] += rows * matrix.stride
        return matrix

    def _add(self, kind: int, out: Matrix, source: Matrix, **others: Matrix | int) -> Matrix:
        shape = {"rows": out.rows, "vectors": padded(out.columns) // WIDTH}
        strides = {"stride": 4 * out.stride, "source_stride": 4 * source.stride}
        self._operations.append({"kind": kind, "out": out, "source": source, **shape, **strides, **others})
        return out

    def _link(self) -> tuple[list[np.ndarray], np.ndarray, int, int]:
        spaces = [self._memory, _zeros(self._sizes[_SCRATCH]), _zeros(self._sizes[_ZEROS])]
        starts = [space.ctypes.data for space in spaces]

        def number(field: Matrix | int) -> int:
            return starts[field.space] + 4 * field.start if isinstance(field, Matrix) else field

        rows = [tuple(number(op.get(name, 0)) for name in operations.FIELDS) for op in self._operations]
        return spaces, np.array(rows, operations.OPERATION), number(self._inputs), number(self._outputs)


def finish_heads(outputs: dict[str, np.ndarray], bounded_q: bool) -> dict[str, np.ndarray]:
    """From each head's last linear layer, (batch, its outputs), to what the network gives."""
    if "value" in outputs:
        values = outputs["value"]
        outputs["value"] = np.tanh(values[:, 0] if values.shape[1] == 1 else values)
    if "action_values" in outputs:
        values = outputs["action_values"] + outputs.pop("dueling", 0)
        outputs["action_values"] = np.tanh(values) if bounded_q else values
    return outputs


def exported_terms(results: np.ndarray, places: np.ndarray) -> Part:
    """What a row of `results` adds to each output of a head: its `places` (outputs, terms), but for -1."""
    return {"results": results.reshape(len(results), -1), "places": np.array(places, np.int32, order="C")}


def _zeros(size: int) -> np.ndarray:
    memory = aligned((size,))
    memory.fill(0)
    return memory
