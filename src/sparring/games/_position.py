"""One position as people use it: immutable, with moves by name."""

import functools
import re
from typing import TYPE_CHECKING

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games._rules import Drawing, State

if TYPE_CHECKING:
    from sparring.games._game import Game

MAX_POSITION_CHARACTERS = 1_000_000


class Position:
    """Get one from `game.position(text)`."""

    def __init__(self, game: "Game", state: np.ndarray, moves: tuple[str, ...] = ()) -> None:
        self._game = game
        self._state = state.tobytes()
        self._moves = moves

    @property
    def game(self) -> "Game":
        return self._game

    @property
    def state(self) -> np.ndarray:
        """A copy of the state (state_size,), for the batched calls."""
        return np.frombuffer(self._state, np.uint8).copy()

    @property
    def moves(self) -> tuple[str, ...]:
        """The moves that led here, forced passes included."""
        return self._moves

    @property
    def to_move(self) -> int:
        return int(self._record().to_move)

    @property
    def is_over(self) -> bool:
        return bool(self._record().is_over)

    @property
    def winner(self) -> int | None:
        """None for a draw or an unfinished game."""
        winner = int(self._record().winner)
        return None if winner < 0 else winner

    def legal_moves(self) -> list[str]:
        return list(self._names.values())

    def action(self, move: str) -> int:
        """The action that a legal move stands for."""
        wanted = str(move).strip().lower()
        for action, name in self._names.items():
            if name.lower() == wanted:
                return action
        if self.is_over:
            raise IllegalMoveError(f"illegal move {quote(move)}: the game is over")
        legal = self.legal_moves()
        shown = " ".join(legal[:20]) + " ..." * (len(legal) > 20)
        raise IllegalMoveError(f"illegal move {quote(move)}; the legal moves are {shown}")

    def move_name(self, action: int) -> str:
        """How a legal action is written."""
        if action not in self._names:
            raise IllegalMoveError(f"action {action} is not legal here")
        return self._names[action]

    def play(self, move: str) -> "Position":
        action = self.action(move)
        after = self._game.step(self.state[None], np.array([action]))[0]
        return Position(self._game, after, (*self._moves, self._names[action]))

    def drawing(self) -> Drawing:
        return self._game.rules.draw(self._record())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Position) and (self.game.spec, self._state) == (
            other.game.spec,
            other._state,
        )

    def __hash__(self) -> int:
        return hash(self._state)

    def __repr__(self) -> str:
        return f"<Position of {self._game.spec} after {' '.join(self._moves) or 'no moves'}>"

    def _record(self) -> State:
        return self._game._record(self.state)

    @functools.cached_property
    def _names(self) -> dict[int, str]:
        record = self._record()
        actions = self._game.legal_masks(self.state[None])[0].nonzero()[0].tolist()
        return {action: self._game.rules.move_name(record, action) for action in actions}


def parse_position(game: "Game", text: str) -> Position:
    if len(text) > MAX_POSITION_CHARACTERS:
        raise InputError(f"a position is limited to {MAX_POSITION_CHARACTERS:,} characters")
    state = game.start_states(1)[0]
    if game.rules.read_diagram(text.strip(), game._record(state)):
        return Position(game, state)
    position = Position(game, state)
    moves = (move for word in split_words(text) for move in game.rules.split_moves(word))
    for number, move in enumerate(moves, 1):
        if move.lower() != "pass" and position.legal_moves() == ["pass"]:  # a forced pass may be left out
            position = position.play("pass")
        try:
            position = position.play(move)
        except IllegalMoveError as error:
            raise IllegalMoveError(f"move {number}: {error}") from None
    return position


def split_words(text: str) -> list[str]:
    return re.findall(r"[^\s,]+", text)
