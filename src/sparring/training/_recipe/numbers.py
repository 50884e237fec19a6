"""Which of a game's planes hold numbers, and how they are drawn."""

import functools

import numpy as np

from sparring.games import Game
from sparring.training._recipe.measurements import sampled_planes

_MOST_STEPS = 64  # of one number
_MOST_INPUTS = 1024  # of one plane's numbers, since each costs time in every evaluation
_FEWEST_PLACES = 5  # fewer are learnt one by one as quickly


@functools.lru_cache(maxsize=64)
def numbers_of(game: Game) -> str:
    """The setting `network.numbers`. An author who lists the inputs has already chosen them."""
    if game.is_compiled and game.table.write_input_list:
        return ""
    # Where moves are made on the cells, a lone mark is a piece.
    has_board = (
        2 * sum(len(game.rules.action_cells(action)) > 0 for action in range(game.action_count))
        > game.action_count
    )
    drawings = [_drawing(plane, has_board) for plane in sampled_planes(game).swapaxes(0, 1)]
    return " ".join(f"{plane}={drawing}" for plane, drawing in enumerate(drawings) if drawing)


def _drawing(plane: np.ndarray, has_board: bool) -> str:
    """`plane` is (positions, rows, columns)."""
    values, by_cell = np.unique(plane), plane.reshape(len(plane), -1)
    if len(np.unique(by_cell, axis=0)) < 3:
        return ""
    if len(values) > 2:
        is_uniform = (by_cell == by_cell[:, :1]).all()
        most = min(_MOST_STEPS, max(2, _MOST_INPUTS // (1 if is_uniform else by_cell.shape[1])))
        steps = min(most, round(float(np.ptp(values) / np.diff(values).min())))
        return f"{'plane' if is_uniform else 'cells'}:{values[0]:.4g}:{values[-1]:.4g}:{steps}"
    if has_board or values.tolist() != [0, 1] or by_cell.any(axis=0).sum() < _FEWEST_PLACES:
        return ""
    if by_cell.any(axis=1).mean() < 0.5:  # something rare, and not a count
        return ""
    for extent, runs in (("plane", by_cell), ("rows", plane)):
        if runs.shape[-1] >= _FEWEST_PLACES and runs.sum(axis=-1).max() == 1:
            return f"mark:{extent}"
        if runs.shape[-1] >= _FEWEST_PLACES and (np.diff(runs) <= 0).all():
            return f"bar:{extent}"
    return ""
