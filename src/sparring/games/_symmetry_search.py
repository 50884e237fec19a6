"""Finds how a symmetry of the board permutes the actions, by playing each game beside its image.

Two moves correspond if they lead to positions that are each other's images. What random play never
meets is filled in from the actions' cells, or from the way that the actions are numbered.
"""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from sparring._support.errors import RulesError
from sparring.games._compiling.batch import random_actions
from sparring.games._compiling.calls import IS_CHANCE
from sparring.games._retracing import described_moves
from sparring.games._simulator import Simulator

_GAMES, _GAMES_IN_PYTHON = 64, 4
_MOST_ROUNDS = 12
_MOST_STARTS = 1000
_MOST_MOVES = 400
_EXPANDED_GAMES = 8  # at each move; their children are many


class FalseSymmetryError(RulesError):
    pass


def twin_start(game: Simulator, planes: np.ndarray) -> np.ndarray:
    """(1, state_size): the start's image under a gather of the planes."""
    start = game.start_states(1)
    seen = game.observations(start).ravel()
    if not np.array_equal(seen[planes], seen):
        cells = game.cell_count
        game.rules.transform_start(game.record(start[0]), planes[:cells] % cells)
        for candidate in itertools.islice(
            _with_moved_places(game, start, planes[:cells] % cells), _MOST_STARTS
        ):
            with contextlib.suppress(Exception):  # a wrong guess may break the rules
                if np.array_equal(game.observations(candidate).ravel(), seen[planes]):
                    return candidate
    return start


def _with_moved_places(game: Simulator, start: np.ndarray, cells: np.ndarray) -> Iterator[np.ndarray]:
    """The start as it is, and then with fields taken for places: a cell's number, or its row and column."""
    images, columns = cells.argsort(), game.rules.board_shape[1]
    record, choices = game.record(start[0]), {}
    for name in game.rules.fields:
        own = np.array(record[name])
        choices[name] = [own]
        if own.dtype.kind in "iu" and own.size < len(cells) and own.min() >= 0 and own.max() < len(cells):
            choices[name].append(images[own])
            if own.shape[-1:] == (2,) and (own < game.rules.board_shape).all():
                choices[name].append(np.stack(divmod(images[own @ (columns, 1)], columns), axis=-1))
    for values in itertools.product(*choices.values()):
        candidate = start.copy()
        for name, value in zip(choices, values, strict=True):
            game.record(candidate[0])[name] = value
        yield candidate


def twin_outcomes(
    game: Simulator, states: np.ndarray, twins: np.ndarray, outcomes: np.ndarray, planes: np.ndarray
) -> np.ndarray:
    """For each twin, an outcome as likely that keeps it the state's image; the same one, if that does."""
    after, odds = game.step(states, outcomes), game.odds(twins)
    rows, candidates = np.nonzero(odds)
    children = game.step(twins[rows], candidates)
    wanted = game.observations(after).reshape(len(after), -1)[:, planes]
    fits = np.isclose(game.observations(children).reshape(len(rows), -1), wanted[rows]).all(axis=1)
    fits &= np.isclose(odds[rows, candidates], game.odds(states)[rows, outcomes[rows]])
    merits = np.zeros(odds.shape)
    merits[rows, candidates] = 1 + 2 * fits + (candidates == outcomes[rows])
    return merits.argmax(axis=1)


def find_actions(game: Simulator, name: str, planes: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
    """The gather of the actions that goes with this one of the planes. Raises `FalseSymmetryError`."""
    games = _GAMES if game.is_compiled else _GAMES_IN_PYTHON
    guessed = None if guess is None else guess.argsort()
    if guess is not None:
        with contextlib.suppress(FalseSymmetryError):
            _Search(game, name, planes, guess.argsort()).play(games)
            return guess
    search = _Search(game, name, planes, np.full(game.action_count, -1))
    for _ in range(_MOST_ROUNDS if game.is_compiled else 1):
        known = (search.images >= 0).sum()
        search.play(games)
        if (search.images >= 0).all() or (search.images >= 0).sum() == known:
            break
    return _completed(search.images, search.candidates, guessed).argsort()


class _Search:
    def __init__(self, game: Simulator, name: str, planes: np.ndarray, images: np.ndarray) -> None:
        self.images = images  # each action's twin, or -1
        self.candidates: dict[int, set[int]] = {}  # the twins that have had an action's effect every time
        self._game = game
        self._name = name
        self._planes = planes
        self._rng = np.random.default_rng(0)
        self._played = np.zeros((0, 0), np.int64)  # (games in progress, moves so far)

    def play(self, count: int) -> None:
        with (
            self._game.compiled_rules.forgiving()
        ):  # a false image may be a position that the rules never meet
            self._play(count)

    def _play(self, count: int) -> None:
        game = self._game
        states, twins = game.start_states(count), twin_start(game, self._planes).repeat(count, axis=0)
        self._played = np.zeros((count, 0), np.int64)
        while len(states) and self._played.shape[1] < _MOST_MOVES:
            self._require((states == twins)[:, : IS_CHANCE + 1].all(axis=1), "the turn or the result differs")
            going_on = ~game.is_over(states)
            states, twins, self._played = states[going_on], twins[going_on], self._played[going_on]
            if not len(states):
                break
            if len(rows := np.flatnonzero(game.is_chance(states))):
                self._roll(states, twins, rows)
                continue
            is_image = np.isclose(self._seen(states)[:, self._planes], self._seen(twins)).all(axis=1)
            self._require(is_image, "the planes differ")
            masks, twin_masks = game.legal_masks(states), game.legal_masks(twins)
            self._require(masks.sum(axis=1) == twin_masks.sum(axis=1), "the legal moves differ")
            actions, images = self._choose(states, twins, masks, twin_masks)
            going_on = actions >= 0
            self._played = np.column_stack([self._played, actions])[going_on]
            states = game.step(states[going_on], actions[going_on])
            twins = game.step(twins[going_on], images[going_on])

    def _choose(
        self, states: np.ndarray, twins: np.ndarray, masks: np.ndarray, twin_masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A random move in each game, or -1 if none of them has a twin yet; and the twins' moves."""
        stand_ins = {
            row: self._match_moves(row, states[row], twins[row], masks[row], twin_masks[row])
            for row in np.flatnonzero(masks[:, self.images < 0].any(axis=1))[:_EXPANDED_GAMES].tolist()
        }
        playable = masks & (self.images >= 0)
        rows, actions = np.nonzero(playable)
        lacking = np.bincount(rows[~twin_masks[rows, self.images[actions]]], minlength=len(states))
        self._require(lacking == 0, "the legal moves differ")

        playable[list(stand_ins)] = masks[list(stand_ins)]
        actions = random_actions(playable, self._rng)
        images = self.images[actions]
        for row, own in stand_ins.items():
            images[row] = own.get(int(actions[row]), images[row])
        return actions, images

    def _roll(self, states: np.ndarray, twins: np.ndarray, rows: np.ndarray) -> None:
        game, column = self._game, np.full(len(states), -1)
        column[rows] = outcomes = game.outcomes_at(states[rows], self._rng.random(len(rows)))
        images = twin_outcomes(game, states[rows], twins[rows], outcomes, self._planes)
        states[rows], twins[rows] = game.step(states[rows], outcomes), game.step(twins[rows], images)
        self._played = np.column_stack([self._played, column])

    def _match_moves(
        self, row: int, state: np.ndarray, twin: np.ndarray, mask: np.ndarray, twin_mask: np.ndarray
    ) -> dict[int, int]:
        """Narrow down the twins of the legal moves. Returns, for each, one that has its effect here."""
        actions = np.flatnonzero(mask & (self.images < 0))
        free = np.setdiff1d(np.flatnonzero(twin_mask), self.images)
        twins_by_effect: dict[bytes, set[int]] = {}
        for action, effect in zip(free.tolist(), self._effects(twin, free, slice(None)), strict=True):
            twins_by_effect.setdefault(effect, set()).add(action)
        stand_ins = {}
        for action, effect in zip(actions.tolist(), self._effects(state, actions, self._planes), strict=True):
            alike = twins_by_effect.get(effect, set())
            candidates = self.candidates[action] = alike & self.candidates.get(action, alike)
            if not candidates:
                self._fail(row, "a move has no counterpart")
            stand_ins[action] = min(candidates)
            if len(candidates) == 1:
                self.images[action] = stand_ins[action]
                alike.remove(stand_ins[action])
        return stand_ins

    def _effects(self, state: np.ndarray, actions: np.ndarray, order: np.ndarray | slice) -> list[bytes]:
        after = self._game.step(np.tile(state, (len(actions), 1)), actions)
        planes = np.round(self._seen(after)[:, order] * 1024).astype(np.int32)
        counts = self._game.legal_masks(after).sum(axis=1)
        return [row.tobytes() for row in np.column_stack([planes, after[:, : IS_CHANCE + 1], counts])]

    def _seen(self, states: np.ndarray) -> np.ndarray:
        return self._game.observations(states).reshape(len(states), len(self._planes))

    def _require(self, holds: np.ndarray, fault: str) -> None:
        if not holds.all():
            self._fail(int(holds.argmin()), fault)

    def _fail(self, row: int, fault: str) -> None:
        if fault == "the planes differ" and not self._played.shape[1]:
            raise FalseSymmetryError(
                f"false symmetry {self._name}: the start has no image under it that Sparring can set up; "
                "keep the pieces in a field of the board's shape, or leave this symmetry out"
            )
        where = described_moves(self._game, self._played[row, self._played[row] >= 0].tolist())
        raise FalseSymmetryError(f"false symmetry {self._name}: {fault} in the image of the game {where}")


def _completed(images: np.ndarray, candidates: dict[int, set[int]], guess: np.ndarray | None) -> np.ndarray:
    images, free = images.copy(), set(range(len(images))) - set(images.tolist())

    def assign(action: int, image: int) -> None:
        if images[action] < 0 and image in free and image in candidates.get(action, free):
            images[action] = image
            free.remove(image)

    for proposal in (_by_digits(images), guess):
        for action, image in enumerate([] if proposal is None else proposal.tolist()):
            assign(action, image)
    for action, own in candidates.items():
        assign(action, min(own & free, default=-1))
    for action in range(len(images)):
        assign(action, action)
    images[images < 0] = sorted(free)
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
