"""Play with the sparse network: for a batch of planes, or for a search kernel, one state at a time."""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.addressed_calls import kernel_address
from sparring._support.compiling import inlined, kernel
from sparring._support.pinning import Pinned, reader_of
from sparring._support.vectors import aligned
from sparring.games import TO_MOVE, Game, RuleTable, fill_planes, list_inputs
from sparring.networks._backends.compiled.program import finish_heads
from sparring.networks._backends.sparse.accumulator import (
    Accumulator,
    activate,
    new_accumulator,
    set_inputs,
    set_listed_inputs,
)
from sparring.networks._backends.sparse.inputs import empty_inputs, fold_uniform_planes
from sparring.networks._backends.sparse.layers import all_outputs, first_output, hidden_layer
from sparring.networks._backends.sparse.weights import Weights, quantise
from sparring.networks._models.stored import Storable
from sparring.search import VALUE_SIGNATURE, ValueKernel


class _Memory(NamedTuple):
    """Each thread has its own."""

    weights: Weights
    accumulator: Accumulator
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
        stored = network.stored()
        self._bounded_q = stored.settings.bounded_q
        heads = [name for name in (*stored.heads, "dueling") if f"heads.{name}.bias" in stored.weights]
        self._heads = sorted(heads, key=lambda name: name != "value")
        self.value_kernel = self._value_kernel if "value" in self._heads else None
        self.refresh()

    def refresh(self) -> None:
        weights = self._network.stored().weights
        head_weights = [weights[f"heads.{name}.weight"] for name in self._heads]
        head_biases = [weights[f"heads.{name}.bias"] for name in self._heads]
        self._weights = quantise(
            weights["rows"],
            weights["bias"],
            weights["hidden.weight"],
            weights["hidden.bias"],
            np.concatenate(head_weights),
            np.concatenate(head_biases),
        )
        self._head_ends = np.cumsum(list(map(len, head_biases)))

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        self._require_shape(planes.shape[1:])
        memory = _new_memory(self._weights, self._planes_shape)
        outputs = np.empty((len(planes), self._head_ends[-1]), np.float32)
        _evaluate_all(memory, np.require(planes, np.float32, ("C", "W")).reshape(len(planes), -1), outputs)
        by_head = dict(zip(self._heads, np.split(outputs, self._head_ends[:-1], axis=1), strict=True))
        return finish_heads(by_head, self._bounded_q)

    def _value_kernel(self, game: Game) -> ValueKernel:
        """A kernel with the present weights, for one thread."""
        self._require_shape(game.planes_shape)
        pinned = Pinned((_new_memory(self._weights, self._planes_shape), game.table), _EXAMPLE)
        return ValueKernel(kernel_address(_evaluate_state, VALUE_SIGNATURE), pinned)

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if tuple(shape) != self._planes_shape:  # the kernels check no bounds
            raise ValueError(f"the network reads planes of {self._planes_shape}, not {shape}")


def _new_memory(weights: Weights, planes_shape: tuple[int, ...]) -> _Memory:
    inputs = empty_inputs(planes_shape)
    planes = inputs[: math.prod(planes_shape)].reshape(planes_shape)
    hidden = aligned(weights.hidden_bias.shape)
    places = np.empty((3, len(inputs)), np.int32)
    return _Memory(
        weights,
        new_accumulator(weights, len(inputs)),
        inputs,
        planes,
        hidden,
        places,
        np.zeros(2, np.int64),
        np.empty_like(inputs),
    )


_EXAMPLE = (
    _new_memory(quantise(*[np.zeros((2, 2)), np.zeros(2)] * 3), (1, 1, 1)),
    RuleTable(*[0] * len(RuleTable._fields)),
)
_memory_at = reader_of(_EXAMPLE)


@inlined
def _read_planes(memory: _Memory, side: int) -> int:
    """Set the accumulator's inputs from `memory.planes`. Returns how many rows wait."""
    plane_count, rows, columns = memory.planes.shape
    fold_uniform_planes(memory.inputs, plane_count, rows * columns)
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


@kernel
def _evaluate_state(memory_address: int, state: np.ndarray) -> float:
    memory, rules = _memory_at(memory_address)
    side = np.uint64(state[TO_MOVE])
    if rules.write_input_list:
        changes = _read_list(memory, side, rules, state)
    else:
        fill_planes(rules, state, memory.planes)
        changes = _read_planes(memory, side)
    _run_layers(memory, side, changes)
    return first_output(memory.weights, memory.hidden)


@kernel
def _evaluate_all(memory: _Memory, planes: np.ndarray, outputs: np.ndarray) -> None:
    side = np.uint64(0)
    for row in range(len(planes)):
        for index in range(np.uint64(planes.shape[1])):
            memory.inputs[index] = planes[row, index]
        _run_layers(memory, side, _read_planes(memory, side))
        all_outputs(memory.weights, memory.hidden, outputs[row])
