"""From planes to the sparse network's inputs, as `Inputs` in `_models/sparse.py` defines them."""

import math

import numpy as np

from sparring._support.compiling import inlined
from sparring._support.short_vectors import MASK_COUNT
from sparring._support.vectors import aligned
from sparring.networks._models.numbers import Numbers


def empty_inputs(planes_shape: tuple[int, ...], numbers: Numbers) -> np.ndarray:
    """Zeros: the planes' cells, an input for each plane, the steps of numbers, and padding to whole masks."""
    count = math.prod(planes_shape) + planes_shape[0] + len(numbers.floors)
    inputs = aligned((math.ceil(count / MASK_COUNT) * MASK_COUNT,))
    inputs.fill(0)
    return inputs


@inlined
def finish_inputs(inputs: np.ndarray, plane_count: int, cells: int, numbers: Numbers) -> None:
    """`inputs` begins with the planes."""
    _read_numbers(inputs, np.uint64(plane_count * (cells + 1)), numbers)
    _fold_uniform_planes(inputs, plane_count, cells)


@inlined
def _read_numbers(inputs: np.ndarray, first_step: np.uint64, numbers: Numbers) -> None:
    start = np.uint64(0)
    for run in range(np.uint64(len(numbers.runs))):
        first, length, number = (
            np.uint64(numbers.runs[run, 0]),
            np.uint64(numbers.runs[run, 1]),
            np.float32(0),
        )
        for place in range(length):
            number += np.float32(np.uint64(1) + numbers.runs[run, 2] * place) * inputs[first + place]
            inputs[first + place] = 0
        inputs[first] = number / np.float32(length)
        for step in range(start, np.uint64(numbers.ends[run])):
            is_set = (number > numbers.floors[step]) & (number <= numbers.ceilings[step])
            inputs[first_step + step] = is_set
        start = np.uint64(numbers.ends[run])


@inlined
def _fold_uniform_planes(inputs: np.ndarray, plane_count: int, cells: int) -> None:
    """Each that has one value everywhere gives it to its own input."""
    for plane in range(plane_count):
        first, own_input = np.uint64(plane * cells), np.uint64(plane_count * cells + plane)
        value = inputs[first]
        inputs[own_input] = 0
        if value == 0 or inputs[first + np.uint64(cells - 1)] != value:
            continue
        equal = 0
        for cell in range(np.uint64(cells)):
            equal += inputs[first + cell] == value
        if equal == cells:
            inputs[own_input] = value
            for cell in range(np.uint64(cells)):
                inputs[first + cell] = 0
