"""Which 64-bit words of a state a depth-first search must hash, and which it must restore."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparring.games._game import Game


class StateWords(NamedTuple):
    identifying: np.ndarray  # uint64 (words, 2) the place of each, and a mask of the bytes that count
    changing: np.ndarray  # uint64 (spans, 2) the first word of each span, and the one after its last


def state_words(game: Game, with_history: bool) -> StateWords:
    """Without its history, a position is the same by whichever moves it was reached."""
    history = () if with_history else game.rules.history_fields
    logs = () if with_history else game.rules.ply_fields
    masks = _masks_without(game, history)
    places = np.flatnonzero(masks)
    is_restored = (_masks_without(game, logs) > 0).astype(int)
    edges = np.flatnonzero(np.diff(is_restored, prepend=0, append=0))
    return StateWords(
        np.column_stack([places.astype(np.uint64), masks[places]]), edges.reshape(-1, 2).astype(np.uint64)
    )


def _masks_without(game: Game, names: Sequence[str]) -> np.ndarray:
    masks = np.zeros(game.state_size, np.uint8)
    for name, (kind, start, *_) in (game.dtype.fields or {}).items():
        if name not in names:
            masks[start : start + kind.itemsize] = 255
    return masks.view(np.uint64)
