"""Symmetries of the planes and the actions, worked out from those of the board."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import kernel
from sparring._support.errors import RulesError, unknown
from sparring.games._rules import Rules, Symmetry

_TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mirror": np.fliplr,
    "flip": np.flipud,
    "half-turn": lambda board: board[::-1, ::-1],
    "transpose": np.transpose,
}
SQUARE = ("mirror", "flip", "transpose")  # together they make all eight


def cell_permutations(rules: Rules) -> list[np.ndarray]:
    """Every composition of `board_symmetries` as a gather over the cells, the identity first."""
    cells = np.arange(np.prod(rules.board_shape)).reshape(rules.board_shape)
    for name in rules.board_symmetries:
        if name not in _TRANSFORMS:
            raise unknown("board symmetry", name, _TRANSFORMS)
        if _TRANSFORMS[name](cells).shape != cells.shape:
            raise RulesError(f"false symmetry: {name} needs a square board, not {rules.board_shape}")
    boards = [cells]
    for board in boards:  # grows until the group is closed
        for name in rules.board_symmetries:
            image = _TRANSFORMS[name](board)
            if not any(np.array_equal(image, known) for known in boards):
                boards.append(image)
    return [board.ravel() for board in boards]


def symmetries_of(rules: Rules, plane_count: int) -> list[Symmetry]:
    """All symmetries of a game, the identity first."""
    cell_count = int(np.prod(rules.board_shape))
    identity = Symmetry(np.arange(plane_count * cell_count), np.arange(rules.action_count))
    own = rules.symmetries(plane_count)
    if own is not None:
        return [identity, *(_validated(symmetry, identity) for symmetry in own)]
    planes = identity.planes.reshape(plane_count, cell_count)
    others = cell_permutations(rules)[1:]
    return [identity, *(Symmetry(planes[:, cells].ravel(), _moved_actions(rules, cells)) for cells in others)]


def _moved_actions(rules: Rules, cells: np.ndarray) -> np.ndarray:
    """Each action goes where its cells go; one with no cells, such as a pass, stays."""
    columns = rules.board_shape[1]
    covered = [
        frozenset(row * columns + column for row, column in rules.action_cells(action))
        for action in range(rules.action_count)
    ]
    action_on = {its_cells: action for action, its_cells in enumerate(covered) if its_cells}
    sources = [
        action_on.get(frozenset(cells[list(its_cells)].tolist()), -1) if its_cells else action
        for action, its_cells in enumerate(covered)
    ]
    if not action_on or sorted(sources) != list(range(rules.action_count)):
        raise RulesError(
            "false symmetry: board_symmetries does not map the actions onto each other; "
            "give each action its own cells in action_cells, or write symmetries()"
        )
    return np.array(sources)


def _validated(symmetry: Symmetry, identity: Symmetry) -> Symmetry:
    symmetry = Symmetry(*(np.asarray(index, np.int64).ravel() for index in symmetry))
    for name, index, plain in zip(Symmetry._fields, symmetry, identity, strict=True):
        if not np.array_equal(np.sort(index), plain):
            raise RulesError(f"wrong shape: a symmetry's {name} must be a permutation of 0..{len(plain) - 1}")
    return symmetry


class SymmetryTables(NamedTuple):
    """A row of gathers for each symmetry, the identity first."""

    planes: np.ndarray  # (symmetries, planes * rows * columns)
    actions: np.ndarray  # (symmetries, actions)
    action_images: np.ndarray  # the inverse of `actions`

    @classmethod
    def of(cls, symmetries: list[Symmetry]) -> "SymmetryTables":
        planes, actions = (np.array(rows, np.uint32) for rows in zip(*symmetries, strict=True))
        return cls(planes, actions, actions.argsort(axis=1).astype(np.uint32))

    def turn_planes(self, planes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Each of `planes` (batch, planes, rows, columns) under its `chosen` (batch,) symmetry."""
        return gathered(planes.reshape(len(planes), -1), self.planes, chosen).reshape(planes.shape)

    def turn_back(self, by_action: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """An answer (batch, actions) about turned planes, as one about the planes as they were."""
        return gathered(by_action, self.action_images, chosen)


def gathered(rows: np.ndarray, table: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each of `rows` (batch, width) under its `chosen` (batch,) row of a table."""
    rows = np.require(rows, requirements=("C", "W"))
    images = np.empty_like(rows)
    _gather(rows, table, chosen, images)
    return images


@kernel
def _gather(rows: np.ndarray, table: np.ndarray, chosen: np.ndarray, images: np.ndarray) -> None:
    for row in range(len(rows)):
        sources = table[chosen[row]]
        for index in range(len(sources)):
            images[row, index] = rows[row, sources[index]]
