"""How a game is drawn and its moves are named and clicked, where its author has not said.

Random play shows which field is the board, whose each piece is, and whether pieces move about on it.
"""

import collections
import functools
import math

import numpy as np

from sparring.games._random_play import Moves, random_moves
from sparring.games._rules import STONES, Cell, Drawing, Rules, State, cell_name, field_lines
from sparring.games._simulator import Simulator

_MOST_KINDS = 32  # with more values, the cells hold counts and not pieces
_OWNER_SHARE = 0.9  # of the times that a piece appears, it is in its owner's move
_MOVING_SHARE = 0.1  # of the moves
_MOST_NOTED = 32  # numbers in a field that is shown under the board


class Notation:
    def __init__(self, game: Simulator) -> None:
        self._game = game
        self._rules = rules = game.rules
        shapes = {name: game.dtype[name].shape for name in rules.fields if game.dtype[name].base.kind in "iu"}
        cells = math.prod(rules.board_shape)
        fitting = [name for name, shape in shapes.items() if shape in (rules.board_shape, (cells,))]
        self._field = "board" if len(shapes.get("board", ())) == 2 else next(iter(fitting), None)
        self._shape = (
            shapes[self._field] if self._field and len(shapes[self._field]) == 2 else rules.board_shape
        )

    def names(self, state: np.ndarray) -> dict[int, str]:
        """The names of the legal actions, or of the outcomes. One that two would share is numbered."""
        game, record = self._game, self._game.record(state.copy())
        if game.is_chance(state[None])[0]:
            outcomes = game.odds(state[None])[0].nonzero()[0].tolist()
            return {outcome: self._rules.outcome_name(record, outcome) for outcome in outcomes}
        actions = game.legal_masks(state[None])[0].nonzero()[0].tolist()
        names = {action: self._rules.move_name(record, action) for action in actions}
        if not self.is_default("move_name"):
            return names
        for action, path in self.paths(state, actions).items():
            names[action] = "".join(cell_name(*cell) for cell in path)
        uses, earlier = collections.Counter(names.values()), collections.Counter[str]()
        for action, name in names.items():
            earlier[name] += 1
            names[action] = f"{name}/{earlier[name]}" if uses[name] > 1 else name
        return names

    def is_default(self, method: str) -> bool:
        return getattr(type(self._rules), method) is getattr(Rules, method)

    def paths(self, state: np.ndarray, actions: list[int]) -> dict[int, list[Cell]]:
        """In a game whose pieces move, each move's cells in order: from, to, and at times a third."""
        if not actions or self._game.is_chance(state[None])[0] or not self.has_moving_pieces:
            return {}
        declared = {action: list(self._rules.action_cells(action)) for action in actions}
        paths = {action: cells for action, cells in declared.items() if len(cells) in (2, 3)}
        others = [action for action, cells in declared.items() if len(cells) < 1 + self._has_many_actions]
        if others and self._field and not self._game.hides_information:  # the next board would tell secrets
            before = np.tile(state, (len(others), 1))
            boards = self._boards(self._game.step(before, np.array(others)))
            mover, board = int(self._game.to_move(before)[0]), self._boards(before)[0]
            seen = {
                action: self._path(board, after, mover) for action, after in zip(others, boards, strict=True)
            }
            paths |= {action: path for action, path in seen.items() if path}
        return paths

    def draw(self, state: State) -> Drawing:
        if not self.is_default("draw") or not self._field or len(self._owners) > _MOST_KINDS:
            return self._rules.draw(state)
        board = state[self._field].ravel()[self._order].reshape(self._shape)
        rows, columns = self._shape
        owners = {cell: self._owners.get(int(board[cell])) for cell in np.ndindex(rows, columns)}
        others = [
            name for name in self._rules.fields if name != self._field and np.size(state[name]) <= _MOST_NOTED
        ]
        return Drawing(
            [[self._text(piece) for piece in row] for row in board.tolist()],
            row_labels=[str(row + 1) for row in range(rows)],
            column_labels=[cell_name(0, column)[:-1] for column in range(columns)],
            owners={cell: owner for cell, owner in owners.items() if owner is not None},
            notes=[line for name in others for line in field_lines(name, state[name])],
        )

    @functools.cached_property
    def has_moving_pieces(self) -> bool:
        if self._has_reversed_actions:
            return True
        if not self._field or len(self._owners) > _MOST_KINDS:
            return False
        before, after, movers = self._sample
        paths = [self._path(*move) for move in zip(before[::4], after[::4], movers[::4], strict=True)]
        return sum(len(path) > 1 for path in paths) > _MOVING_SHARE * len(paths)

    @functools.cached_property
    def has_ordered_cells(self) -> bool:
        """Whether `action_cells` gives moves as from and to."""
        lengths = {len(self._rules.action_cells(action)) for action in range(self._rules.action_count)}
        return max(lengths) in (2, 3) and self.has_moving_pieces

    @property
    def _has_many_actions(self) -> bool:
        """More than one for each cell, so that a move's one cell may be only half of it."""
        return self._rules.action_count > math.prod(self._rules.board_shape) + 1

    @functools.cached_property
    def _has_reversed_actions(self) -> bool:
        paths = {
            tuple(map(tuple, self._rules.action_cells(action))) for action in range(self._rules.action_count)
        }
        return any(len(path) == 2 and path[0] != path[1] and path[::-1] in paths for path in paths)

    def _stored_boards(self, states: np.ndarray) -> np.ndarray:
        return states.view(self._game.dtype)[self._field].reshape(len(states), -1)

    def _boards(self, states: np.ndarray) -> np.ndarray:
        """(states, cells), row by row as they are drawn."""
        return self._stored_boards(states)[:, self._order]

    @functools.cached_property
    def _order(self) -> np.ndarray:
        """For each cell, its place in the field. Where stones are put down, `action_cells` may tell it."""
        plain = np.arange(math.prod(self._shape))
        if self.is_default("action_cells") or self._shape != self._rules.board_shape:
            return plain
        order = np.full(len(plain), -1)
        changes = self._stored_boards(self._moves.before) != self._stored_boards(self._moves.after)
        for action, changed in zip(self._moves.actions.tolist(), changes, strict=True):
            if changed.sum() == 1 and len(cells := self._rules.action_cells(action)) == 1:
                order[cells[0][0] * self._shape[1] + cells[0][1]] = changed.argmax()
        return order if (np.sort(order) == plain).all() else plain

    @functools.cached_property
    def _moves(self) -> Moves:
        return random_moves(self._game)

    @functools.cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Boards (moves, cells) before and after some random moves, and who made each."""
        moves = self._moves
        return self._boards(moves.before), self._boards(moves.after), self._game.to_move(moves.before)

    @functools.cached_property
    def _empty(self) -> int:
        """0, unless the board begins with as many 0s as 1s, and more -1s: then 0 and 1 are the players."""
        start = self._boards(self._game.start_states(1))[0]
        minus_ones, zeros, ones = ((start == value).sum() for value in (-1, 0, 1))
        return -1 if minus_ones > zeros == ones else 0

    @functools.cached_property
    def _owners(self) -> dict[int, int | None]:
        """For each kind of piece: a player, or None if several or none bring it about."""
        before, after, movers = self._sample
        owners: dict[int, int | None] = {}
        for piece in sorted(set(np.unique([before, after]).tolist()) - {self._empty}, key=abs):
            by_mover = np.bincount(movers[((after == piece) & (before != piece)).any(axis=1)], minlength=2)
            owners[piece] = int(by_mover.argmax()) if by_mover.max() > _OWNER_SHARE * by_mover.sum() else None
        stones = range(1, 1 + max(2, self._game.player_count))
        if set(owners) <= set(stones):
            return {piece: piece - 1 if owners.get(piece) is None else owners[piece] for piece in stones}
        return owners

    def _text(self, piece: int) -> str:
        """A letter for each player's first kind, and with its number for the others. # is nobody's."""
        if piece == self._empty:
            return "."
        owner = self._owners.get(piece)
        alike = [other for other, its_owner in self._owners.items() if its_owner == owner]
        if owner is None or (self._game.player_count == 1 and len(self._owners) > 2):
            return "#" if alike == [piece] else str(piece)
        return STONES[owner] + ("" if piece == alike[0] else str(abs(piece)))

    def _path(self, before: np.ndarray, after: np.ndarray, mover: int) -> list[Cell]:
        """The cell that a piece has left, the one that it has come to, and one that has got a marker."""
        changed = np.flatnonzero(before != after).tolist()
        arrivals = [cell for cell in changed if self._owners.get(int(after[cell])) == mover]
        if len(arrivals) > 1:  # the others were turned over
            arrivals = [cell for cell in arrivals if before[cell] == self._empty]
        sources = [cell for cell in changed if self._owners.get(int(before[cell])) == mover]
        markers = [cell for cell in changed if self._owners.get(int(after[cell]), mover) is None]
        if not arrivals and not sources and len(changed) == 1:
            arrivals = changed  # a piece was taken off, or a marker set
        elif len(arrivals) != 1 or len(sources) > 1:
            return []
        path = [*sources, *arrivals] if sources != arrivals else sources
        path += markers if len(markers) == 1 and len(path) == 2 and markers != sources else []
        return [divmod(cell, self._shape[1]) for cell in path]
