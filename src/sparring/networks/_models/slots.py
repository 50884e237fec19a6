"""Several games, or sizes of one, in one set of weights."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt

from sparring.games import Cell, Game
from sparring.settings import NetworkSettings

Output = tuple[Cell | None, int]  # a cell, or none, and the number of one of its outputs
_DIRECTIONS = 9  # up, level or down, by left, straight or right


class GameSlot(BaseModel):
    """A game's place in a network that several games share. All sizes of a game have the same slot."""

    model_config = ConfigDict(frozen=True)

    token: NonNegativeInt  # which place of the game token is 1
    first_plane: NonNegativeInt  # where the game's planes lie among the patch embedding's inputs
    # The same in every slot of a network:
    planes: PositiveInt  # the patch embedding's inputs
    outputs: PositiveInt  # actions that can be read off one token
    grid: tuple[PositiveInt, PositiveInt]  # what a `grid` value head pools to


def assign_slots(
    games: Sequence[Game], tokens: Sequence[int], settings: NetworkSettings, taken: Sequence[GameSlot] = ()
) -> list[GameSlot]:
    """A slot for each token, in their order. The games of the `taken` slots keep their planes."""
    first_planes = {slot.token: slot.first_plane for slot in taken}
    planes = max((slot.planes for slot in taken), default=0)
    for game, token in zip(games, tokens, strict=True):
        first = first_planes.setdefault(token, planes if settings.own_patches else 0)
        planes = max(planes, first + game.planes_shape[0])
    outputs = max(*(most_actions_on_a_cell(game, settings) for game in games), *(s.outputs for s in taken), 1)
    grid = games[0].rules.board_shape
    return [
        GameSlot(token=token, first_plane=first_planes[token], planes=planes, outputs=outputs, grid=grid)
        for token in sorted(first_planes)
    ]


def outputs_by_action(game: Game, settings: NetworkSettings) -> list[list[Output]]:
    """What each action's number is the sum of. Actions with the same cells get an output each."""
    kept = 1 if settings.action_cells == "first" else None
    paths = [
        tuple((row, column) for row, column in game.rules.action_cells(action))[:kept]
        for action in range(game.action_count)
    ]
    longest = max(map(len, paths))
    earlier: Counter[tuple] = Counter()
    outputs: list[list[Output]] = []
    for path in paths:
        repeat = earlier[path]
        earlier[path] += 1
        if path and settings.action_cells == "ordered":
            numbers = [
                (repeat * longest + place) * _DIRECTIONS + _direction(path, place)
                for place in range(len(path))
            ]
            outputs.append(list(zip(path, numbers, strict=True)))
        else:
            outputs.append([(cell, repeat) for cell in path or (None,)])
    return outputs


def action_index(outputs: list[list[Output]], place: Callable[[Cell | None, int], int]) -> np.ndarray:
    """(actions, most cells): where each action's outputs lie, in a row that has a 0 before them all.

    `place(cell, n)` is where a cell's output n lies; the cell is None for an action that has none.
    """
    index = np.zeros((len(outputs), max(map(len, outputs))), np.int64)
    for action, own in enumerate(outputs):
        index[action, : len(own)] = [1 + place(*output) for output in own]
    return index


def cell_head_index(game: Game, settings: NetworkSettings) -> np.ndarray:
    """The outputs are planes, followed by those of the actions without a cell."""
    (_, rows, columns), (depth, _) = game.planes_shape, output_counts(game, settings)
    return action_index(
        outputs_by_action(game, settings),
        lambda cell, n: (n * rows + cell[0]) * columns + cell[1] if cell else depth * rows * columns + n,
    )


def _direction(path: Sequence[Cell], place: int) -> int:
    """The direction of the step that arrives at this cell, or that leaves the first."""
    if len(path) == 1:
        return _DIRECTIONS // 2
    (row, column), (next_row, next_column) = path[max(0, place - 1) :][:2]
    return 3 * int(np.sign(next_row - row) + 1) + int(np.sign(next_column - column) + 1)


def output_counts(game: Game, settings: NetworkSettings) -> tuple[int, int]:
    """How many outputs each cell needs, and how many the actions that have no cell."""
    outputs = [output for own in outputs_by_action(game, settings) for output in own]
    on_cells = max((number + 1 for cell, number in outputs if cell), default=1)
    return on_cells, sum(cell is None for cell, _ in outputs)


def most_actions_on_a_cell(game: Game, settings: NetworkSettings) -> int:
    """Actions with no cell count as sharing one."""
    return max(output_counts(game, settings))
