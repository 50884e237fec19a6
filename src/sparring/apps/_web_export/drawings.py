"""Tables that draw a position from its fields, since Python's code for that cannot go along.

Each cell, and each word of a note, is a mark. Random games show which few numbers of the state decide it,
and other random games must then be drawn rightly, or the table is dropped.
"""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from sparring.apps._web_export.sampling import sampled_states
from sparring.games import Drawing, Game, Position

_POSITIONS, _TEST_POSITIONS = 2500, 800
_MOST_READINGS = 4  # that decide one mark
_MOST_VALUES = 200  # of a reading; one with more is a hash, or a board of bits
_MOST_BITBOARDS = 8  # in one field
_ENTRY_COST = 2.0  # in nats; without it, a number with many values would seem to explain anything
_MOST_UNKNOWN = 0.002  # of the marks may be missing from the tables; the page shows their bare numbers
_PROBED = range(-32, 100)

Marks = dict[tuple[int, int], Hashable]  # by their place in the drawing
Table = dict[str, Hashable]  # a mark for the values of its readings


class _Reading(NamedTuple):
    field: str
    offset: int
    type: str
    bit: int  # -1 for the whole number

    def of(self, states: np.ndarray) -> np.ndarray:
        values = states[:, self.offset :][:, : np.dtype(self.type).itemsize].copy().view(self.type)[:, 0]
        return values.astype(np.int64) if self.bit < 0 else values.astype(np.int64) >> self.bit & 1


def tabulated_drawings(game: Game) -> dict[str, Any]:
    """There is a view for each seat where they differ, and a last one that shows all."""
    states = [sampled_states(game, count, seed) for seed, count in enumerate((_POSITIONS, _TEST_POSITIONS))]
    readings = [own for own in _readings(game) if 1 < len(np.unique(own.of(states[0]))) <= _MOST_VALUES]
    seats = range(game.player_count * game.hides_information)
    views = [_view(game, seat, readings, [own[~game.is_over(own)] for own in states]) for seat in seats]
    views.append(_view(game, None, readings, states))
    has_board, has_notes = (all(view[part] is not None for view in views) for part in ("cells", "notes"))
    return {"views": views, "hasBoard": has_board, "hasNotes": has_board and has_notes}


def _view(game: Game, seat: int | None, readings: list[_Reading], states: list[np.ndarray]) -> dict[str, Any]:
    def position(state: bytes) -> Position:
        return Position(game, np.frombuffer(state, np.uint8))

    draw = functools.cache(lambda state: position(state).drawing(seat))
    parts: dict[str, Callable[[bytes], Marks]] = {
        "cells": lambda state: _cells(draw(state)),
        "notes": lambda state: _words(draw(state)),
        "sees": lambda state: {(0, 0): seat is None or position(state).is_seen_by(seat)},
    }
    frame = max((draw(state.tobytes()) for state in states[0]), key=lambda drawing: len(drawing.cells))
    return {name: _tabulated(marks_of, readings, *states) for name, marks_of in parts.items()} | {
        "row": list(map(str, frame.row_labels)),
        "column": list(map(str, frame.column_labels)),
        "layout": frame.layout,
    }


def _readings(game: Game) -> list[_Reading]:
    readings, fields = [], dict[str, Any](game.dtype.fields or {})
    for name, (kind, first, *_) in fields.items():
        offsets = range(first, first + kind.itemsize, kind.base.itemsize) if kind.base.kind in "biu" else ()
        has_bits = kind.base.itemsize > 1 and math.prod(kind.shape) <= _MOST_BITBOARDS and name != "ply"
        bits = range(-1, 8 * kind.base.itemsize * has_bits)
        readings += [_Reading(name, offset, kind.base.name, bit) for bit in bits for offset in offsets]
    return readings


def _cells(drawing: Drawing) -> Marks:
    return {
        (row, column): (str(text), int(drawing.owners.get((row, column), -1)))
        for row, texts in enumerate(drawing.cells)
        for column, text in enumerate(texts)
    }


def _words(drawing: Drawing) -> Marks:
    hands = [f"Seat {seat + 1} holds: {' '.join(map(str, own))}" for seat, own in enumerate(drawing.hands)]
    return {
        (line, place): word
        for line, note in enumerate([*drawing.notes, *hands])
        for place, word in enumerate(re.split(r"(-?\d+)", str(note)))
    }


def _tabulated(
    marks_of: Callable[[bytes], Marks], readings: list[_Reading], states: np.ndarray, others: np.ndarray
) -> dict[str, Any] | None:
    """Each mark's place, readings and table. Marks that agree share a table, and fill each other's gaps."""
    sample, test = ([marks_of(state.tobytes()) for state in some] for some in (states, others))
    codes = np.array([np.unique(own.of(states), return_inverse=True)[1] for own in readings])
    kinds: list[tuple] = []
    tables: list[Table] = []
    entries = []
    for place in sorted({place for marks in (*sample, *test) for place in marks}):
        marks = [own.get(place) for own in sample]
        if (deciding := _deciding(marks, codes)) is None:
            return None
        chosen = [readings[index] for index in sorted(deciding)]
        table = dict(zip(_keys(chosen, states), marks, strict=True))
        kind = tuple((reading.field, reading.bit < 0) for reading in chosen)
        alike = (index for index, own in enumerate(tables) if kinds[index] == kind and _agree(own, table))
        if (index := next(alike, len(tables))) == len(tables):
            kinds.append(kind)
            tables.append(_probed(marks_of, place, chosen[0], states[-1]) if len(chosen) == 1 else {})
        tables[index] |= table
        entries.append((place, chosen, index))
    unknown = 0
    for place, chosen, index in entries:
        for key, true_marks in zip(_keys(chosen, others), test, strict=True):
            unknown += key not in tables[index]
            if tables[index].get(key, true_marks.get(place)) != true_marks.get(place):
                return None
    return (
        None if unknown > _MOST_UNKNOWN * len(entries) * len(others) else {"marks": entries, "tables": tables}
    )


def _keys(readings: list[_Reading], states: np.ndarray) -> list[str]:
    values = np.array([reading.of(states) for reading in readings]).reshape(-1, len(states))
    return [" ".join(map(str, own)) for own in values.T.tolist()]


def _agree(first: Table, second: Table) -> bool:
    common = first.keys() & second.keys()
    return bool(common) and all(first[key] == second[key] for key in common)


def _deciding(marks: list[Hashable], codes: np.ndarray) -> list[int] | None:
    """The rows of `codes` (readings, positions) that decide the marks. Each is the one that tells most."""
    numbers = {mark: number for number, mark in enumerate(dict.fromkeys(marks))}
    wanted, groups = np.array([numbers[mark] for mark in marks]), np.zeros(len(marks), np.int64)
    chosen: list[int] = []
    while len(np.unique(groups * len(numbers) + wanted)) > groups.max() + 1:
        if len(chosen) == min(_MOST_READINGS, len(codes)):
            return None
        split = groups * _MOST_VALUES + codes
        entropy, entries = _entropies(split)
        costs = _entropies(split * len(numbers) + wanted)[0] - entropy + _ENTRY_COST * entries
        costs[entries == groups.max() + 1] = np.inf  # it tells nothing new
        chosen.append(int(costs.argmin()))
        groups = np.unique(split[chosen[-1]], return_inverse=True)[1]
    return chosen


def _entropies(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row's values, times their number and less a constant; and how many of them differ."""
    ordered = np.sort(rows, axis=1)
    is_first = np.ones(rows.shape, bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    counts = np.diff(firsts := np.flatnonzero(is_first), append=rows.size)
    return -np.bincount(firsts // rows.shape[1], counts * np.log(counts)), is_first.sum(axis=1)


def _probed(
    marks_of: Callable[[bytes], Marks], place: tuple[int, int], reading: _Reading, state: np.ndarray
) -> Table:
    """Good play reaches values that random play does not, such as a high tile."""
    table = {}
    for value in _PROBED if reading.bit < 0 and reading.type != "bool" else ():
        with contextlib.suppress(Exception):  # the rules need not draw what cannot happen
            changed, number = state.copy(), np.array([value], reading.type).view(np.uint8)
            changed[reading.offset :][: len(number)] = number
            table[str(value)] = marks_of(changed.tobytes())[place]
    return table
