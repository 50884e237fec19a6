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
from sparring.games._rules import State

_MOST_MOVES = 4000  # a state has room for them all


class OpenSpielRules(ObjectRules):
    def __init__(self, game_string: str = "", board_shape: tuple[int, int] | None = None) -> None:
        self._game = _load(game_string)
        self._first_player = max(0, self._game.new_initial_state().current_player())  # in chess it is 1
        self._names = functools.lru_cache(maxsize=16)(self._names_uncached)
        shape = self._game.observation_tensor_shape()
        self.name = f"openspiel:{self._game}"
        self.board_shape = board_shape or _board_shape(shape, self._game.num_distinct_actions())
        layers = math.prod(shape) // math.prod(self.board_shape)
        self.plane_count = layers + 1  # the last says whose turn it is, which many observations leave out
        self.moves = range(self._game.num_distinct_actions())
        self.max_moves = self._game.max_game_length()
        self.player_count = self._game.num_players()
        kind = self._game.get_type()
        if kind.chance_mode != type(kind).ChanceMode.DETERMINISTIC:
            self.outcome_count = self._game.max_chance_outcomes()
            self.max_moves += self._game.max_chance_nodes_in_history()
        if self.outcome_count or self.player_count == 1:  # some of these name no true limit
            self.max_moves = self.max_moves if 0 < self.max_moves < _MOST_MOVES else _MOST_MOVES
        if self.player_count == 1:
            self.max_margin = max(abs(self._game.min_utility()), abs(self._game.max_utility()))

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

    def result(self, game: Any) -> float | None:
        if not game.is_terminal():
            return None
        if self.player_count == 1:
            return 0
        return game.player_return(self._first_player) - game.player_return(1 - self._first_player)

    def start(self, state: State) -> None:
        if self.outcome_count:
            state.is_chance = self._object(state).is_chance_node()

    def play(self, state: State, action: int) -> None:
        mover = int(state.to_move)
        super().play(state, action)
        if self.outcome_count:
            state.is_chance = self._replays.after(state.actions[: state.ply + 1].tobytes()).is_chance_node()
        if self.player_count == 1 or (self.outcome_count and state.is_chance):
            state.to_move = mover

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
        tensor = self._object(state).observation_tensor(int(state.to_move) ^ self._first_player)
        planes[:-1] = np.reshape(tensor, planes[:-1].shape)
        planes[-1] = state.to_move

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
    if len(tensor_shape) == 1:
        return 1, 1
    rows, columns = tensor_shape[-2:]
    side = math.isqrt(columns)
    is_flattened = len(tensor_shape) == 2 and side * side == columns == action_count and side > 2
    return (side, side) if is_flattened else (rows, columns)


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
        f"has {game.num_players()} players, not one or two": game.num_players() > 2,
        "is not played in turns": kind.dynamics != kinds.Dynamics.SEQUENTIAL,
        "does not tell its odds": kind.chance_mode == kinds.ChanceMode.SAMPLED_STOCHASTIC,
        "has hidden information": kind.information != kinds.Information.PERFECT_INFORMATION,
        "is not zero-sum": game.num_players() == 2
        and kind.utility not in (kinds.Utility.ZERO_SUM, kinds.Utility.CONSTANT_SUM),
        "gives no observation tensor": not kind.provides_observation_tensor,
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
