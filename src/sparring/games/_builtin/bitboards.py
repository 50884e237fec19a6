"""Sets of squares as the bits of a whole number, for the games in which pieces move."""

from collections.abc import Iterable

import numpy as np

_DE_BRUIJN = 0x077CB531  # its top five bits differ for each shift
_SQUARE_OF_WINDOW = np.argsort([(_DE_BRUIJN << square) >> 27 & 31 for square in range(32)]).astype(np.int64)


def bitboard(squares: Iterable[int]) -> int:
    """A negative square is off the board, and left out."""
    return sum(1 << int(square) for square in set(squares) if square >= 0)


def lowest_square(squares: int) -> int:
    """The set has up to 32 squares, and must not be empty."""
    return int(_SQUARE_OF_WINDOW[(squares & -squares) * _DE_BRUIJN >> 27 & 31])
