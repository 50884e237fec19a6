"""Symmetries of the planes and the actions, worked out from those of the board."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparring._support.compiling import kernel
from sparring._support.errors import RulesError, unknown
from sparring.games._rules import Rules, Symmetry, is_built_in
from sparring.games._simulator import Simulator
from sparring.games._symmetry_search import find_actions

Gathers = tuple[np.ndarray, ...]
_MOST_SYMMETRIES = 256  # a larger group is not completed

_TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mirror": np.fliplr,
    "flip": np.flipud,
    "half-turn": lambda board: board[::-1, ::-1],
    "transpose": np.transpose,
}
SQUARE = ("mirror", "flip", "transpose")  # together they make all eight


def cell_permutations(rules: Rules) -> list[np.ndarray]:
    """Every composition of `board_symmetries` as a gather over the cells, the identity first."""
    return [
        cells
        for (cells,) in _closure([(_cells(rules, name),) for name in _declared(rules)], _identity(rules))
    ]


def symmetries_of(game: Simulator) -> list[Symmetry]:
    """All of a game's, the identity first."""
    rules, plane_count = game.rules, game.planes_shape[0]
    identity = Symmetry(np.arange(math.prod(game.planes_shape)), np.arange(rules.action_count))
    if (own := rules.symmetries(plane_count)) is not None:
        given = [_validated(symmetry, identity) for symmetry in own]
    else:
        given = [_named_symmetry(game, name) for name in _declared(rules)]
    group = [Symmetry(*gathers) for gathers in _closure(given, identity, keys=len(identity) if own else 1)]
    return group if len(group) <= _MOST_SYMMETRIES else [identity, *given]


def undeclared_symmetries(game: Simulator) -> tuple[list[str], int]:
    """A longer `board_symmetries` that holds and keeps the start, if any, and how many it makes."""
    rules = game.rules
    names, start = list(_declared(rules)), game.observations(game.start_states(1)).ravel()

    def count(names: list[str]) -> int:
        return len(_closure([(_cells(rules, name),) for name in names], _identity(rules)))

    if rules.symmetries(game.planes_shape[0]) is not None:
        return [], 0
    for name in _TRANSFORMS:
        with contextlib.suppress(RulesError):
            if count([*names, name]) > count(names) and (start[_planes(game, name)] == start).all():
                _named_symmetry(game, name)
                names.append(name)
    return (names, count(names)) if len(names) > len(_declared(rules)) else ([], 0)


def plain_symmetries(game: Any, planes: list[int]) -> list[str]:
    """The names of those of a `Game`'s symmetries that only turn these planes."""
    (rows, columns), names = game.rules.board_shape, []
    gathers = game.symmetry_tables.planes.reshape(-1, game.planes_shape[0], rows * columns)[:, planes]
    for name in _TRANSFORMS:
        if name != "transpose" or rows == columns:
            wanted = _planes(game, name).reshape(-1, rows * columns)[planes]
            names += [name] if (gathers == wanted).all(axis=(1, 2)).any() else []
    return names


def _declared(rules: Rules) -> Sequence[str]:
    """`("mirror")`, without its comma, is a text."""
    return (
        [rules.board_symmetries] if isinstance(rules.board_symmetries, str) else list(rules.board_symmetries)
    )


def _identity(rules: Rules) -> tuple[np.ndarray]:
    return (np.arange(math.prod(rules.board_shape)),)


def _cells(rules: Rules, name: str) -> np.ndarray:
    if name not in _TRANSFORMS:
        raise unknown("board symmetry", str(name), _TRANSFORMS)
    image = _TRANSFORMS[name](np.arange(math.prod(rules.board_shape)).reshape(rules.board_shape))
    if image.shape != rules.board_shape:
        raise RulesError(f"false symmetry: {name} needs a square board, not {rules.board_shape}")
    return image.ravel()


def _planes(game: Simulator, name: str) -> np.ndarray:
    places = np.arange(math.prod(game.planes_shape)).reshape(game.planes_shape[0], -1)
    return places[:, _cells(game.rules, name)].ravel()


def _closure(given: Sequence[Gathers], identity: Gathers, keys: int = 1) -> list[Gathers]:
    """All compositions, the identity and those given first. The first `keys` gathers tell them apart."""

    def key(gathers: Gathers) -> bytes:
        return b"".join(gather.astype(np.int64).tobytes() for gather in gathers[:keys])

    group, seen = [identity], {key(identity)}
    for member in group:  # grows until it is closed
        for step in given:
            image = tuple(first[second] for first, second in zip(member, step, strict=True))
            if key(image) not in seen and len(group) <= _MOST_SYMMETRIES:
                seen.add(key(image))
                group.append(image)
    return group


def _named_symmetry(game: Simulator, name: str) -> Symmetry:
    planes, actions = _planes(game, name), _actions_by_cells(game.rules, _cells(game.rules, name))
    if actions is None or not is_built_in(game.rules):
        actions = find_actions(game, name, planes, actions)
    return Symmetry(planes, actions)


def _actions_by_cells(rules: Rules, cells: np.ndarray) -> np.ndarray | None:
    """Each action goes where its cells go, if that tells them apart. One with none, such as a pass, stays."""
    columns = rules.board_shape[1]
    paths = [
        [row * columns + column for row, column in rules.action_cells(action)]
        for action in range(rules.action_count)
    ]
    for form in (frozenset, tuple):
        action_on = {form(path): action for action, path in enumerate(paths) if path}
        sources = [
            action_on.get(form(cells[path].tolist()), -1) if path else action
            for action, path in enumerate(paths)
        ]
        if action_on and sorted(sources) == list(range(rules.action_count)):
            return np.array(sources)
    return None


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
