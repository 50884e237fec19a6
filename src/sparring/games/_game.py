"""A loaded game, and one of its positions as people use it."""

import copy
import functools
import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, RulesError, quote
from sparring.games._game_files import GameFile
from sparring.games._html import drawing_as_html
from sparring.games._notation import Notation
from sparring.games._random_play import first_score_scale, usual_payoff
from sparring.games._retracing import RuleFailureError
from sparring.games._rules import SEATS, Drawing, Rules, State, Symmetry, is_built_in
from sparring.games._simulator import Simulator
from sparring.games._sources import content_digest
from sparring.games._symmetries import SymmetryTables, symmetries_of
from sparring.games._views import draw_for

MAX_POSITION_CHARACTERS = 1_000_000
_UNSHARED_MOVES = 128
_FIRST_MOVE = re.compile(r"(?i)\s(?:[a-z]\d|[a-z]@|[a-z]{2,}(?!\S)(?<![xo])|\w+/\w|\d\d:)")


class Game(Simulator):
    """What `load_game` returns."""

    def __init__(
        self,
        rules: Rules,
        options: Mapping[str, Any] | None = None,
        *,
        planes: str = "default",
        origin: GameFile | None = None,
        is_trusted: bool = False,
    ) -> None:
        super().__init__(rules, options or {}, planes, is_trusted)
        self.origin = origin
        self.file = origin.file if origin else None
        self._by_planes: dict[str, Game] = {}  # kept, because machine code is never unloaded

    def __repr__(self) -> str:
        return f"<Game {self.spec}>"

    def position(self, text: str = "") -> "Position":
        """The position after these moves from the start."""
        if len(text) > MAX_POSITION_CHARACTERS:
            raise InputError(f"a position is limited to {MAX_POSITION_CHARACTERS:,} characters")
        state, (diagram, text) = self.start_states(1)[0], self.split_diagram(text)
        if diagram:
            self.rules.read_diagram(diagram, self.record(state))
        position = Position(self, state)
        moves = (move for word in split_words(text) for move in self.rules.split_moves(word))
        for number, move in enumerate(moves, 1):
            try:
                position = functools.reduce(Position.play, position.spelt_out(move), position.ready_for(move))
            except IllegalMoveError as error:
                raise IllegalMoveError(f"move {number}: {error}") from None
        return position

    def split_diagram(self, text: str) -> tuple[str, str]:
        """The diagram that a text begins with, if any, and its moves. A faulty one raises `InputError`."""
        first_move = _FIRST_MOVE.search(text := text.strip())
        for end in (len(text), *([first_move.start()] if first_move else ())):
            if self.rules.read_diagram(text[:end], self.record(self.start_states(1)[0])):
                return text[:end], text[end:]
        return "", text

    def with_planes(self, planes: str) -> "Game":
        """The same game and the same states, shown to a network through other planes."""
        if planes == self.planes:
            return self
        if planes not in self._by_planes:
            self._by_planes[planes] = Game(
                self.rules, self.options, planes=planes, origin=self.origin, is_trusted=self.is_trusted
            )
            self._by_planes[planes].content_digest = self.content_digest
        return self._by_planes[planes]

    @functools.cached_property
    def symmetries(self) -> list[Symmetry]:
        """The identity first."""
        return symmetries_of(self)

    @functools.cached_property
    def notation(self) -> Notation:
        return Notation(self)

    @property
    def source_file(self) -> Path | None:
        """The game's file, or the script or notebook cell that defines it."""
        return self.file or source_file(type(self.rules))

    @functools.cached_property
    def content_digest(self) -> str | None:
        """A digest of all the code and data that a user's rules use."""
        if is_built_in(self.rules):
            return None
        code = self.origin.digest if self.origin else content_digest(type(self.rules))
        own = {
            name: value
            for name, value in vars(self.rules).items()
            if name != "_arguments"
            and not isinstance(getattr(type(self.rules), name, None), functools.cached_property)
        }
        return content_digest([code, own], known=[self.rules, type(self.rules)])

    @functools.cached_property
    def symmetry_tables(self) -> SymmetryTables:
        return SymmetryTables.of(self.symmetries)

    @functools.cached_property
    def score_scale(self) -> float:
        """In a game for one, the score still to come that has the value 1. A run widens it as it improves."""
        return first_score_scale(self) if self.is_scored else 0.0

    @functools.cached_property
    def payoff_unit(self) -> float:
        """A payoff of this size counts as a win, where a method or a search weighs values."""
        return usual_payoff(self) if self.rules.has_payoffs else 1.0

    def with_score_scale(self, scale: float) -> "Game":
        if not scale or not self.is_scored:
            return self
        _ = self.table  # so that the copy shares it
        view = copy.copy(self)
        view.score_scale = scale
        return view

    def _failure(self, fault: str, state: bytes, action: int | None) -> RulesError:
        return RuleFailureError(self, fault, state, action)


class Position:
    """One position as people use it: immutable, with moves by name. `game.position(text)` gives one."""

    def __init__(
        self, game: Game, state: np.ndarray, moves: tuple[str, ...] = (), later: tuple[str, ...] = ()
    ) -> None:
        self._game = game
        self._state = state.tobytes()
        # The positions of a long game share their earlier moves, or they would fill the memory.
        self._moves, self._later = (moves, later) if len(later) < _UNSHARED_MOVES else (moves + later, ())

    @property
    def game(self) -> Game:
        return self._game

    @property
    def state(self) -> np.ndarray:
        """A copy of the state (state_size,), for the batched calls."""
        return np.frombuffer(self._state, np.uint8).copy()

    @property
    def moves(self) -> tuple[str, ...]:
        """The moves that led here, forced passes included."""
        return self._moves + self._later

    @property
    def last_move(self) -> str | None:
        return next(reversed(self._later or self._moves), None)

    @property
    def to_move(self) -> int:
        return int(self.record().to_move)

    @property
    def is_over(self) -> bool:
        return bool(self.record().is_over)

    @property
    def winner(self) -> int | None:
        """The winning player, or None for a draw or an unfinished game."""
        winner = int(self.record().winner)
        return None if winner < 0 else winner

    @property
    def payoffs(self) -> list[float]:
        """Each player's result in -1..1; all 0 in an unfinished game."""
        return (self._game.payoffs(self.state[None])[0] + 0.0).tolist()

    @property
    def is_chance(self) -> bool:
        """Whether a roll is next. Then there are `outcomes` and no legal moves."""
        return bool(self._game.is_chance(self.state[None])[0])

    @property
    def margin(self) -> float:
        """The lead in points of the player to move. In a game for one, the score."""
        return float(self._game.margins(self.state[None], self.to_move)[0])

    def legal_moves(self) -> list[str]:
        return [] if self.is_chance else list(self.move_names.values())

    def outcomes(self) -> dict[str, float]:
        """Each one's name, which `play` takes, and its probability."""
        odds = self._game.odds(self.state[None])[0]
        return (
            {name: float(odds[outcome]) for outcome, name in self.move_names.items()}
            if self.is_chance
            else {}
        )

    def roll(self, rng: np.random.Generator | None = None) -> "Position":
        """The position once chance has had its turn."""
        position, rng = self, rng or np.random.default_rng()
        while position.is_chance:
            (outcome,) = self._game.outcomes_at(position.state[None], rng.random(1))
            position = position.play(position.move_names[int(outcome)])
        return position

    def action(self, move: str) -> int:
        """The action that a legal move stands for."""
        wanted = str(move).strip().lower()
        for action, name in self.move_names.items():
            if name.lower() == wanted:
                return action
        # A move's number names it too.
        if self._game.notation.is_default("move_name") and not self.is_chance:
            for action in self.move_names:
                if self._game.rules.move_name(self.record(), action) == wanted:
                    return action
        if meant := self._game.rules.interpret_move(self.record(), str(move).strip(), self.legal_moves()):
            if " " in meant:
                raise IllegalMoveError(f"{quote(move)} is several moves; make them one by one: {meant}")
            return self.action(meant)
        if self.is_over:
            raise IllegalMoveError(f"illegal move {quote(move)}: the game is over")
        legal = list(self.move_names.values())
        shown = " ".join(legal if len(legal) <= 20 else [*legal[:20], "..."])
        if self.is_chance:
            raise IllegalMoveError(
                f"illegal move {quote(move)}; chance is next, and its outcomes are {shown}"
            )
        raise IllegalMoveError(f"illegal move {quote(move)}; the legal moves are {shown}")

    def move_name(self, action: int) -> str:
        """How a legal action is written."""
        if action not in self.move_names:
            raise IllegalMoveError(f"action {action} is not legal here")
        return self.move_names[action]

    def play(self, move: str) -> "Position":
        action = self.action(move)
        after = self._game.step(self.state[None], np.array([action]))[0]
        return Position(self._game, after, self._moves, (*self._later, self.move_names[action]))

    def drawing(self, player: int | None = None) -> Drawing:
        """As that player sees it. With no player, and once the game is over, it shows all."""
        if player is None or self.is_over or not self._game.hides_information:
            return self._game.notation.draw(self.record())
        return draw_for(self._game, self.state, player)

    def is_seen_by(self, player: int) -> bool:
        """Whether that player sees the move or outcome that is made next."""
        if not self._game.hides_information or (player == self.to_move and not self.is_chance):
            return True
        return bool(self._game.rules.is_seen_by(self.record(), player))

    def result_text(self) -> str:
        """How a finished game has ended, as a sentence."""
        if self._game.is_scored:
            return f"The final score is {self.margin:,.10g}."
        if self._game.rules.has_payoffs:
            each = (f"{seat} {payoff:+.3g}" for seat, payoff in zip(SEATS, self.payoffs, strict=False))
            return f"The payoffs are: {', '.join(each)}."
        return "A draw." if self.winner is None else f"The {SEATS[self.winner]} player has won."

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Position):
            return False
        return self.game.spec == other.game.spec and self._state == other.state.tobytes()

    def __hash__(self) -> int:
        return hash(self._state)

    def __repr__(self) -> str:
        return f"<Position of {self._game.spec} after {' '.join(self.moves) or 'no moves'}>"

    def _repr_html_(self) -> str:
        """A notebook shows this."""
        if self.is_chance:
            status = "Chance is next."
        elif self.is_over:
            status = self.result_text()
        elif self._game.is_scored:
            status = f"Score: {self.margin:,.10g}"
        else:
            status = f"The {SEATS[self.to_move]} player is to move."
        return drawing_as_html(self.drawing(self.to_move), status)

    def ready_for(self, move: str) -> "Position":
        """The position in which a written move is made: texts may leave out a forced pass before it."""
        return self.play("pass") if move.lower() != "pass" and self.legal_moves() == ["pass"] else self

    def spelt_out(self, move: str) -> list[str]:
        """People may write several moves as one, such as those of one piece in a turn."""
        position = self.ready_for(move)
        if not self._game.notation.is_default("interpret_move") and move not in position.move_names.values():
            meant = self._game.rules.interpret_move(position.record(), move, position.legal_moves())
            return meant.split() if meant else [move]
        return [move]

    def record(self) -> State:
        return self._game.record(self.state)

    @functools.cached_property
    def move_names(self) -> dict[int, str]:
        return self._game.notation.names(self.state)


def source_file(rules_class: type[Rules]) -> Path | None:
    methods = filter(inspect.isfunction, vars(rules_class).values())
    return next((Path(inspect.unwrap(method).__code__.co_filename) for method in methods), None)


def split_words(text: str) -> list[str]:
    return re.findall(r"[^\s,]+", text)
