"""Rules that already exist as a mutable Python object. A state is the list of its moves."""

import collections
import copy
import functools
import re
import threading
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from sparring._support.errors import RulesError, quote
from sparring.games._rules import Drawing, Rules, State, end_by_lead

_KEPT_OBJECTS = 8192
_ACTION_BYTES = 4


class ObjectRules(Rules):
    """Wraps an object that holds a game in progress. It runs as plain Python, so it is slow.

    Beside `name`, `board_shape`, `plane_count` and `max_moves`, a subclass gives `moves` and the methods
    below. Only `make_move` may change the object.
    """

    compiled = False
    moves: Sequence[Hashable]  # all that the game has, in any form; a move's place here is its action

    def new_game(self) -> Any:
        raise NotImplementedError

    def copy(self, game: Any) -> Any:
        return copy.deepcopy(game)

    def legal_moves(self, game: Any) -> Iterable[Hashable]:
        raise NotImplementedError

    def make_move(self, game: Any, move: Any) -> None:
        raise NotImplementedError

    def player(self, game: Any) -> int:
        """Who is to move: 0 for the player who began, then 1, and so on."""
        raise NotImplementedError

    def result(self, game: Any) -> Any:
        """It is None until the end. Then it is above 0 if the first player has won, below 0 if the second.

        With `has_payoffs`, as for any number of players but two, it is each player's payoff.
        """
        raise NotImplementedError

    def fill_planes(self, game: Any, planes: np.ndarray) -> None:
        """Show the position to the network, as `Rules.observe` does."""
        raise NotImplementedError

    # The contract, by way of those.

    @functools.cached_property
    def has_payoffs(self) -> bool:
        return self.player_count != 2 and not self.max_margin

    @functools.cached_property
    def action_count(self) -> int:  # type: ignore[override]
        return len(self.moves)

    @functools.cached_property
    def fields(self) -> dict[str, Any]:  # type: ignore[override]
        return {"actions": ("int32", (self.max_moves,))}

    def legal(self, state: State, mask: np.ndarray) -> None:
        try:
            mask[[self._actions[move] for move in self.legal_moves(self._object(state))]] = True
        except KeyError:
            for move in self.legal_moves(self._object(state)):
                if move not in self._actions:
                    raise RulesError(f"legal_moves gives {quote(move)}, which is not in moves") from None
            raise

    def play(self, state: State, action: int) -> None:
        state.actions[state.ply] = action
        after = self._replays.after(state.actions[: state.ply + 1].tobytes())
        lead = self.result(after)
        if lead is None:
            state.to_move = self.player(after)
        elif self.has_payoffs or self.player_count == 1:
            state.is_over = True
        else:
            state.to_move = 1 - state.to_move
            end_by_lead(state, lead if state.to_move == 0 else -lead)

    def payoffs(self, state: State, out: np.ndarray) -> None:
        if (payoffs := self.result(self._object(state))) is not None:  # or else it has reached `max_moves`
            if np.shape(payoffs) != out.shape:
                raise RulesError(
                    f"result must give a payoff for each of {len(out)} players, not {quote(payoffs)}"
                )
            out[:] = payoffs

    def observe(self, state: State, planes: np.ndarray) -> None:
        self.fill_planes(self._object(state), planes)

    def move_name(self, state: State, action: int) -> str:
        return re.sub(r"[\s,]+", "_", re.sub(r"[()\[\]'\"]", "", str(self.moves[action])).strip())

    def draw(self, state: State) -> Drawing:
        return Drawing([], notes=str(self._object(state)).splitlines())

    def apply_action(self, game: Any, action: int) -> None:
        self.make_move(game, self.moves[action])

    def _object(self, state: State) -> Any:
        return self._replays.after(state.actions[: state.ply].tobytes())

    @functools.cached_property
    def _actions(self) -> dict[Hashable, int]:
        return {move: action for action, move in enumerate(self.moves)}

    @functools.cached_property
    def _replays(self) -> "_Replays":
        return _Replays(self)


class _Replays:
    """The objects last used, by their moves. A new one is a copy of the nearest earlier one, played on."""

    def __init__(self, rules: ObjectRules) -> None:
        self._rules = rules
        self._kept: collections.OrderedDict[bytes, Any] = collections.OrderedDict()
        self._lock = threading.Lock()

    def after(self, actions: bytes) -> Any:
        known, game = self._nearest(actions)
        if game is not None and known == len(actions):
            return game
        game = self._rules.new_game() if game is None else self._rules.copy(game)
        for action in np.frombuffer(actions[known:], np.int32).tolist():
            self._rules.apply_action(game, action)
        with self._lock:
            self._kept[actions] = game
            if len(self._kept) > _KEPT_OBJECTS:
                self._kept.popitem(last=False)
        return game

    def _nearest(self, actions: bytes) -> tuple[int, Any]:
        with self._lock:
            for length in range(len(actions), -1, -_ACTION_BYTES):
                if (earlier := actions[:length]) in self._kept:
                    self._kept.move_to_end(earlier)
                    return length, self._kept[earlier]
        return 0, None
