"""A user's rules in ordinary Python: what compiles gives Python's results, and the rest is explained."""

import importlib.util
import logging
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import sparring
from sparring.games._checking.plain_rules import UnboundedState
from sparring.games._compiling.ordinary import building, table_encoding

_spec = importlib.util.spec_from_file_location(
    "ordinary_idioms", Path(__file__).with_name("ordinary_idioms.py")
)
idioms = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(idioms)
BREAKTHROUGH = (ROOT / "examples" / "breakthrough.py").read_text()


def game_whose_margin_is(function):
    class Idle(sparring.Rules):
        name, board_shape, action_count, max_moves, plane_count = "idle", (4, 4), 1, 1, 1
        fields = idioms.FIELDS
        margin = staticmethod(function)

        def legal(self, state, mask):
            pass

        def play(self, state, action):
            pass

        def observe(self, state, planes):
            pass

    return sparring.load_game(Idle)


@pytest.mark.parametrize("idiom", idioms.IDIOMS, ids=lambda idiom: idiom.__name__)
def test_it_compiles_and_gives_what_python_gives(idiom):
    game, rng = game_whose_margin_is(idiom), np.random.default_rng(0)
    states = game.start_states(60)
    records = states.view(game._dtype)
    for name, count in {"board": 3, "cells": 3, "marks": 2, "kings": 4, "turns": 16, "to_move": 2}.items():
        records[name] = rng.integers(count, size=records[name].shape)
    wanted = [idiom(UnboundedState(game._record(state))) for state in states]
    assert game._compiled.faults == [] and len(set(wanted)) > 2
    assert game.margins(states, game.to_move(states)).tolist() == wanted


def test_a_runaway_recursion_is_an_error_and_no_crash():
    def deeper(turns):
        if turns < 0:
            return 0
        return deeper(turns + 1) * 2 - deeper(turns + 2)

    game = game_whose_margin_is(lambda state: deeper(state.turns))
    with pytest.raises(RecursionError):
        game.margins(game.start_states(1), 0)
    assert game._is_compiled


def test_all_that_cannot_compile_is_told_at_once(tmp_path, caplog):
    changes = {
        "        mover, opponent =": "        Fraction(action)\n        mover, opponent =",
        "        state.to_move = opponent": "        self.last = action\n        state.to_move = opponent",
        "    found = [": "    ODD[row % 2]\n    found = [",
        "    return found": "    note = 'some' if found else 0\n    return found if note != -1 else []",
        "SIZE = 6": "from fractions import Fraction\nSIZE = 6\nODD = [('place', 3), ('move', 3, 4)]",
    }
    source = BREAKTHROUGH
    for old, new in changes.items():
        source = source.replace(old, new, 1)
    (tmp_path / "game.py").write_text(source)
    with caplog.at_level(logging.WARNING):
        assert not sparring.check_game(tmp_path / "game.py", games=2).compiled
    lines = source.splitlines()
    told = [
        (lines[int(line) - 1].strip(), text)
        for line, text in re.findall(r"line (\d+) \(.*`\): (.*)", caplog.text)
    ]
    assert [text.partition(";")[0] for _, text in told] == [
        "compiled code cannot use Fraction",
        "it assigns self.last",
        "the constant ODD holds a mixture of int and str",
        "this value would be both a whole number and a text",
    ]
    assert [line for line, _ in told[:3]] == ["Fraction(action)", "self.last = action", "ODD[row % 2]"]
    assert all("; " in text for _, text in told)


def test_an_edit_compiles_only_the_rule_that_it_changes(tmp_path, monkeypatch):
    assert sparring.load_game(ROOT / "examples" / "breakthrough.py")._is_compiled
    compiled, compile_unit = [], building._compile
    monkeypatch.setattr(building, "_loaded", {})  # as in a new process
    monkeypatch.setattr(
        building, "_compile", lambda *given: compiled.append(given[1]) or compile_unit(*given)
    )
    unseen = np.random.default_rng().integers(2, 2**20) / 2**20  # so that no earlier run has cached it
    (tmp_path / "game.py").write_text(
        "\n\n" + BREAKTHROUGH.replace("planes[2] = state.to_move", f"planes[2] = {unseen}")
    )
    game = sparring.load_game(tmp_path / "game.py")
    assert (game.observations(game.start_states(1))[0, 2] == unseen).all()
    assert compiled == ["observe"]


def test_a_table_that_holds_itself_is_refused():
    table = []
    table.append(table)
    with pytest.raises(table_encoding.NoTableError, match="nested more than"):
        table_encoding.common_type([table])
