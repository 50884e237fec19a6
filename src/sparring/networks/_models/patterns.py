"""Which cells make up each pattern, by the board's shape alone.

A tuple is a few cells, and their joint contents choose one row of its table (Lucas, 2008, "Learning to play
Othello with n-tuple systems"). The rows of a group of tuples are summed and activated together, as in Rapfi's
Mixnet, https://arxiv.org/abs/2503.13178

Stored agents rely on the order of the tables, and of the cells in each.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from sparring._support.errors import InputError, quote, unknown
from sparring.games import Cell, Game
from sparring.settings import NetworkSettings

ROW_WIDTH = 32
RESTING_SUM = 0.25  # of a group whose cells are all empty
POOLING_SCALE = 0.25
TOLERANCE = 0.002  # a plane's values may have been stored in 16 bits
MOST_CONTENTS = 64

_SYMMETRIES = {
    "mirror": ((1, 0), (0, -1)),
    "flip": ((-1, 0), (0, 1)),
    "half-turn": ((-1, 0), (0, -1)),
    "transpose": ((0, 1), (1, 0)),
}
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_SHORTEST_LINE = 4
_MOST_TABLES = 14
_SETTINGS = (
    "patterns",
    *(f"pattern_{name}" for name in ("contents", "cells", "blocks", "bits", "symmetries")),
)

Shape = tuple[Cell, ...]


@dataclass(frozen=True, eq=False)
class Patterns:
    """A cell's content is 0, or 1 + the last of `planes` that has its one of `values` there.

    A tuple reads the row `first + the sum of its cells' contents times their factors`. The tables lie end
    to end. If they are too long together they wrap round and overlap, but most rows are never read.
    The first row of a table stays zero. So what is empty costs nothing, and a larger board adds nothing.
    """

    planes: np.ndarray  # (contents,)
    values: np.ndarray  # (contents,)
    cells: np.ndarray  # (groups, tuples, longest)
    factors: np.ndarray  # the same, and 0 beyond a tuple's end
    firsts: np.ndarray  # (groups, tuples)
    zero_rows: np.ndarray  # (tables,)
    row_count: int
    wrap: int  # a power of two, from which the rows begin again


def patterns_of(game: Game, settings: NetworkSettings) -> Patterns | None:
    if settings.patterns == "none":
        return None
    return _patterns(game.planes_shape, *(getattr(settings, name) for name in _SETTINGS))


def fits_any_board(settings: NetworkSettings, heads: tuple[str, ...]) -> bool:
    """Whether a sparse network has no weight for a particular cell or action."""
    reads_cells = settings.action_head == "cells" or heads == ("value",)
    return settings.patterns == "shared" and not settings.channels and reads_cells


@functools.lru_cache(maxsize=16)
def _patterns(
    planes_shape: tuple[int, ...],
    kind: str,
    contents: str,
    longest: int,
    has_blocks: bool,
    bits: int,
    names: str,
) -> Patterns:
    planes, values = _contents(contents, planes_shape[0])
    board, base = (planes_shape[1], planes_shape[2]), len(planes) + 1
    lay_out, wrap = _shared if kind == "shared" else _placed, 2**bits
    lengths, groups = lay_out(board, longest, has_blocks, _turns(names, board))
    ends = list(itertools.accumulate(base**length for length in lengths))
    firsts = np.array([end % wrap for end in (0, *ends[:-1])])
    tables = np.array([[table for table, _ in group] for group in groups])
    cells, factors = np.zeros((2, *tables.shape, max(lengths)), np.int64)
    for place in np.ndindex(tables.shape):
        _, own = groups[place[0]][place[1]]
        cells[place][: len(own)] = [row * board[1] + column for row, column in own]
        factors[place][: len(own)] = [pow(base, digit, wrap) for digit in range(len(own))]
    return Patterns(planes, values, cells, factors, firsts[tables], firsts, min(ends[-1], wrap), wrap)


def _contents(text: str, plane_count: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        pairs = [(int(plane), float(value)) for plane, value in (word.split("=") for word in text.split())]
    except ValueError:
        pairs = []
    if not 0 < len(pairs) <= MOST_CONTENTS or not all(0 <= plane < plane_count for plane, _ in pairs):
        raise InputError(
            f"network.pattern_contents needs 1 to {MOST_CONTENTS} of PLANE=VALUE, with planes from 0 to "
            f"{plane_count - 1}, not {quote(text)}"
        )
    planes, values = zip(*pairs, strict=True)
    return np.array(planes, np.uint32), np.array(values, np.float32)


def _turns(names: str, board: Cell) -> list[np.ndarray]:
    """All compositions of these symmetries, as matrices."""
    for name in names.split():
        if name not in _SYMMETRIES:
            raise unknown("symmetry in network.pattern_symmetries", name, _SYMMETRIES)
        if name == "transpose" and board[0] != board[1]:
            raise InputError("network.pattern_symmetries has transpose, which needs a square board")
    turns = [np.eye(2, dtype=int)]
    for turn in turns:  # it grows until it is closed
        for name in sorted(names.split()):
            if not any((turn @ _SYMMETRIES[name] == known).all() for known in turns):
                turns.append(turn @ _SYMMETRIES[name])
    return turns


def _shared(board: Cell, longest: int, has_blocks: bool, turns: list[np.ndarray]) -> tuple[list[int], list]:
    """A group for each cell, of the four lines through it and the block around it.

    A shape that the edge cuts short has a table of its own. The tables are the same on every board.
    """
    reach = (longest - 1) // 2
    lines = [
        [(down * step, right * step) for step in range(-reach, reach + 1)] for down, right in _DIRECTIONS
    ]
    block = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if longest >= 9 or not (y and x)]
    shapes = [*lines, block] if has_blocks else lines

    @functools.cache
    def in_order(shape: Shape) -> tuple[Shape, Shape]:
        """The least of its images, and its own cells in the order of that."""
        images = [sorted(zip(map(tuple, (shape @ turn).tolist()), shape, strict=True)) for turn in turns]
        least = min(images, key=lambda image: [turned for turned, _ in image])
        return tuple(turned for turned, _ in least), tuple(own for _, own in least)

    def cut(shape: list[Cell], up: int, down: int, left: int, right: int) -> Shape:
        return tuple((y, x) for y, x in shape if -up <= y <= down and -left <= x <= right)

    rooms = itertools.product(range(reach + 1), repeat=4)
    tables = sorted({in_order(cut(shape, *room))[0] for room in rooms for shape in shapes})
    groups = []
    for row, column in np.ndindex(board):
        room = row, board[0] - 1 - row, column, board[1] - 1 - column
        ordered = [in_order(cut(shape, *room)) for shape in shapes]
        groups.append([(tables.index(key), [(row + y, column + x) for y, x in own]) for key, own in ordered])
    return [len(shape) for shape in tables], groups


def _placed(board: Cell, longest: int, has_blocks: bool, turns: list[np.ndarray]) -> tuple[list[int], list]:
    """A group for each symmetry, of the same lines and blocks as that symmetry shows them."""
    far = np.array(board) - 1
    kept: list[list[Shape]] = []  # each tuple's images
    for cells in (*_lines(board, longest), *(_blocks(board, longest) if has_blocks else ())):
        images = [
            tuple(map(tuple, (((2 * np.array(cells) - far) @ turn + far) // 2).tolist())) for turn in turns
        ]
        is_new = not any(set(image) == set(cells) for earlier in kept for image in earlier)
        if is_new and len(kept) < _MOST_TABLES * math.isqrt(8 // len(turns)):
            kept.append(images)
    if not kept:
        raise InputError(f"a board of {board[0]} by {board[1]} has no room for these patterns")
    groups = [list(enumerate(view)) for view in zip(*kept, strict=True)]
    return [len(images[0]) for images in kept], groups


def _lines(board: Cell, longest: int) -> list[Shape]:
    """From edge to edge. One that is too long is cut into pieces that overlap."""
    on_board, lines = set(np.ndindex(board)), []
    for (down, right), (row, column) in itertools.product(_DIRECTIONS, np.ndindex(board)):
        if (row - down, column - right) not in on_board:
            ray = ((row + down * step, column + right * step) for step in range(max(board)))
            line = tuple(cell for cell in ray if cell in on_board)
            if len(line) >= max(min(_SHORTEST_LINE, max(board)), min(board) - _SHORTEST_LINE):
                spare = max(0, len(line) - longest)
                starts = np.linspace(0, spare, 1 + math.ceil(2 * spare / longest)).round().astype(int)
                lines += [line[start : start + longest] for start in starts]
    return lines


def _blocks(board: Cell, longest: int) -> list[Shape]:
    """The largest that fit: first those that tile the board, then from the corners inwards."""
    sides = {(height, min(longest // height, board[1])) for height in range(2, board[0] + 1)}
    sides = {own for own in sides if own[1] > 1}
    blocks = []
    for height, width in sorted(sides):
        if sum(other >= height and wider >= width for other, wider in sides) == 1:
            for top, left in np.ndindex(board[0] - height + 1, board[1] - width + 1):
                inwards = min(top, board[0] - height - top) + min(left, board[1] - width - left)
                cells = tuple((top + y, left + x) for y, x in np.ndindex(height, width))
                is_tile = not (board[0] % height or board[1] % width or top % height or left % width)
                blocks.append((not is_tile, inwards, cells))
    return [cells for *_, cells in sorted(blocks)]
