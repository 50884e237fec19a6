"""A game is known by all the code and data that it uses, and never taken for another."""

import json
import sys

import pytest
from helpers import train_tiny
from test_own_games import MOVE, NIM, write

import sparring
from sparring import InputError, load_game
from sparring.games import identify

HELPER = """
import json, pathlib
from typing import NamedTuple

class Move(NamedTuple):
    taken: int
    spare: int

MOVES = [Move(1, 2), Move(2, 1)]
LIMITS = json.loads(pathlib.Path(__file__).with_name("limits.json").read_text())

def taken(action):
    return MOVES[action].taken if action < LIMITS["actions"] else 0
"""
IMPORTS = {
    "at the top": (
        "import sparring",
        "import sparring, nimrules",
        MOVE,
        "state.heap -= min(state.heap, nimrules.taken(action))",
    ),
    "in a rule": (MOVE, "from nimrules import taken; state.heap -= min(state.heap, taken(action))"),
}


def write_game(folder, helper=HELPER, where="at the top", actions=2):
    folder.mkdir(exist_ok=True)
    (folder / "nimrules.py").write_text(helper)
    (folder / "limits.json").write_text(json.dumps({"actions": actions}))
    return write(folder, NIM, *IMPORTS[where])


def heap_after_one_move(path):
    return load_game(path).position("1").record().heap


SWAPPED = HELPER.replace("taken: int\n    spare: int", "spare: int\n    taken: int")


@pytest.mark.parametrize("where", IMPORTS)
def test_two_games_keep_their_own_helpers(tmp_path, monkeypatch, where):
    first, second = write_game(tmp_path / "a", where=where), write_game(tmp_path / "b", SWAPPED, where)
    monkeypatch.syspath_prepend(first.parent)  # as for a script beside the first
    monkeypatch.delitem(sys.modules, "nimrules", raising=False)
    assert [heap_after_one_move(path) for path in (first, second, first)] == [6, 5, 6]


@pytest.mark.parametrize("where", IMPORTS)
def test_an_edit_of_a_helper_or_its_data_makes_another_game(tmp_path, where):
    def content(*edit, **data):
        return identify(load_game(write_game(tmp_path, *edit, where=where, **data))).content

    assert content() == content("# A remark.\n" + HELPER) and heap_after_one_move(tmp_path / "game.py") == 6
    assert (
        len({content(), content(actions=30), content(HELPER.replace("else 0", "else 1")), content(SWAPPED)})
        == 4
    )
    assert heap_after_one_move(tmp_path / "game.py") == 5


def test_agents_reports_and_studies_notice_an_edited_helper(tmp_path, caplog):
    path = write_game(tmp_path / "rules")
    run = train_tiny(tmp_path / "run", path)
    (study := tmp_path / "study.toml").write_text(
        'games = ["rules/game.py"]\niterations = 1\nseeds = 1\n[measure]\ngames = 0\ntournament_games = 0\n'
        '[variants.a]\nmethod = "klent"\n"network.blocks" = 1\n'
    )
    sparring.compare(study, out=tmp_path / "study")

    write_game(tmp_path / "rules", HELPER.replace("else 0", "else 1"))  # no game shows this
    sparring.load_player(run.agent, path)
    assert "has been edited" in caplog.text
    for use in (
        lambda: sparring.compare(study, out=tmp_path / "study"),
        lambda: sparring.report(tmp_path / "study", out=tmp_path / "report"),
        lambda: sparring.report(run.folder, out=tmp_path / "report"),
    ):
        with pytest.raises(InputError, match="have been edited since"):
            use()
    write_game(tmp_path / "rules", SWAPPED)
    with pytest.raises(InputError, match="have changed since"):
        sparring.load_player(run.agent, path)


@pytest.mark.parametrize(
    "damage", [lambda half: bytes(len(half)), lambda half: half[:-3] + bytes([half[-3] ^ 1]) + half[-2:]]
)
def test_a_damaged_agent_file_is_refused(tiny_run, tmp_path, damage):
    content = tiny_run.agent.read_bytes()
    (tmp_path / "agent.safetensors").write_bytes(
        content[: len(content) // 2] + damage(content[len(content) // 2 :])
    )
    with pytest.raises(InputError, match="does not match its checksum"):
        sparring.load_player(tmp_path / "agent.safetensors")
