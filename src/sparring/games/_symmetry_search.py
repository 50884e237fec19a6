"""Finds how a symmetry of the board permutes the actions, by playing each game beside its image.

Two moves correspond if they lead to positions that are each other's images. What random play never
meets is filled in from the actions' cells, or from the way that the actions are numbered.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from sparring._support.errors import RulesError
from sparring.games._compiling.batch import random_actions
from sparring.games._compiling.calls import WINNER

if TYPE_CHECKING:
    from sparring.games._game import Game

_GAMES, _GAMES_IN_PYTHON = 64, 4
_MOST_ROUNDS = 12
_MOST_MOVES = 400
_EXPANDED_GAMES = 8  # at each move; their children are many


class FalseSymmetryError(RulesError):
    pass


def twin_start(game: "Game", planes: np.ndarray) -> np.ndarray:
    """(1, state_size): the start's image under a gather of the planes."""
    start = game.start_states(1)
    seen = game.observations(start).ravel()
    if not np.array_equal(seen[planes], seen):
        cells = math.prod(game.rules.board_shape)
        game.rules._transform_start(game._record(start[0]), planes[:cells] % cells)
    return start


def find_actions(game: "Game", name: str, planes: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
    """The gather of the actions that goes with this one of the planes. Raises `FalseSymmetryError`."""
    search = _Search(game, name, planes, guess)
    for _ in range(_MOST_ROUNDS if game._is_compiled else 1):
        known = (search.images >= 0).sum()
        search.play(_GAMES if game._is_compiled else _GAMES_IN_PYTHON)
        if (search.images >= 0).all() or (search.images >= 0).sum() == known:
            break
        if guess is not None and _agrees(search.images, guess.argsort()):
            break
    return _completed(search.images, None if guess is None else guess.argsort()).argsort()


class _Search:
    def __init__(self, game: "Game", name: str, planes: np.ndarray, guess: np.ndarray | None) -> None:
        self.images = np.full(game.action_count, -1)  # each action's twin, where it is known
        self._game = game
        self._name = name
        self._planes = planes
        self._guess = None if guess is None else guess.argsort()
        self._rng = np.random.default_rng(0)
        self._played = np.zeros((0, 0), np.int64)  # (games in progress, moves so far)

    def play(self, count: int) -> None:
        game = self._game
        states, twins = game.start_states(count), twin_start(game, self._planes).repeat(count, axis=0)
        self._played = np.zeros((count, 0), np.int64)
        while len(states) and self._played.shape[1] < _MOST_MOVES:
            self._require((states == twins)[:, : WINNER + 1].all(axis=1), "the turn or the result differs")
            going_on = ~game.is_over(states)
            states, twins, self._played = states[going_on], twins[going_on], self._played[going_on]
            if not len(states):
                break
            is_image = np.isclose(self._seen(states)[:, self._planes], self._seen(twins)).all(axis=1)
            self._require(is_image, "the planes differ")
            masks, twin_masks = game.legal_masks(states), game.legal_masks(twins)
            self._require(masks.sum(axis=1) == twin_masks.sum(axis=1), "the legal moves differ")
            for row in np.flatnonzero(masks[:, self.images < 0].any(axis=1))[:_EXPANDED_GAMES]:
                self._match_moves(row, states[row], twins[row], masks[row], twin_masks[row])
            masks &= self.images >= 0
            rows, actions = np.nonzero(masks)
            lacking = np.bincount(rows[~twin_masks[rows, self.images[actions]]], minlength=len(states))
            self._require(lacking == 0, "the legal moves differ")

            going_on = masks.sum(axis=1) > 0
            actions = random_actions(masks[going_on], self._rng)
            self._played = np.column_stack([self._played[going_on], actions])
            states, twins = (
                game.step(states[going_on], actions),
                game.step(twins[going_on], self.images[actions]),
            )

    def _match_moves(
        self, row: int, state: np.ndarray, twin: np.ndarray, mask: np.ndarray, twin_mask: np.ndarray
    ) -> None:
        """Of several moves with the same effect, it takes the guess, or waits for a better position."""
        actions = np.flatnonzero(mask & (self.images < 0))
        free = np.setdiff1d(np.flatnonzero(twin_mask), self.images)
        twins_by_effect: dict[bytes, list[int]] = {}
        for action, effect in zip(free.tolist(), self._effects(twin, free, slice(None)), strict=True):
            twins_by_effect.setdefault(effect, []).append(action)
        is_stuck = not (mask & (self.images >= 0)).any()
        for action, effect in zip(actions.tolist(), self._effects(state, actions, self._planes), strict=True):
            candidates = twins_by_effect.get(effect)
            if not candidates:
                self._fail(row, "a move has no counterpart")
            elif self._guess is not None and self._guess[action] in candidates:
                self.images[action] = self._guess[action]
                candidates.remove(self._guess[action])
            elif len(candidates) == 1 or is_stuck:
                self.images[action] = candidates.pop(0)

    def _effects(self, state: np.ndarray, actions: np.ndarray, order: np.ndarray | slice) -> list[bytes]:
        after = self._game.step(np.tile(state, (len(actions), 1)), actions)
        planes = np.round(self._seen(after)[:, order] * 1024).astype(np.int32)
        counts = self._game.legal_masks(after).sum(axis=1)
        return [row.tobytes() for row in np.column_stack([planes, after[:, : WINNER + 1], counts])]

    def _seen(self, states: np.ndarray) -> np.ndarray:
        return self._game.observations(states).reshape(len(states), len(self._planes))

    def _require(self, holds: np.ndarray, fault: str) -> None:
        if not holds.all():
            self._fail(int(holds.argmin()), fault)

    def _fail(self, row: int, fault: str) -> None:
        position = self._game.position()
        for action in self._played[row].tolist():
            position = position.play(position.move_name(action))
        where = (
            f"after the moves: {' '.join(position.moves)}" if position.moves else "in the starting position"
        )
        raise FalseSymmetryError(f"false symmetry {self._name}: {fault} in the image of the game {where}")


def _agrees(images: np.ndarray, other: np.ndarray) -> bool:
    return bool((images == other)[images >= 0].all())


def _completed(images: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
    if guess is not None and _agrees(images, guess):
        return guess
    images = images.copy()
    for proposal in (_by_digits(images), guess, np.arange(len(images))):
        if proposal is None:
            continue
        for action in np.flatnonzero(images < 0):
            if 0 <= proposal[action] < len(images) and proposal[action] not in images:
                images[action] = proposal[action]
    images[images < 0] = np.setdiff1d(np.arange(len(images)), images)
    return images


def _by_digits(images: np.ndarray) -> np.ndarray | None:
    """An action such as `64 * source + target` has two digits, and a symmetry maps each by itself."""
    every, known = np.arange(len(images)), np.flatnonzero(images >= 0)
    best, fewest_digits = None, len(known)
    for base in range(2, min(len(images) // 2, 1024) + 1):
        parts, digits = [], 0
        for digit, image in zip(divmod(every, base), divmod(images[known], base), strict=True):
            table = np.full(len(images), -len(images))
            table[digit[known]] = image
            if (table[digit[known]] != image).any():
                break
            parts.append(table[digit])
            digits += int((table >= 0).sum())
        if len(parts) == 2 and digits < fewest_digits:
            best, fewest_digits = np.where(np.minimum(*parts) < 0, -1, parts[0] * base + parts[1]), digits
    return best
