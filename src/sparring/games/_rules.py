"""The game contract: what the author of a game writes."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

State: TypeAlias = Any
"""One position. Its attributes are the game's `fields` and these four.

to_move   a player, from 0; `play` sets it
is_over   `play` sets it when the game ends
winner    a player, set by `play`; -1 in a draw and in an unfinished game
ply       moves played before this one, outcomes of chance too; Sparring counts it

A game with chance has a fifth, `is_chance`. While it is true nobody chooses, and `resolve` comes next.
"""

MAX_PLAYERS = 8
SEATS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
STONES = "XOYZABCD"  # each player's, where the game names none

Cell: TypeAlias = tuple[int, int]  # (row, column), from the top left


class Planes(NamedTuple):
    """One way of showing a position to the network."""

    plane_count: int
    observe: Callable[[State, np.ndarray], None]
    binary: bool = False  # only 0 and 1, so replay may keep one bit for each
    levels: tuple[float, ...] = ()  # or else all the values that occur; up to four take two bits
    scalar_count: int = 0  # this many last planes are exceptions: each holds any one number, on all its cells
    ownership: tuple[int, ...] = ()  # the two planes that mark the mover's cells and the opponent's
    suits: str = ""  # the kind of network for which the recipe takes these planes
    shown_options: tuple[str, ...] = ()  # those of the `lenient_options` that the planes show

    @property
    def values(self) -> tuple[float, ...]:
        """The numbers that the planes can hold, or none if those are not known."""
        return (0, 1) if self.binary else self.levels


class Symmetry(NamedTuple):
    """A transformation that keeps the game the same, as two gathers: `new = old[index]`."""

    planes: np.ndarray  # (planes * rows * columns,) index into the flattened planes
    actions: np.ndarray  # (actions,)


@dataclass(frozen=True)
class Drawing:
    """What a person sees of a position."""

    cells: Sequence[Sequence[str]]  # rows from the top; each cell is a short text
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()
    owners: Mapping[Cell, int] = field(default_factory=dict)  # whose colour a cell's text has
    layout: Literal["squares", "points", "hexagons"] = "squares"
    notes: Sequence[str] = ()  # lines under the board: scores, pieces in hand
    hands: Sequence[Sequence[str]] = ()  # each player's pieces to drop; the page plays "P@..." from "P"
    lines: Sequence[tuple[Cell, Cell]] = ()  # the page joins these cells, and draws no grid


class Rules:
    """The rules of a game, for one position at a time.

    `legal`, `play` and `observe` are required. They, the optional rules that take a state
    and whatever these call are compiled to machine code; attributes of `self` become constants. The
    keyword arguments of `__init__` are the game's options, and each needs a default.
    """

    name: str
    version: int = 1  # raise it when the rules, planes or actions change: older agents are then refused
    board_shape: tuple[int, int]  # (rows, columns) of the planes
    action_count: int
    max_moves: int  # a game that reaches this many moves unfinished is a draw
    fields: Mapping[str, Any]  # the state: a name and a NumPy type, such as ("int8", (3, 3))
    plane_count: int
    player_count: int = 2  # up to 8; with 1, the score may be the `margin` at the end
    hides_information: bool = False  # `observe` shows only what the player to move knows
    outcome_count: int = 0  # above 0, the game has chance, and needs `odds` and `resolve`
    binary_planes: bool = False
    board_symmetries: Sequence[str] = ()  # any of "mirror", "flip", "half-turn", "transpose"
    max_margin: float = 0.0  # the largest size of `margin`; 0 for a game without one
    margin_unit: float = 1.0  # a lead that counts for about one win when a search explores
    compiled: bool = True  # False runs the rules as plain Python
    size_options: Sequence[str] = ()  # options that set the board's sides, so a run can begin on small ones
    quiet_options: Sequence[str] = ()  # switches that the game's full name leaves out while they are off
    lenient_options: Sequence[str] = ()  # an agent may play under other values of these than it learnt with
    history_fields: Sequence[str] = ()  # they only record the past, so transpositions may differ in them
    ply_fields: Sequence[str] = ()  # they have an entry for each ply, so taking a move back may leave it
    action_log: str = ""  # a field with the action of each ply; a large state is archived as that list

    def __init_subclass__(cls, **keywords: Any) -> None:
        """An instance remembers its arguments. They are its options where it is given as a game."""
        super().__init_subclass__(**keywords)
        if inspect.isfunction(initialise := vars(cls).get("__init__")):

            @functools.wraps(initialise)
            def remembering(self: Rules, *arguments: Any, **named: Any) -> None:
                vars(self).setdefault("_arguments", (arguments, named))
                initialise(self, *arguments, **named)

            cls.__init__ = remembering  # type: ignore[method-assign, assignment]

    @functools.cached_property
    def has_payoffs(self) -> bool:
        return type(self).payoffs is not Rules.payoffs

    def start(self, state: State) -> None:
        """Set up the first position. All of `fields` begin at zero."""

    def legal(self, state: State, mask: np.ndarray) -> None:
        """Set `mask[action]` (all false on entry) for each legal action. The game is not over."""
        raise NotImplementedError

    def play(self, state: State, action: int) -> None:
        """Make a legal move in place. Set `to_move`, and `is_over` and `winner` if it ends the game."""
        raise NotImplementedError

    def observe(self, state: State, planes: np.ndarray) -> None:
        """Fill `planes` (plane_count, rows, columns; zero on entry), as the player to move sees them."""
        raise NotImplementedError

    def odds(self, state: State, weights: np.ndarray) -> None:
        """Fill `weights` (outcome_count,; zero on entry) where chance is next. They need not sum to 1."""
        raise NotImplementedError

    def resolve(self, state: State, outcome: int) -> None:
        """Apply an outcome in place. As `play` may, set `is_chance`, `to_move`, `is_over` and `winner`."""
        raise NotImplementedError

    def outcome_name(self, state: State, outcome: int) -> str:
        """How an outcome is written among a position's moves."""
        return str(outcome + 1)

    def payoffs(self, state: State, out: np.ndarray) -> None:
        """Fill `out` (player_count,; zero on entry) with each player's result in -1..1. The game is over.

        Without it the winner gets 1, the others share -1, and all get 0 in a draw.
        """
        raise NotImplementedError

    def is_seen_by(self, state: State, player: int) -> bool:
        """Whether that player sees the move or outcome that is made next. A player sees their own moves."""
        return True

    def draw_for(self, state: State, player: int) -> Drawing:
        """`draw`, as that player sees it. By default the player to move is shown the planes."""
        raise NotImplementedError

    def margin(self, state: State) -> float:
        """The lead in points of `state.to_move`, in a finished or unfinished game."""
        return 0.0

    def heuristic(self, state: State) -> float:
        """How good an unfinished position is for the player to move, for minimax."""
        return self.margin(state)

    def allows(self, state: State, action: int) -> bool:
        """Whether one action is legal. Optional: it speeds up random rollouts where `legal` is slow."""
        raise NotImplementedError

    def write_action_list(self, state: State, actions: np.ndarray) -> int:
        """Write the legal actions, in any order, and return how many they are.

        Optional: it speeds up alpha-beta where few of many actions are legal.
        """
        raise NotImplementedError

    def write_input_list(self, state: State, inputs: np.ndarray, values: np.ndarray) -> int:
        """Write the places and the values of what `observe` sets, and return how many they are.

        Optional: it speeds up the sparse network where the planes are mostly 0. A place counts through
        the flattened planes. A plane with one value everywhere has one entry, at their size plus its number.
        """
        raise NotImplementedError

    def other_planes(self) -> Mapping[str, Planes]:
        """Planes that the setting `network.planes` can choose in the place of `observe`."""
        return {}

    def action_cells(self, action: int) -> Sequence[Cell]:
        """The cells that an action is about, or none. For a piece's move: from, and then to.

        By default, a game with an action for each cell has them first, row by row.
        """
        rows, columns = self.board_shape
        on_board = action < rows * columns <= self.action_count <= rows * columns + 1
        return [divmod(action, columns)] if on_board else []

    def symmetries(self, plane_count: int) -> Sequence[Symmetry] | None:
        """Symmetries that `board_symmetries` cannot express. Their compositions follow."""
        return None

    def move_name(self, state: State, action: int) -> str:
        """How a legal move is written: no spaces or commas, and unique in any letter case."""
        cells = self.action_cells(action)
        return cell_name(*cells[0]) if len(cells) == 1 else str(action + 1)

    def split_moves(self, word: str) -> Sequence[str]:
        """The moves in a word of a position's text, for games whose moves may run together."""
        return [word]

    def read_diagram(self, text: str, state: State) -> bool:
        """If `text` is a diagram, set the starting `state` up from it and return True."""
        return False

    def draw(self, state: State) -> Drawing:
        """By default, a field `board` drawn with 1 as the first player's piece, 2 as the second's, etc."""
        stones = range(1 + max(2, self.player_count))
        if "board" in self.fields and state.board.ndim == 2 and np.isin(state.board, stones).all():
            return draw_stones(state.board)
        return Drawing([], notes=[line for name in self.fields for line in field_lines(name, state[name])])

    def clicks(self, state: State, action: int) -> Sequence[Cell] | None:
        """The cells of the drawing that a person clicks, in order, to make a legal move in the browser.

        By default, any one of `action_cells`, if the drawing has the planes' shape.
        """
        return None

    def interpret_move(self, state: State, text: str, legal_moves: Sequence[str]) -> str | None:
        """The one of `legal_moves` that a text stands for in another notation, if any."""
        return None

    def minimax_depth(self, state: State, depth: int) -> int:
        """How deep `minimax` looks from this position, when it is asked for `depth`."""
        return depth

    def varied_starts(self, game: Any, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Self-play's starting states under other values of the planes' `shown_options`."""
        return states

    def transform_start(self, state: State, cells: np.ndarray) -> None:
        """Turn the start into its image under a symmetry, a gather over the cells."""
        for name in self.fields:
            if np.shape(state[name])[-2:] == self.board_shape or np.shape(state[name]) == cells.shape:
                boards = state[name].reshape(-1, len(cells))
                boards[:] = boards[:, cells]


def field_lines(name: str, values: Any) -> list[str]:
    """A field of a state, with a line for each row."""
    array = np.atleast_2d(values)
    rows = [[str(round(value, 4)) for value in row] for row in array.reshape(-1, array.shape[-1]).tolist()]
    width = max(len(text) for row in rows for text in row) if len(rows) > 1 else 0
    heads = [f"{name}:", *[" " * (1 + len(name))] * (len(rows) - 1)]
    return [
        " ".join([head, *(text.rjust(width) for text in row)]) for head, row in zip(heads, rows, strict=True)
    ]


def is_built_in(rules: Rules) -> bool:
    return type(rules).__module__.startswith("sparring.games.")


def has_chance(rules: Rules) -> bool:
    return rules.outcome_count > 0


def is_scored(rules: Rules) -> bool:
    """Whether one player collects points, in the place of winning or losing."""
    return rules.player_count == 1 and rules.max_margin > 0 and not rules.has_payoffs


def end_by_lead(state: State, lead: float) -> None:
    """End a game of points, in which the player to move is `lead` ahead."""
    state.is_over = True
    state.winner = -1 if lead == 0 else state.to_move if lead > 0 else 1 - state.to_move


def cell_name(row: int, column: int) -> str:
    """`a1` is the top left."""
    return f"{chr(ord('a') + column)}{row + 1}" if column < 26 else f"r{row + 1}c{column + 1}"


def square_cells(squares: str, rows: int) -> list[Cell]:
    """Squares such as "b2b3", with a1 at the bottom left."""
    return [
        (rows - int(rank), ord(file) - ord("a"))
        for file, rank in zip(squares[::2], squares[1::2], strict=True)
    ]


def draw_stones(board: np.ndarray, **details: Any) -> Drawing:
    """A board of 0 (empty) and 1 + each player, labelled by `cell_name`. `details` go to `Drawing`."""
    rows, columns = board.shape
    details.setdefault("row_labels", [str(row + 1) for row in range(rows)])
    details.setdefault("column_labels", [cell_name(0, column)[:-1] for column in range(columns)])
    owners = {(row, column): int(board[row, column]) - 1 for row, column in np.argwhere(board).tolist()}
    return Drawing([[f".{STONES}"[int(stone)] for stone in row] for row in board], owners=owners, **details)


def draw_pieces(board: np.ndarray, letters: str, notes: Sequence[str] = ()) -> Drawing:
    """A board of signed piece numbers with a1 at the bottom left. The first player's are capitals."""
    rows, columns = board.shape
    return Drawing(
        [
            [letters[piece] if piece >= 0 else letters[-piece].lower() for piece in row]
            for row in board.tolist()
        ],
        row_labels=[str(rows - row) for row in range(rows)],
        column_labels=[chr(ord("a") + column) for column in range(columns)],
        owners={(row, column): int(board[row, column] < 0) for row, column in np.argwhere(board).tolist()},
        notes=notes,
    )
