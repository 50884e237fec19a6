"""From planes to the sparse network's inputs, as `inputs_of` in `_models/sparse.py` defines them."""

import math

import numpy as np

from sparring._support.compiling import inlined
from sparring._support.short_vectors import MASK_COUNT
from sparring._support.vectors import aligned


def empty_inputs(planes_shape: tuple[int, ...]) -> np.ndarray:
    """Zeros: the planes' cells, an input for each plane, and padding to whole masks."""
    count = math.prod(planes_shape) + planes_shape[0]
    inputs = aligned((math.ceil(count / MASK_COUNT) * MASK_COUNT,))
    inputs.fill(0)
    return inputs


@inlined
def fold_uniform_planes(inputs: np.ndarray, plane_count: int, cells: int) -> None:
    """`inputs` begins with the planes. Each that has one value everywhere gives it to its own input."""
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
