"""The patterns as a step in PyTorch's graph, and their tables' update. Both touch only the rows in use."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sparring._support.compiling import inlined, kernel, prefetch
from sparring._support.vectors import address, aligned
from sparring.networks._backends.sparse.codes import Codes, Links, links_of, new_codes, read_cells
from sparring.networks._backends.sparse.rows import (
    FLOAT_ROW_BYTES,
    activated,
    add_row,
    back_through_activation,
    load_row,
    product_of_rows,
    row_of,
    store_row,
)
from sparring.networks._models.patterns import POOLING_SCALE, RESTING_SUM, ROW_WIDTH, Patterns

_AHEAD = 16  # rows that are fetched before they are needed


class _Chosen(NamedTuple):
    """The rows that a batch reads, but for those that are always zero."""

    rows: np.ndarray
    ends: np.ndarray  # (batch, groups) of each group's rows


class PatternLayer(torch.autograd.Function):
    """Planes -> the pooled activations (batch, ROW_WIDTH), and (batch, outputs, groups) by `cell_weights`."""

    @staticmethod
    def forward(
        context: Any, planes: Tensor, patterns: Patterns, rows: Tensor, cell_weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        cells = planes.detach().float().flatten(1).contiguous().numpy()
        links, batch = links_of(patterns, planes[0, 0].numel()), len(planes)
        groups = len(links.firsts)
        chosen = _Chosen(
            np.empty(batch * links.firsts.size + _AHEAD, np.uint32), np.empty((batch, groups), np.uint32)
        )
        _choose_rows(cells, links, new_codes(links), chosen)
        pooled, on_cells = torch.empty(batch, ROW_WIDTH), torch.empty(batch, len(cell_weights), groups)
        context.zero_rows = patterns.zero_rows
        context.kept = chosen, rows.detach().numpy(), cell_weights.detach().numpy()
        _forward(*context.kept, pooled.numpy(), on_cells.numpy())
        return pooled, on_cells

    @staticmethod
    def backward(context: Any, of_pooled: Tensor, of_cells: Tensor) -> tuple[None, None, Tensor, Tensor]:
        chosen, rows, cell_weights = context.kept
        most = 1 + min(len(rows), int(chosen.ends[-1, -1]))
        numbers, of_rows = np.empty(most, np.int64), aligned((most, ROW_WIDTH))
        of_weights = torch.zeros(cell_weights.shape)
        slot_of_row, slots = np.zeros(len(rows), np.uint32), np.empty_like(chosen.rows)
        count = _number_rows(chosen, slot_of_row, numbers, slots)
        of_rows[:count] = 0
        given = of_pooled.contiguous().numpy(), of_cells.contiguous().numpy()
        _backward(*context.kept, *given, slots, of_rows, of_weights.numpy())
        places = slot_of_row[context.zero_rows]  # another pattern may have landed on one of these
        of_rows[places[numbers[places] == context.zero_rows]] = 0
        parts = torch.from_numpy(numbers[None, :count]), torch.from_numpy(of_rows[:count])
        return None, None, torch.sparse_coo_tensor(*parts, rows.shape, check_invariants=False), of_weights


@kernel
def _choose_rows(planes: np.ndarray, links: Links, codes: Codes, chosen: _Chosen) -> None:
    count, side, tuples = np.uint64(0), np.uint64(0), np.uint64(links.firsts.shape[1])
    own = codes.codes[side]
    for position in range(len(planes)):
        read_cells(links, codes, side, planes[position], None)
        codes.contents[side] = 0  # another sample is further away than the empty board
        for group in range(np.uint64(len(links.firsts))):
            for place in range(tuples):
                row, first = own[group * tuples + place], links.firsts[group, place]
                chosen.rows[count], own[group * tuples + place] = row, first
                count += np.uint64(row != first)
            chosen.ends[position, group] = count
    chosen.rows[count : count + np.uint64(_AHEAD)] = 0


@inlined
def _fetch(rows: np.ndarray, row: int) -> None:
    prefetch(rows, FLOAT_ROW_BYTES * np.int64(row))
    prefetch(rows, FLOAT_ROW_BYTES * np.int64(row) + 64)


@inlined
def _group_sums(chosen: _Chosen, rows: np.ndarray, start: np.uint64, end: np.uint64) -> Any:
    sums = row_of(RESTING_SUM)
    for entry in range(start, end):
        _fetch(rows, chosen.rows[entry + np.uint64(_AHEAD)])
        sums = add_row(sums, load_row(address(rows[chosen.rows[entry]])), 1)
    return sums


@kernel
def _forward(
    chosen: _Chosen, rows: np.ndarray, cell_weights: np.ndarray, pooled: np.ndarray, on_cells: np.ndarray
) -> None:
    start = np.uint64(0)
    for position in range(np.uint64(len(pooled))):
        total = row_of(0)
        for group in range(np.uint64(chosen.ends.shape[1])):
            end = np.uint64(chosen.ends[position, group])
            activations, start = activated(_group_sums(chosen, rows, start, end)), end
            total = add_row(total, activations, POOLING_SCALE)
            for output in range(np.uint64(len(cell_weights))):
                weights = load_row(address(cell_weights[output]))
                on_cells[position, output, group] = product_of_rows(activations, weights)
        store_row(address(pooled[position]), total)


@kernel
def _number_rows(chosen: _Chosen, slot_of_row: np.ndarray, numbers: np.ndarray, slots: np.ndarray) -> int:
    """Give each distinct row a slot in the gradient, and return how many there are."""
    count, entries = 0, np.uint64(chosen.ends[-1, -1])
    for entry in range(entries):
        slot_of_row[chosen.rows[entry]] = 1
    for row in range(np.uint64(len(slot_of_row))):  # in order, so that the update walks through memory once
        is_used = slot_of_row[row]
        slot_of_row[row], numbers[np.uint64(count)] = count, row
        count += is_used
    for entry in range(entries + np.uint64(_AHEAD)):
        slots[entry] = slot_of_row[chosen.rows[entry]]
    return count


@kernel
def _backward(
    chosen: _Chosen,
    rows: np.ndarray,
    cell_weights: np.ndarray,
    of_pooled: np.ndarray,
    of_cells: np.ndarray,
    slots: np.ndarray,  # for each of the chosen rows, its place in `of_rows`
    of_rows: np.ndarray,
    of_weights: np.ndarray,
) -> None:
    start = np.uint64(0)
    for position in range(np.uint64(len(of_pooled))):
        of_all = add_row(row_of(0), load_row(address(of_pooled[position])), POOLING_SCALE)
        for group in range(np.uint64(chosen.ends.shape[1])):
            end = np.uint64(chosen.ends[position, group])
            sums, given = _group_sums(chosen, rows, start, end), of_all
            for output in range(np.uint64(len(cell_weights))):
                of_cell, place = of_cells[position, output, group], address(of_weights[output])
                given = add_row(given, load_row(address(cell_weights[output])), of_cell)
                store_row(place, add_row(load_row(place), activated(sums), of_cell))
            of_sums = back_through_activation(sums, given)
            for entry in range(start, end):
                _fetch(of_rows, slots[entry + np.uint64(_AHEAD)])
                place = address(of_rows[slots[entry]])
                store_row(place, add_row(load_row(place), of_sums, 1))
            start = end


class RowOptimizer(torch.optim.Optimizer):
    """Adagrad that forgets slowly, with one step size for each row. A row that is not read stays as it is.

    So a rare pattern takes long steps and a common one short. A gradient may list a row once for each thread.
    """

    memory = 0.999

    def __init__(self, tables: list[torch.nn.Parameter], fraction: float) -> None:
        super().__init__([{"params": tables, "fraction": fraction}], {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for rows in group["params"]:
            if "squares" not in self.state[rows]:
                self.state[rows]["squares"] = torch.zeros_like(rows[:, 0])
            squares, gradient = self.state[rows]["squares"], rows.grad
            if gradient.is_sparse:
                parts = gradient._indices()[0], gradient._values(), squares, rows.detach()  # noqa: SLF001
                _update_rows(*(part.numpy() for part in parts), group["lr"], self.memory)
            else:
                new = gradient.square().mean(1)
                squares.copy_(torch.where(new > 0, self.memory * squares + new, squares))
                rows.sub_(gradient * (group["lr"] * (squares + _TINY).rsqrt())[:, None])


_TINY = 1e-12


@kernel
def _update_rows(
    numbers: np.ndarray,
    of_rows: np.ndarray,
    squares: np.ndarray,
    rows: np.ndarray,
    rate: float,
    memory: float,
) -> None:
    for entry in range(len(numbers)):
        _fetch(rows, numbers[min(entry + _AHEAD, len(numbers) - 1)])
        row, gradient = np.uint64(numbers[entry]), load_row(address(of_rows[entry]))
        square = np.float32(memory) * squares[row] + product_of_rows(gradient, gradient) / np.float32(
            ROW_WIDTH
        )
        squares[row] = square
        step = -np.float32(rate) / np.sqrt(square + np.float32(_TINY))
        store_row(address(rows[row]), add_row(load_row(address(rows[row])), gradient, step))
