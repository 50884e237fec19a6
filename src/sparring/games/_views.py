"""What one player sees of a game with hidden information. Unless its author draws that, it is the planes."""

import numpy as np

from sparring.games._rules import Drawing, Rules, cell_name
from sparring.games._simulator import Simulator


def draw_for(game: Simulator, state: np.ndarray, player: int) -> Drawing:
    if type(game.rules).draw_for is not Rules.draw_for:
        return game.rules.draw_for(game.record(state), player)
    if game.to_move(state[None])[0] != player or game.is_chance(state[None])[0]:
        return Drawing([], notes=["The position is shown at your turn."])
    planes = game.observations(state[None])[0]
    is_uniform = (planes == planes[:, :1, :1]).all((1, 2))
    notes = [
        f"plane {number}: {planes[number, 0, 0]:g}"
        for number in np.flatnonzero(is_uniform & planes.any((1, 2)))
    ]
    rows, columns = game.rules.board_shape
    marks = planes * ~is_uniform[:, None, None]
    return Drawing(
        [[_marks_text(marks[:, row, column]) for column in range(columns)] for row in range(rows)],
        row_labels=[str(row + 1) for row in range(rows)],
        column_labels=[cell_name(0, column)[:-1] for column in range(columns)],
        notes=["A cell has the numbers of the planes that mark it.", *notes],
    )


def _marks_text(values: np.ndarray) -> str:
    marks = (
        f"{plane}" if values[plane] == 1 else f"{plane}={values[plane]:g}" for plane in values.nonzero()[0]
    )
    return "+".join(marks) or "."
