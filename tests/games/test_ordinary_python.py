"""A user's rules in ordinary Python: compiled code gives what Python gives, and the rest is explained."""

import enum
import logging
from dataclasses import dataclass
from fractions import Fraction

import generated_programs
import numpy as np
import ordinary_idioms as idioms
import pytest
from helpers import ROOT

import sparring
from sparring.games._compiling.running import machine_code

BREAKTHROUGH = (ROOT / "examples" / "breakthrough.py").read_text()
PATTERNS = ["XX", "O", "XO"]
SEEN = {}


def game_whose_margin_is(function, **more_fields):
    class Idle(sparring.Rules):
        name, board_shape, action_count, max_moves, plane_count = "idle", (4, 4), 1, 1, 1
        fields = idioms.FIELDS | more_fields
        margin = staticmethod(function)

        def legal(self, state, mask):
            mask[0] = True

        def play(self, state, action):
            pass

        def observe(self, state, planes):
            pass

    return sparring.load_game(Idle)


def random_states(game):
    states, rng = game.start_states(60), np.random.default_rng(0)
    records = states.view(game.dtype)
    for name, count in {"board": 3, "cells": 3, "marks": 2, "kings": 4, "turns": 16, "to_move": 2}.items():
        records[name] = rng.integers(count, size=records[name].shape)
    return states


def margins(game, states):
    return game.margins(states, game.to_move(states)).tolist()


def compiled_margins(game, states):
    """Once the compiler has learnt from these states, and without any help from Python."""
    gate = game.compiled_rules.gate
    while margins(game, states) and gate.has_lessons:
        gate.rebuild()
    gate.usage.calls.clear()
    results = margins(game, states)
    assert gate.is_compiled and not gate.usage.calls
    return results


@pytest.mark.parametrize("idiom", idioms.IDIOMS, ids=lambda idiom: idiom.__name__)
def test_it_compiles_and_gives_what_python_gives(idiom):
    states = random_states(game := game_whose_margin_is(idiom))
    wanted = [idiom(game.record(state.copy())) for state in states]
    assert len(set(wanted)) > 2
    assert compiled_margins(game, states) == wanted


@pytest.mark.parametrize("seed", range(4))
def test_generated_programs_give_what_python_gives(seed):
    wrong, answered, possible = generated_programs.compare(seed)
    assert wrong == [] and answered > 0.8 * possible > 50


class Kind(enum.Enum):
    NONE = 0
    MAN = 1


@dataclass
class Doubled:
    size: int

    def __post_init__(self):
        self.size *= 2


def subtleties(state):
    one, row, results = state.turns, state.cells[:4].copy(), []
    for cell in (cell for cell in range(4) if row[cell]):
        row[(cell + 1) % 4] = 0
    results.append(row.sum())
    numbers = (n for n in range(4 * one))
    results.append(sum(numbers) + 10 * sum(numbers))
    results.append((one << 70) >> 68)
    bits = 0
    bits |= state.bits
    results.append(bits >> 56)
    row[:] = one
    row[1:] += row[:-1]
    results.append(row[3])
    results += [
        bool(Kind(one - 1)),
        Doubled(one).size,
        2**-one,
        (-one).bit_count(),
        "XXOXX".count(PATTERNS[one - 1]),
    ]
    results.append(next(iter({8 * one, 1, 16})))
    return results[state.kings[0, 0]]


def test_what_is_easily_compiled_wrongly():
    wanted = [2, 6, 4, 192, 2, True, 2, 0.5, 1, 2, 8]
    game = game_whose_margin_is(subtleties, bits="uint64")
    records = (states := game.start_states(len(wanted))).view(game.dtype)[:, 0]
    records["turns"], records["cells"], records["bits"], records["kings"][:, 0, 0] = (
        1,
        1,
        3 << 62,
        range(len(wanted)),
    )
    assert compiled_margins(game, states) == wanted


def unset(state):
    if state.turns:
        value = 1
    return value


def deeper(state, turns=0):
    return 0 if turns < 0 else deeper(state, turns + 1) * 2 - deeper(state, turns + 2)


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (unset, "UnboundLocalError"),
        (deeper, "RecursionError"),
        (lambda state: Kind(8 + state.turns).value, "8 is not a valid Kind"),
        (lambda state: 1 // state.turns, "ZeroDivisionError"),
        (lambda state: [None, 1][state.turns], "returns None, which is no number"),
        (lambda state: idioms.ROWS.astype(np.int8)[3, state.turns] * 64, "overflow in margin"),
    ],
)
def test_what_fails_in_python_fails(function, error):
    game = game_whose_margin_is(function)
    with pytest.raises(sparring.RulesError, match=f"{error}.* in the starting position") as caught:
        game.margins(game.start_states(1), 0)
    assert f"{__file__}, line" in str(caught.value)


class Tally:
    def __getattr__(self, name):
        return len(name)


def with_a_fraction(state):
    return float(sum(Fraction(cell, 4) for cell in state.cells))


def with_a_cache(state):
    if state.turns not in SEEN:
        SEEN[state.turns] = [state.turns**2]
    return SEEN[state.turns][0]


def with_a_context(state):
    with np.errstate(all="ignore"):
        return state.turns + Tally().abc


def with_a_key(state):
    return len(sorted(Fraction(cell) for cell in state.cells if cell)) + ord(
        max("abc", key=lambda c: ord(c) * state.turns % 5)
    )


@pytest.mark.parametrize("function", [with_a_fraction, with_a_cache, with_a_context, with_a_key])
def test_python_does_what_the_compiler_cannot(function):
    states = random_states(game := game_whose_margin_is(function))
    for _ in range(4):
        assert margins(game, states) == [function(game.record(state)) for state in states]
        game.compiled_rules.gate.rebuild()
    assert game.compiled_rules.gate.is_compiled


def test_each_place_in_python_is_named_and_the_rest_is_compiled(tmp_path, caplog):
    changes = {
        "        mover, opponent =": "        Fraction(action)\n        mover, opponent =",
        "SIZE = 6": "from fractions import Fraction\nSIZE = 6\nODD = [('place', 3), ('move', 3, 4)]",
        "    found = [": "    assert len(ODD[row % 2]) > 1\n    found = [",
    }
    source = BREAKTHROUGH
    for old, new in changes.items():
        source = source.replace(old, new, 1)
    (tmp_path / "game.py").write_text(source)
    game = sparring.load_game(tmp_path / "game.py")
    with caplog.at_level(logging.WARNING):
        assert not sparring.check_game(game, games=2).compiled
    (place,) = game.trial.slow_places
    assert source.splitlines()[place.line - 1].strip() == "Fraction(action)"
    assert "`Fraction`" in place.cause and place.mend and 0 < place.share <= 1 and str(place) in caplog.text


def test_a_table_that_is_changed_after_loading_is_read_again():
    table = [1, 2]
    game = game_whose_margin_is(lambda state: table[state.turns])
    assert margins(game, game.start_states(1)) == [1]
    table[0] = 5
    game.compiled_rules.gate.schedule_audits(at_once=True)
    assert margins(game, game.start_states(3)) == [5] * 3


def test_an_edit_that_changes_no_meaning_compiles_nothing(tmp_path, monkeypatch):
    assert sparring.load_game(ROOT / "examples" / "breakthrough.py").is_compiled
    monkeypatch.setattr(machine_code, "_compiled", None)
    (tmp_path / "game.py").write_text("# A comment.\n\n" + BREAKTHROUGH)
    assert sparring.load_game(tmp_path / "game.py").is_compiled


def test_a_table_may_hold_itself():
    table = [3]
    table.append(table)
    game = game_whose_margin_is(lambda state: table[1 + state.turns][1][0])
    assert compiled_margins(game, game.start_states(1)) == [3]
