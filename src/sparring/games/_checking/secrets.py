"""Finds a move or an outcome that the planes keep from a player, though it changes the game.

Random games are forked: some other choices are made at one point, and the rest is played alike. A choice
is a secret from a player who, at their next turn, sees the same whichever was made. Planes that only leave
out the past pass, since they still show what each choice does at once.
"""

import collections
import time
from typing import NamedTuple

import numpy as np

from sparring.games._compiling.batch import random_actions
from sparring.games._game import Game
from sparring.games._openspiel import OpenSpielRules
from sparring.games._retracing import described_moves
from sparring.games._rules import SEATS

_FORKS, _FORKS_IN_PYTHON = 400, 40
_OTHER_CHOICES = 5
_MOST_MOVES = 300
_SECONDS_IN_PYTHON = 2.0
_LEAST_FORKS = 3  # in fewer, planes that round a number may have hidden it by luck


class Secret(NamedTuple):
    field: str
    player: int
    actions: list[int]  # from the start, and the last is the secret one

    def undeclared_text(self, game: Game) -> str:
        return (
            f"a secret: {self._text(game)}. A search would read it. If it is a secret, set "
            "hides_information = True; if not, show it in observe"
        )

    def shown_text(self, game: Game) -> str:
        return f"The terminal and the page show every move, but {self._text(game)}. Add is_seen_by."

    def _text(self, game: Game) -> str:
        return (
            f"the field {self.field} changes the game and the {SEATS[self.player]} player's planes do "
            f"not show it, {described_moves(game, self.actions)}"
        )


def find_secret(game: Game) -> Secret | None:
    if isinstance(game.rules, OpenSpielRules):  # the library says what it hides
        return None
    rng = np.random.default_rng(0)
    deadline = time.monotonic() + (np.inf if game.is_compiled else _SECONDS_IN_PYTHON)
    forks = _Forks(game, _random_games(game, rng, deadline), rng)
    forks.play_on(deadline + _SECONDS_IN_PYTHON)
    secrets = forks.secrets()
    counts = collections.Counter(secret.field for secret in secrets)
    common = [secret for secret in secrets if counts[secret.field] >= _LEAST_FORKS]
    return min(common, key=lambda secret: len(secret.actions), default=None)


def _choices(game: Game, states: np.ndarray) -> np.ndarray:
    """(states, width): the legal actions, or the outcomes that can come."""
    choices = np.zeros((len(states), max(game.action_count, game.outcome_count)), bool)
    choices[:, : game.action_count] = game.legal_masks(states)
    choices[:, : game.outcome_count] |= game.odds(states) > 0
    return choices


def _random_games(game: Game, rng: np.random.Generator, deadline: float) -> np.ndarray:
    """Their actions (games, moves), and -1 after each one's end."""
    states = game.start_states(_FORKS if game.is_compiled else _FORKS_IN_PYTHON)
    columns: list[np.ndarray] = []
    while len(rows := np.flatnonzero(~game.is_over(states))) and len(columns) < _MOST_MOVES:
        columns.append(np.full(len(states), -1))
        columns[-1][rows] = random_actions(_choices(game, states[rows]), rng)
        states[rows] = game.step(states[rows], columns[-1][rows])
        if time.monotonic() > deadline:
            break
    return np.stack(columns, axis=1)


class _Forks:
    """Each game has twins, which differ from it in the choice at one ply."""

    def __init__(self, game: Game, actions: np.ndarray, rng: np.random.Generator) -> None:
        self._game, self._actions = game, actions
        count, lengths = len(actions), (actions >= 0).sum(axis=1)
        # Half of the forks come early, where cards are dealt.
        self._plies = (rng.random(count) ** np.resize([1, 3], count) * lengths).astype(int)
        states = game.start_states(count)
        for ply in range(self._plies.max()):
            rows = np.flatnonzero(ply < self._plies)
            states[rows] = game.step(states[rows], actions[rows, ply])
        made, choices = actions[np.arange(count), self._plies], _choices(game, states)
        choices[np.arange(count), made] = False
        order = np.where(choices, rng.random(choices.shape), 2).argsort(axis=1)[:, :_OTHER_CHOICES]
        self._game_of, places = np.nonzero(np.take_along_axis(choices, order, axis=1))  # for each twin
        self._twins = game.step(states[self._game_of], order[self._game_of, places])
        self._states = game.step(states, made)[self._game_of]
        self._forked = self._states.copy(), self._twins.copy()
        # For each twin and player: whether their next turn is still to come, and how it looked.
        self._waits = np.ones((len(places), game.player_count), bool)
        choosers = np.flatnonzero(~game.is_chance(states)[self._game_of])
        self._waits[choosers, game.to_move(states)[self._game_of[choosers]]] = False
        self._is_blind, self._notices = np.zeros((2, *self._waits.shape), bool)
        self._matters = np.zeros(len(places), bool)

    def play_on(self, deadline: float) -> None:
        game, rows = self._game, np.flatnonzero((self._states != self._twins).any(axis=1))
        for moves in range(1, _MOST_MOVES):
            if not len(rows) or time.monotonic() > deadline:
                break
            states, twins = self._states[rows], self._twins[rows]
            choices, other_choices = _choices(game, states), _choices(game, twins)
            decides = ~game.is_over(states) & ~game.is_chance(states)
            is_in_step = (game.is_over(states) == game.is_over(twins)) & (
                game.is_chance(states) == game.is_chance(twins)
            )
            is_in_step &= ~decides | (game.to_move(states) == game.to_move(twins))
            offers_same = ~decides | (choices == other_choices).all(axis=1)
            self._matters[rows] |= ~is_in_step | ~offers_same
            self._matters[rows] |= (game.payoffs(states) != game.payoffs(twins)).any(axis=1)
            self._look(rows[decides & is_in_step], offers_same[decides & is_in_step])
            self._notices[rows[~is_in_step]] |= self._waits[rows[~is_in_step]]

            plies = self._plies[self._game_of[rows]] + moves
            actions = self._actions[self._game_of[rows], plies % self._actions.shape[1]]
            goes_on = is_in_step & (plies < self._actions.shape[1]) & (actions >= 0)
            goes_on &= other_choices[np.arange(len(rows)), actions] & (states != twins).any(axis=1)
            goes_on &= self._waits[rows].any(axis=1) | (
                self._is_blind[rows].any(axis=1) & ~self._matters[rows]
            )
            rows = rows[goes_on]
            self._states[rows] = game.step(states[goes_on], actions[goes_on])
            self._twins[rows] = game.step(twins[goes_on], actions[goes_on])

    def _look(self, rows: np.ndarray, offers_same: np.ndarray) -> None:
        game = self._game
        movers = game.to_move(self._states[rows])
        is_next_turn = self._waits[rows, movers] & (self._states[rows] != self._twins[rows]).any(axis=1)
        rows, movers = rows[is_next_turn], movers[is_next_turn]
        is_alike = offers_same[is_next_turn] & (
            game.position_keys(self._states[rows]) == game.position_keys(self._twins[rows])
        )
        self._waits[rows, movers] = False
        self._is_blind[rows, movers], self._notices[rows, movers] = is_alike, ~is_alike
        self._matters[rows[is_alike]] = False  # what has already happened is no secret that could be used

    def secrets(self) -> list[Secret]:
        """One for each fork of which some player notices no choice."""
        noticed = np.zeros((len(self._actions), self._game.player_count), bool)
        np.logical_or.at(noticed, self._game_of, self._notices)
        found = {}
        for twin, player in np.argwhere(self._is_blind & self._matters[:, None] & ~noticed[self._game_of]):
            one, other = (own[twin].view(self._game.dtype)[0] for own in self._forked)
            fields = [name for name in self._game.rules.fields if (one[name] != other[name]).any()]
            game = self._game_of[twin]
            actions = self._actions[game, : self._plies[game] + 1].tolist()
            found[game] = Secret(" or ".join(fields[:3]) or "to_move", int(player), actions)
        return list(found.values())
