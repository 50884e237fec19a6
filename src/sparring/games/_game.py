"""A loaded game. `Game` applies its compiled rules to batches of states; `Position` is one of them."""

import copy
import functools
import inspect
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, RulesError, quote, unknown
from sparring._support.specs import format_spec
from sparring.games._compiling import batch
from sparring.games._compiling.calls import (
    CHANCE_HEADER,
    HEADER,
    IS_CHANCE,
    IS_OVER,
    PLY,
    TO_MOVE,
    WINNER,
    RuleTable,
)
from sparring.games._game_files import GameFile
from sparring.games._html import drawing_as_html
from sparring.games._notation import Notation
from sparring.games._random_play import first_score_scale
from sparring.games._rules import Drawing, Planes, Rules, State, Symmetry, has_chance
from sparring.games._running.rule_table import CompiledRules, is_built_in
from sparring.games._sources import content_digest
from sparring.games._state import state_class
from sparring.games._symmetries import SymmetryTables, symmetries_of

MAX_POSITION_CHARACTERS = 1_000_000
SIDES = ("first", "second")


class Game:
    """What `load_game` returns. A batch of states is a uint8 array (batch, state_size).

    No call changes the states that it is given.
    """

    def __init__(
        self,
        rules: Rules,
        options: Mapping[str, Any] | None = None,
        *,
        planes: str = "default",
        _origin: GameFile | None = None,
        _trusted: bool = False,
    ) -> None:
        self.rules = rules
        self.name = rules.name
        self.options = dict(options or {})
        self.action_count = rules.action_count
        self.outcome_count = rules.outcome_count
        self.player_count = rules.player_count
        self.planes = planes
        self._origin = _origin
        self._file = _origin.file if _origin else None
        self._trusted = _trusted  # built-in rules are tested with bounds checks, and run without
        self._planes = self._find_planes(planes)
        self.planes_shape = (self._planes.plane_count, *rules.board_shape)
        self._dtype = _state_dtype(rules)
        self.state_size = self._dtype.itemsize
        self._by_planes: dict[str, Game] = {}  # kept, because machine code is never unloaded

    @property
    def spec(self) -> str:
        """The game's name with all its options."""
        return format_spec(self.name, self.options)

    def __repr__(self) -> str:
        return f"<Game {self.spec}>"

    def position(self, text: str = "") -> "Position":
        """The position after these moves from the start."""
        if len(text) > MAX_POSITION_CHARACTERS:
            raise InputError(f"a position is limited to {MAX_POSITION_CHARACTERS:,} characters")
        state = self.start_states(1)[0]
        if self.rules.read_diagram(text.strip(), self._record(state)):
            return Position(self, state)
        position = Position(self, state)
        moves = (move for word in split_words(text) for move in self.rules.split_moves(word))
        for number, move in enumerate(moves, 1):
            try:
                position = position._ready_for(move).play(move)
            except IllegalMoveError as error:
                raise IllegalMoveError(f"move {number}: {error}") from None
        return position

    def with_planes(self, planes: str) -> "Game":
        """The same game and the same states, shown to a network through other planes."""
        if planes == self.planes:
            return self
        if planes not in self._by_planes:
            self._by_planes[planes] = Game(
                self.rules, self.options, planes=planes, _origin=self._origin, _trusted=self._trusted
            )
            self._by_planes[planes]._content_digest = self._content_digest
        return self._by_planes[planes]

    @functools.cached_property
    def symmetries(self) -> list[Symmetry]:
        """The identity first."""
        return symmetries_of(self)

    @functools.cached_property
    def _notation(self) -> Notation:
        return Notation(self)

    @property
    def _source_file(self) -> Path | None:
        """For naming the line of a fault: the game's file, or the script or notebook cell that defines it."""
        return self._file or source_file(type(self.rules))

    @functools.cached_property
    def _content_digest(self) -> str | None:
        """Of all the code and data that a user's rules use."""
        if is_built_in(self.rules):
            return None
        code = self._origin.digest if self._origin else content_digest(type(self.rules))
        own = {
            name: value
            for name, value in vars(self.rules).items()
            if name != "_arguments"
            and not isinstance(getattr(type(self.rules), name, None), functools.cached_property)
        }
        return content_digest([code, own], known=[self.rules, type(self.rules)])

    @functools.cached_property
    def _symmetry_tables(self) -> SymmetryTables:
        return SymmetryTables.of(self.symmetries)

    def start_states(self, count: int) -> np.ndarray:
        return np.tile(self._start, (count, 1))

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The states after one action (batch,) each. An illegal action raises `IllegalMoveError`.

        Where chance is next, the action is an outcome.
        """
        after = self._checked(states).copy()
        actions, count = np.array(actions, np.int64), len(after)
        if actions.shape != (count,):
            raise InputError(f"{count} states need actions of shape ({count},), not {actions.shape}")
        row = batch.step_all(
            self._table, after, actions, np.empty(self.action_count, bool), np.empty(self.outcome_count)
        )
        if row >= 0:
            raise IllegalMoveError(f"action {actions[row]} is not legal in state {row} of the batch")
        if self._compiled.gate:
            self._compiled.trail.add(states, actions, after)
        return after

    def roll(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states once chance has had its turn, so that a player is to move or the game is over."""
        states = states.copy() if self.outcome_count else states
        while self.outcome_count and len(rows := np.flatnonzero(self.is_chance(states))):
            waiting = states[rows]
            batch.play_all(
                self._table, waiting, outcomes := self._outcomes_at(waiting, rng.random(len(rows)))
            )
            if self._compiled.gate:
                self._compiled.trail.add(states[rows], outcomes, waiting)
            states[rows] = waiting
        return states

    def odds(self, states: np.ndarray) -> np.ndarray:
        """(batch, outcomes): their probabilities where chance is next, and else 0."""
        odds = np.zeros((len(states), self.outcome_count))
        batch.odds_all(self._table, self._checked(states), False, odds)
        return odds

    def is_chance(self, states: np.ndarray) -> np.ndarray:
        return (states[:, IS_CHANCE] > 0) & (states[:, IS_OVER] == 0)

    def _outcomes_at(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """For states where chance is next: the outcome that lies each fraction (0..1) through the odds."""
        outcomes = np.empty(len(states), np.int64)
        batch.pick_outcomes(self._table, states, fractions, np.empty(self.outcome_count), outcomes)
        return outcomes

    def _first_decisions(self, count: int) -> np.ndarray:
        """Some states in which the first move is to be made, for warming up."""
        states = self.roll(self.start_states(16 + count), np.random.default_rng(0))
        return np.resize(states[~self.is_over(states)], (count, self.state_size))

    @functools.cached_property
    def _score_scale(self) -> float:
        """In a game for one, the score still to come that has the value 1. A run widens it as it improves."""
        return first_score_scale(self) if self.player_count == 1 else 0.0

    def _with_score_scale(self, scale: float) -> "Game":
        if not scale or self.player_count != 1:
            return self
        _ = self._table  # so that the copy shares it
        view = copy.copy(self)
        view._score_scale = scale
        return view

    def legal_masks(self, states: np.ndarray) -> np.ndarray:
        """(batch, actions), true for a legal move. A finished game has none, nor one where chance is next."""
        masks = np.empty((len(states), self.action_count), bool)
        batch.legal_all(self._table, self._checked(states), masks)
        return masks

    def observations(self, states: np.ndarray) -> np.ndarray:
        """float32 (batch, planes, rows, columns)."""
        planes = np.empty((len(states), *self.planes_shape), np.float32)
        batch.observe_all(self._table, self._checked(states), planes)
        return planes

    def to_move(self, states: np.ndarray) -> np.ndarray:
        return states[:, TO_MOVE].astype(np.int8)

    def is_over(self, states: np.ndarray) -> np.ndarray:
        return states[:, IS_OVER].astype(bool)

    def winners(self, states: np.ndarray) -> np.ndarray:
        """0 or 1; -1 for a draw or an unfinished game."""
        return states[:, WINNER].astype(np.int8)

    def plies(self, states: np.ndarray) -> np.ndarray:
        """Moves played since the start."""
        return self._checked(states).view(np.int32)[:, PLY].copy()

    def outcomes(self, states: np.ndarray, players: np.ndarray | int) -> np.ndarray:
        """1 where `players` have won, -1 where they have lost, else 0."""
        return self._scores(states, players, as_margin=False)

    def margins(self, states: np.ndarray, players: np.ndarray | int) -> np.ndarray:
        """The lead of `players` in the game's points; 0 in a game that has none."""
        return self._scores(states, players, as_margin=True)

    def _scores(self, states: np.ndarray, players: np.ndarray | int, as_margin: bool) -> np.ndarray:
        scores = np.empty(len(states), np.float32)
        sides = np.full(len(states), players, np.int64)
        batch.score_all(self._table, self._checked(states), sides, as_margin, scores)
        return scores

    def _position_keys(self, states: np.ndarray) -> np.ndarray:
        """A uint64 for each state, the same where the network would see the same planes."""
        keys = np.empty(len(states), np.uint64)
        batch.hash_all(self._table, self._checked(states), np.empty(self.planes_shape, np.float32), keys)
        return keys

    @property
    def _shown_options(self) -> Sequence[str]:
        """Those that the planes show. A user's subclass may show other things under the same name."""
        return self.rules._shown_options.get(self.planes, ()) if self._trusted else ()

    @property
    def _ending_planes(self) -> tuple[int, ...]:
        """Those of a game's last position that a network may learn to foresee."""
        return self._planes.ownership or tuple(range(self.planes_shape[0] - self._planes.scalar_count))

    @property
    def _packed_size(self) -> int:
        return 2 * (1 + self.rules.max_moves) if self.rules._logs_moves else self.state_size

    def _pack(self, states: np.ndarray) -> np.ndarray:
        """States for storage: as they are, or where that is shorter, the number of moves and the moves."""
        if not self.rules._logs_moves:
            return states
        records = self._checked(states).view(self._dtype)[:, 0]
        packed = np.zeros((len(states), 1 + self.rules.max_moves), np.int16)
        packed[:, 0] = records["ply"]
        packed[:, 1 : 1 + records["log"].shape[1]] = records["log"]
        return packed

    def _unpack(self, packed: np.ndarray) -> np.ndarray:
        if not self.rules._logs_moves:
            return packed
        states = self.start_states(len(packed))
        batch.replay_all(self._table, states, packed[:, 0].copy(), packed[:, 1:].copy())
        return states

    def _record(self, state: np.ndarray) -> State:
        """A row of bytes as the record that the rules know. It shares the row's memory."""
        if is_built_in(self.rules):
            return state.view(np.dtype((np.record, self._dtype)))[0]
        return state_class(self._dtype).from_buffer(state.data)

    def _checked(self, states: np.ndarray) -> np.ndarray:
        if states.dtype != np.uint8 or states.shape[1:] != (self.state_size,):
            given = f"{states.dtype} {states.shape}"
            raise InputError(f"states of {self.spec} are uint8 (batch, {self.state_size}), not {given}")
        return np.require(states, requirements=("C", "A", "W"))

    def _find_planes(self, name: str) -> Planes:
        default = Planes(self.rules.plane_count, self.rules.observe, self.rules.binary_planes)
        choices = {"default": default, **self.rules.other_planes()}
        if name not in choices:
            raise unknown(f"planes for {self.name}:", name, choices)
        planes = choices[name]
        by_cell = range(planes.plane_count - planes.scalar_count)
        if planes.scalar_count < 0 or not by_cell:
            raise RulesError(f"the planes {name} need a scalar_count from 0 to one less than their number")
        if len(planes.ownership) not in (0, 2) or not all(plane in by_cell for plane in planes.ownership):
            raise RulesError(f"the ownership of the planes {name} must be two of their numbers")
        return planes

    @functools.cached_property
    def _start(self) -> np.ndarray:
        state = np.zeros(self.state_size, np.uint8)
        record = self._record(state)
        record.winner = -1
        self.rules.start(record)
        return state

    @functools.cached_property
    def _compiled(self) -> CompiledRules:
        return CompiledRules(self)

    @functools.cached_property
    def _table(self) -> RuleTable:
        return self._compiled.table

    @property
    def _is_compiled(self) -> bool:
        return self._compiled.is_compiled


class Position:
    """One position as people use it: immutable, with moves by name. `game.position(text)` gives one."""

    def __init__(self, game: Game, state: np.ndarray, moves: tuple[str, ...] = ()) -> None:
        self._game = game
        self._state = state.tobytes()
        self._moves = moves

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

    @property
    def is_chance(self) -> bool:
        """Whether a roll is next. Then there are `outcomes` and no legal moves."""
        return bool(self._game.is_chance(self.state[None])[0])

    @property
    def margin(self) -> float:
        """The lead in points of the player to move. In a game for one, the score."""
        return float(self._game.margins(self.state[None], self.to_move)[0])

    def legal_moves(self) -> list[str]:
        return [] if self.is_chance else list(self._names.values())

    def outcomes(self) -> dict[str, float]:
        """Each one's name, which `play` takes, and its probability."""
        odds = self._game.odds(self.state[None])[0]
        return {name: float(odds[outcome]) for outcome, name in self._names.items()} if self.is_chance else {}

    def roll(self, rng: np.random.Generator | None = None) -> "Position":
        """The position once chance has had its turn."""
        position, rng = self, rng or np.random.default_rng()
        while position.is_chance:
            (outcome,) = self._game._outcomes_at(position.state[None], rng.random(1))
            position = position.play(position._names[int(outcome)])
        return position

    def action(self, move: str) -> int:
        """The action that a legal move stands for."""
        wanted = str(move).strip().lower()
        for action, name in self._names.items():
            if name.lower() == wanted:
                return action
        if (
            self._game._notation.is_default("move_name") and not self.is_chance
        ):  # a move's number names it too
            for action in self._names:
                if self._game.rules.move_name(self._record(), action) == wanted:
                    return action
        if self._game._trusted and (meant := self._game.rules._read_move(self, str(move).strip())):
            return self.action(meant)
        if self.is_over:
            raise IllegalMoveError(f"illegal move {quote(move)}: the game is over")
        legal = list(self._names.values())
        shown = " ".join(legal if len(legal) <= 20 else [*legal[:20], "..."])
        if self.is_chance:
            raise IllegalMoveError(
                f"illegal move {quote(move)}; chance is next, and its outcomes are {shown}"
            )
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
        return self._game._notation.draw(self._record())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Position):
            return False
        return self.game.spec == other.game.spec and self._state == other._state

    def __hash__(self) -> int:
        return hash(self._state)

    def __repr__(self) -> str:
        return f"<Position of {self._game.spec} after {' '.join(self._moves) or 'no moves'}>"

    def _repr_html_(self) -> str:
        """A notebook shows this."""
        if self.is_chance:
            status = "Chance is next."
        elif self._game.player_count == 1:
            status = f"{'Final score' if self.is_over else 'Score'}: {self.margin:,.10g}"
        elif self.is_over:
            status = "A draw." if self.winner is None else f"The {SIDES[self.winner]} player has won."
        else:
            status = f"The {SIDES[self.to_move]} player is to move."
        return drawing_as_html(self.drawing(), status)

    def _ready_for(self, move: str) -> "Position":
        """The position in which a written move is made: texts may leave out a forced pass before it."""
        return self.play("pass") if move.lower() != "pass" and self.legal_moves() == ["pass"] else self

    def _record(self) -> State:
        return self._game._record(self.state)

    @functools.cached_property
    def _names(self) -> dict[int, str]:
        """Of the legal actions, or of the possible outcomes."""
        if self.is_chance:
            record, outcomes = self._record(), self._game.odds(self.state[None])[0].nonzero()[0].tolist()
            return {outcome: self._game.rules.outcome_name(record, outcome) for outcome in outcomes}
        actions = self._game.legal_masks(self.state[None])[0].nonzero()[0].tolist()
        return self._game._notation.names(self.state, actions)


def source_file(rules_class: type[Rules]) -> Path | None:
    methods = filter(inspect.isfunction, vars(rules_class).values())
    return next((Path(inspect.unwrap(method).__code__.co_filename) for method in methods), None)


def split_words(text: str) -> list[str]:
    return re.findall(r"[^\s,]+", text)


def _state_dtype(rules: Rules) -> np.dtype:
    """The header, then the game's fields, padded to whole 64-bit words."""
    aligned = np.dtype([*(CHANCE_HEADER if has_chance(rules) else HEADER), *rules.fields.items()], align=True)
    names = list(aligned.names or ())
    layout = {
        "names": names,
        "formats": [aligned[name] for name in names],
        "offsets": [field[1] for field in aligned.fields.values()] if aligned.fields else [],
        "itemsize": -(-aligned.itemsize // 8) * 8,
    }
    return np.dtype(layout, align=True)  # type: ignore[call-overload]
