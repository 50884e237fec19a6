"""Play with the sparse network: for a batch of planes, or for a search kernel, one state at a time."""

import math
import threading
from typing import NamedTuple

import numpy as np

from sparring._support.addressed_calls import kernel_address
from sparring._support.compiling import inlined, kernel
from sparring._support.pinning import Pinned, reader_of
from sparring._support.vectors import aligned
from sparring._support.wasm.parts import Call, Part, Rows
from sparring.games import TO_MOVE, Game, RuleTable, fill_planes, list_inputs
from sparring.networks._backends.compiled.program import exported_terms, finish_heads
from sparring.networks._backends.sparse.accumulator import (
    Accumulator,
    activate,
    new_accumulator,
    set_inputs,
    set_listed_inputs,
)
from sparring.networks._backends.sparse.codes import Codes, Links, links_of, new_codes, read_cells
from sparring.networks._backends.sparse.inputs import empty_inputs, finish_inputs
from sparring.networks._backends.sparse.layers import (
    all_outputs,
    cell_output,
    hidden_layer,
    one_output,
    rectify,
)
from sparring.networks._backends.sparse.pooling import Pool, new_pool, pool_changes
from sparring.networks._backends.sparse.weights import Weights, quantise
from sparring.networks._models.numbers import NO_NUMBERS, Numbers
from sparring.networks._models.stored import Storable, StoredNetwork
from sparring.search import POLICY_SIGNATURE, VALUE_SIGNATURE, ValueKernel

_DENSE, _NOTHING = -1, -2  # in the place of a cell
_NO_RULES = RuleTable(*[0] * len(RuleTable._fields))


class _Memory(NamedTuple):
    """Each thread has its own."""

    weights: Weights
    accumulator: Accumulator
    numbers: Numbers
    links: Links
    codes: Codes
    pool: Pool
    policy_terms: np.ndarray  # (actions, most terms, 2) a cell and one of its outputs, or a dense output
    inputs: np.ndarray  # (padded inputs,)
    planes: np.ndarray  # (planes, rows, columns) a view of the first inputs
    hidden: np.ndarray  # (hidden,)
    # For a game that lists its inputs:
    places: np.ndarray  # (3, padded inputs) those of either player's last position, and of the new one
    counts: np.ndarray  # (2,) of the first two
    values: np.ndarray  # (padded inputs,) scratch


class SparseBackend:
    def __init__(self, network: Storable, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._planes_shape = tuple(planes_shape)
        stored, cells = network.stored(), math.prod(planes_shape[1:])
        self._bounded_q = stored.settings.bounded_q
        heads = [name for name in (*stored.heads, "dueling") if f"heads.{name}.bias" in stored.weights]
        self._heads = sorted(heads, key=lambda name: name != "value")
        ends = np.cumsum([len(stored.weights[f"heads.{name}.bias"]) for name in self._heads]).tolist()
        self._spans = dict(zip(self._heads, map(slice, [0, *ends], ends), strict=True))  # among the outputs
        self._numbers, self._links = stored.layout.numbers, links_of(stored.layout.patterns, cells)
        self._cell_heads = [name for name in self._heads if f"heads.{name}.on_cells" in stored.weights]
        self._action_index = stored.layout.action_index
        self._policy_terms = self._terms_of_policy(stored, cells)
        self.value_kernel = self._value_kernel if "value" in self._heads else None
        self._weights, self._threads = quantise(stored.weights, self._heads), threading.local()

    def refresh(self) -> None:
        self._weights, self._threads = (
            quantise(self._network.stored().weights, self._heads),
            threading.local(),
        )

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        self._require_shape(planes.shape[1:])
        count, own_thread = len(planes), self._threads
        if not hasattr(own_thread, "memory"):  # making it costs as much as a hundred positions
            own_thread.memory = self._pinned_memory()
        outputs = np.empty((count, len(self._weights.output_bias)), np.float32)
        on_cells = np.empty((count, len(self._weights.on_cells), len(self._links.firsts)), np.float32)
        flat = np.require(planes, np.float32, ("C", "W")).reshape(count, -1)
        _evaluate_all(own_thread.memory.address, flat, outputs, on_cells)
        by_head = {name: outputs[:, span] for name, span in self._spans.items()}
        for number, name in enumerate(self._cell_heads):
            own = on_cells.reshape(count, len(self._cell_heads), -1)[:, number]
            terms = np.concatenate([np.zeros((count, 1), np.float32), own, by_head[name]], axis=1)
            by_head[name] = terms[:, self._action_index].sum(2)
        return finish_heads(by_head, self._bounded_q)

    def exported(self, planes: np.ndarray) -> Part:
        count, memory = len(planes), self._pinned_memory()
        outputs = np.zeros((count, len(self._weights.output_bias)), np.float32)
        on_cells = np.zeros((count, len(self._weights.on_cells), len(self._links.firsts)), np.float32)
        dense = {name: np.r_[span] for name, span in self._spans.items()}
        heads = {name: [exported_terms(outputs, places[:, None])] for name, places in dense.items()}
        for number, name in enumerate(self._cell_heads):
            cells = np.arange(on_cells[0].size).reshape(len(self._cell_heads), -1)[number]
            heads[name] = [
                exported_terms(on_cells, np.r_[-1, cells, np.full_like(dense[name], -1)][self._action_index]),
                exported_terms(outputs, np.r_[-1, np.full_like(cells, -1), dense[name]][self._action_index]),
            ]
        call = Call(_evaluate_all, (memory.address, Rows(planes.reshape(count, -1)), outputs, on_cells))
        return {"calls": [call], "heads": heads, "_memory": memory}

    def _terms_of_policy(self, stored: StoredNetwork, cells: int) -> np.ndarray:
        if "policy" not in self._heads:
            return _NO_TERMS
        count = len(stored.weights["heads.policy.bias"])
        first = self._spans["policy"].start
        index, depth = 1 + np.arange(count)[:, None], 0
        if self._action_index is not None:
            index, depth = self._action_index, len(stored.weights["heads.policy.on_cells"])
        output, cell = np.divmod(index - 1, cells)
        output += depth * (self._cell_heads.index("policy") if depth else 0)
        is_dense = index > depth * cells
        cell = np.where(index == 0, _NOTHING, np.where(is_dense, _DENSE, cell))
        return np.stack([cell, np.where(is_dense, first + index - 1 - depth * cells, output)], 2).astype(
            np.int32
        )

    def _value_kernel(self, game: Game) -> ValueKernel:
        """A kernel with the present weights, for one thread."""
        self._require_shape(game.planes_shape)
        has_policy = len(self._policy_terms) == game.action_count
        return ValueKernel(
            kernel_address(_evaluate_state, VALUE_SIGNATURE),
            self._pinned_memory(game.table),
            kernel_address(_policy_of_state, POLICY_SIGNATURE) if has_policy else 0,
        )

    def _pinned_memory(self, rules: RuleTable = _NO_RULES) -> Pinned:
        """Only a kernel that reads states needs the rules."""
        memory = _new_memory(
            self._weights, self._numbers, self._links, self._policy_terms, self._planes_shape
        )
        return Pinned((memory, rules), _EXAMPLE)

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if tuple(shape) != self._planes_shape:  # the kernels check no bounds
            raise ValueError(f"the network reads planes of {self._planes_shape}, not {shape}")


def _new_memory(
    weights: Weights, numbers: Numbers, links: Links, terms: np.ndarray, planes_shape: tuple[int, ...]
) -> _Memory:
    inputs = empty_inputs(planes_shape, numbers)
    return _Memory(
        weights,
        new_accumulator(weights, len(inputs)),
        numbers,
        links,
        new_codes(links),
        new_pool(links),
        terms,
        inputs,
        planes=inputs[: math.prod(planes_shape)].reshape(planes_shape),
        hidden=aligned(weights.hidden_bias.shape),
        places=np.empty((3, len(inputs)), np.int32),
        counts=np.zeros(2, np.int64),
        values=np.empty_like(inputs),
    )


_NO_TERMS = np.zeros((0, 1, 2), np.int32)
_LEAST = {
    f"{layer}.{part}": np.zeros(shape)
    for layer in ("hidden", "heads.value")
    for part, shape in (("weight", (1, 0)), ("bias", (1,)))
}
_EXAMPLE = (
    _new_memory(quantise(_LEAST, ["value"]), NO_NUMBERS, links_of(None, 1), _NO_TERMS, (1, 1, 1)),
    _NO_RULES,
)
_memory_at = reader_of(_EXAMPLE)


@inlined
def _read_planes(memory: _Memory, side: int) -> int:
    """Bring the patterns and the accumulator's inputs to `memory.planes`. Returns how many rows wait."""
    if len(memory.links.firsts):
        read_cells(memory.links, memory.codes, side, memory.inputs, memory.weights.pattern_rows)
        pool_changes(memory.weights.pattern_rows, memory.links, memory.codes, memory.pool, side)
    if not len(memory.weights.bias):
        return 0
    plane_count, rows, columns = memory.planes.shape
    finish_inputs(memory.inputs, plane_count, rows * columns, memory.numbers)
    return set_inputs(memory.weights, memory.accumulator, side, memory.inputs)


@inlined
def _read_list(memory: _Memory, side: int, rules: RuleTable, state: np.ndarray) -> int:
    """Read the game's list of inputs. Only what this position or the last one sets can have changed."""
    old, new = memory.places[side], memory.places[2]
    count = list_inputs(rules, state, new, memory.values)
    for entry in range(np.uint64(count)):
        memory.inputs[np.uint32(new[entry])] = memory.values[entry]
    weights, accumulator = memory.weights, memory.accumulator
    changes = set_listed_inputs(weights, accumulator, side, old[: memory.counts[side]], memory.inputs, 0)
    changes = set_listed_inputs(weights, accumulator, side, new[:count], memory.inputs, changes)
    for entry in range(np.uint64(count)):
        memory.inputs[np.uint32(new[entry])] = 0
        old[entry] = new[entry]
    memory.counts[side] = count
    return changes


@inlined
def _run_layers(memory: _Memory, side: int, changes: int) -> None:
    activate(memory.weights, memory.accumulator, side, changes)
    hidden_layer(memory.weights, memory.accumulator.activations, memory.hidden)
    rectify(memory.weights, memory.pool.pooled, memory.hidden)


@kernel
def _evaluate_state(memory_address: int, state: np.ndarray) -> float:
    memory, rules = _memory_at(memory_address)
    side = np.uint64(state[TO_MOVE])
    if rules.write_input_list and not (len(memory.links.firsts) or len(memory.numbers.runs)):
        changes = _read_list(memory, side, rules, state)
    else:
        fill_planes(rules, state, memory.planes)
        changes = _read_planes(memory, side)
    _run_layers(memory, side, changes)
    return one_output(memory.weights, memory.hidden, 0)


@kernel
def _policy_of_state(memory_address: int, state: np.ndarray, actions: np.ndarray, logits: np.ndarray) -> None:
    """The state must be the one that was evaluated last."""
    memory, _ = _memory_at(memory_address)
    activations, terms = memory.pool.activations[np.uint64(state[TO_MOVE])], memory.policy_terms
    for index in range(np.uint64(len(actions))):
        action, logit = np.uint32(actions[index]), np.float32(0)
        for term in range(np.uint64(terms.shape[1])):
            cell, output = terms[action, term, 0], terms[action, term, 1]
            if cell >= 0:
                logit += cell_output(memory.weights, activations, output, cell)
            elif cell == _DENSE:
                logit += one_output(memory.weights, memory.hidden, output)
        logits[index] = logit


@kernel
def _evaluate_all(memory_address: int, planes: np.ndarray, outputs: np.ndarray, on_cells: np.ndarray) -> None:
    memory, side = _memory_at(memory_address)[0], np.uint64(0)
    for row in range(len(planes)):
        for index in range(np.uint64(planes.shape[1])):
            memory.inputs[index] = planes[row, index]
        _run_layers(memory, side, _read_planes(memory, side))
        all_outputs(memory.weights, memory.hidden, outputs[row])
        for output in range(on_cells.shape[1]):
            for cell in range(on_cells.shape[2]):
                on_cells[row, output, cell] = cell_output(
                    memory.weights, memory.pool.activations[side], output, cell
                )
