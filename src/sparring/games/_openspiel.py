"""OpenSpiel's games behind our contract."""

import contextlib
import functools
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparring._support.errors import InputError, unknown
from sparring.games._objects import ObjectRules
from sparring.games._rules import MAX_PLAYERS, Drawing, State

_MOST_MOVES = 4000  # a state has room for them all
_MOST_PLANES = 1023


class OpenSpielRules(ObjectRules):
    def __init__(self, game_string: str = "", board_shape: tuple[int, int] | None = None) -> None:
        named = _load(game_string)
        self.name, self._game = f"openspiel:{named}", _in_turns(named)
        kind = self._game.get_type()
        self.player_count = self._game.num_players()
        self.hides_information = kind.information != type(kind).Information.PERFECT_INFORMATION
        is_opposed = kind.utility in (type(kind).Utility.ZERO_SUM, type(kind).Utility.CONSTANT_SUM)
        is_duel = self.player_count == 2 and is_opposed and not self.hides_information
        self.has_payoffs = self.player_count > 1 and not is_duel
        # In a duel our first player is the one who begins, who in chess is their second.
        self._first_player = max(0, self._game.new_initial_state().current_player()) if is_duel else 0
        self._names = functools.lru_cache(maxsize=16)(self._names_uncached)
        # Where something is hidden, a player needs all that they have seen so far.
        self._remembers = kind.provides_information_state_tensor and (
            self.hides_information or not kind.provides_observation_tensor
        )
        game = self._game
        shape = game.information_state_tensor_shape() if self._remembers else game.observation_tensor_shape()
        self.board_shape = board_shape or _board_shape(shape, game.num_distinct_actions())
        layers = math.ceil(math.prod(shape) / math.prod(self.board_shape))
        self.plane_count = layers + 1  # the last says whose turn it is, which many observations leave out
        self.moves = range(game.num_distinct_actions())
        self.max_moves = game.max_game_length()
        if kind.chance_mode != type(kind).ChanceMode.DETERMINISTIC:
            self.outcome_count = game.max_chance_outcomes()
            self.max_moves += game.max_chance_nodes_in_history()
        if self.outcome_count or not is_duel:  # some of these name no true limit
            self.max_moves = self.max_moves if 0 < self.max_moves < _MOST_MOVES else _MOST_MOVES
        self._most_utility = max(abs(game.min_utility()), abs(game.max_utility()))
        if self.player_count == 1:
            self.max_margin = self._most_utility

    def new_game(self) -> Any:
        return self._game.new_initial_state()

    def copy(self, game: Any) -> Any:
        return game.clone()

    def legal_moves(self, game: Any) -> list[int]:
        return game.legal_actions()

    def apply_action(self, game: Any, action: int) -> None:
        game.apply_action(action)

    def player(self, game: Any) -> int:
        return game.current_player() ^ self._first_player

    def result(self, game: Any) -> Any:
        if not game.is_terminal():
            return None
        if self.has_payoffs or self.player_count == 1:
            return [own / self._most_utility for own in game.returns()]
        return game.player_return(self._first_player) - game.player_return(1 - self._first_player)

    def start(self, state: State) -> None:
        game = self._object(state)
        if self.outcome_count:
            state.is_chance = game.is_chance_node()
        state.to_move = max(0, self.player(game))

    def play(self, state: State, action: int) -> None:
        mover = int(state.to_move)
        super().play(state, action)
        if self.outcome_count:
            state.is_chance = self._replays.after(state.actions[: state.ply + 1].tobytes()).is_chance_node()
            state.to_move = mover if state.is_chance else state.to_move

    def odds(self, state: State, weights: np.ndarray) -> None:
        for outcome, probability in self._object(state).chance_outcomes():
            weights[outcome] = probability

    def resolve(self, state: State, outcome: int) -> None:
        self.play(state, outcome)

    def margin(self, state: State) -> float:
        return self._object(state).player_return(0) if self.player_count == 1 else 0.0

    def outcome_name(self, state: State, outcome: int) -> str:
        return self.move_name(state, outcome)

    def observe(self, state: State, planes: np.ndarray) -> None:
        if self.outcome_count and state.is_chance:  # no search shows such a position to the network
            return
        game, player = self._object(state), int(state.to_move) ^ self._first_player
        tensor = game.information_state_tensor(player) if self._remembers else game.observation_tensor(player)
        planes.reshape(-1)[: len(tensor)] = tensor
        planes[-1] = state.to_move

    def is_seen_by(self, state: State, player: int) -> bool:
        """It is, if the player could tell each move from the others. A forced one might give a hand away."""
        game = self._object(state)
        views = [self._view(game.child(action), player) for action in game.legal_actions()]
        return len(set(views)) == len(views) > 1

    def draw_for(self, state: State, player: int) -> Drawing:
        return Drawing([], notes=self._view(self._object(state), player).splitlines())

    def _view(self, game: Any, player: int) -> str:
        kind = self._game.get_type()
        if kind.provides_information_state_string:
            return game.information_state_string(player)
        return game.observation_string(player) if kind.provides_observation_string else ""

    def move_name(self, state: State, action: int) -> str:
        return self._names(state.actions[: state.ply].tobytes())[action]

    def _names_uncached(self, actions: bytes) -> dict[int, str]:
        """OpenSpiel's names, without what separates moves, and numbered where two would clash."""
        game = self._replays.after(actions)
        names = {
            action: re.sub(r"[\s,]+", "_", game.action_to_string(action).strip())
            for action in game.legal_actions()
        }
        uses = Counter(name.lower() for name in names.values())
        return {
            action: name if name and uses[name.lower()] == 1 else f"{name}~{action}"
            for action, name in names.items()
        }


def _board_shape(tensor_shape: list[int], action_count: int) -> tuple[int, int]:
    """Some games give each plane of a square board as one row, with an action for each cell."""
    if len(tensor_shape) == 1:  # a plane for each number, or if those are too many, for each row of them
        return 1, math.ceil(tensor_shape[0] / _MOST_PLANES)
    rows, columns = tensor_shape[-2:]
    side = math.isqrt(columns)
    is_flattened = len(tensor_shape) == 2 and side * side == columns == action_count and side > 2
    return (side, side) if is_flattened else (rows, columns)


def _in_turns(game: Any) -> Any:
    """A move that is made at the same time as another's is one that the other does not see."""
    import pyspiel

    is_simultaneous = game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
    return pyspiel.convert_to_turn_based(game) if is_simultaneous else game


def _load(game_string: str) -> Any:
    try:
        import pyspiel
    except ImportError:
        raise InputError("OpenSpiel is not installed; install it with: pip install open-spiel") from None
    name, bracket, parameters = game_string.partition("(")
    if name.lower() not in pyspiel.registered_names():
        raise unknown("OpenSpiel game", name, pyspiel.registered_names())
    try:
        with _silenced_stderr():
            game = pyspiel.load_game(name.lower() + bracket + parameters)
    except (RuntimeError, ValueError, IndexError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"OpenSpiel cannot load {game_string}: {cause}") from None
    kind, kinds = game.get_type(), pyspiel.GameType
    faults = {
        f"has {game.num_players()} players, and not 1 to {MAX_PLAYERS}": game.num_players() > MAX_PLAYERS,
        "is a mean-field game": kind.dynamics == kinds.Dynamics.MEAN_FIELD,
        "does not tell its odds": kind.chance_mode == kinds.ChanceMode.SAMPLED_STOCHASTIC,
        "gives no tensor of what a player sees": not (
            kind.provides_observation_tensor or kind.provides_information_state_tensor
        ),
    }
    if found := [text for text, applies in faults.items() if applies]:
        raise InputError(f"Sparring cannot play {name}: it {' and '.join(found)}, which is not supported")
    return game


@contextlib.contextmanager
def _silenced_stderr() -> Iterator[None]:
    """OpenSpiel's C++ prints each error before it raises it."""
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)
