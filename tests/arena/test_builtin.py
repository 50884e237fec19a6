"""The agents in the package."""

import io
import shutil
import sys

import pytest
from helpers import GAMES, ROOT, TIC_TAC_TOE

import sparring
from sparring.arena._loading import strongest_player
from sparring.networks._agents.file import load_agent

SHIPPED = sorted((ROOT / "src" / "sparring").rglob("*.safetensors"))


def test_each_game_has_one_and_all_fit_a_wheel_of_25_megabytes():
    assert all(strongest_player(sparring.load_game(game)) == "builtin" for game in GAMES)
    assert sum(file.stat().st_size for file in SHIPPED) <= 22_000_000


@pytest.mark.parametrize(
    "file",
    [file for file in SHIPPED if file.stem not in ("backgammon", "2048")],
    ids=lambda file: f"{file.parent.name} {file.stem}",
)
def test_with_a_tenth_of_the_simulations_it_beats_the_solver(file):
    game = file.stem.replace(",", ":", 1)
    result = sparring.match(game, f"{file}:simulations=10", "solver:simulations=100", games=60)
    assert result.score >= 0.75  # the weakest scores 87%; each processor's rounding gives other games


@pytest.mark.parametrize(
    "spec", ["connect4:width=8", "gomoku:size=7", "othello:size=6", "hex:size=7", "go:size=7,komi=9"]
)
def test_it_plays_other_sizes(spec):
    assert sparring.match(spec, "Builtin:simulations=10", "random", games=10).score >= 0.8


def test_the_agents_for_chance_beat_a_shallow_minimax():
    assert sparring.match("backgammon", "builtin:depth=1", "minimax:depth=1", games=20).score >= 0.9
    assert (
        sparring.score("2048", "builtin:depth=1", games=10).mean
        > 3 * sparring.score("2048", "minimax:depth=1").mean
    )


def test_games_without_one_are_told_so_and_get_the_solver():
    with pytest.raises(sparring.InputError, match="no builtin agent for tic-tac-toe"):
        sparring.load_player("builtin", TIC_TAC_TOE)
    with pytest.raises(sparring.InputError, match="builtin agent was trained on gomoku"):
        sparring.load_player("builtin", "gomoku:line=4")
    with pytest.raises(sparring.InputError, match="name the game"):
        sparring.load_player("builtin")
    games = (TIC_TAC_TOE, "gomoku:line=4", "dots-and-boxes:width=3")
    assert [strongest_player(sparring.load_game(game)) for game in games] == ["solver", "solver", "builtin"]


def test_the_commands_take_it(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.StringIO("quit\n"))
    assert "builtin" in cli("play", "connect4", "--second").out
    assert cli("export", "builtin", "hex.onnx", "--game", "hex", "--json").json()["action_count"] == 122
    small = ("--set", "selfplay.lanes=8", "--set", "ladder.share=0")
    run = cli("train", "connect4", "--from", "builtin", "--iterations", 1, *small, "--json").json()
    parent = load_agent(next(file for file in SHIPPED if file.stem == "connect4"))
    assert load_agent(tmp_path / run["agent"]).description.network == parent.description.network


def test_a_users_own_run_of_that_name_comes_first(tiny_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(tiny_run.folder, "builtin")
    assert sparring.load_player("builtin:simulations=0").game.name == "connect4"


def test_the_go_agent_sees_the_komi_and_who_owns_each_side():
    values = []
    for komi in (-14.5, 0.5, 15.5, 31.5):
        player = sparring.load_player("builtin:simulations=0", f"go:komi={komi}")
        values.append(player.analyze([player.game.position()])[0].value)
    assert values == sorted(values, reverse=True)
    assert values[0] > 0.25 and values[1] > 0 and values[2] < -0.15

    player = sparring.load_player("builtin", "go")
    walls = " ".join(f"E{row} F{row}" for row in range(1, 10))
    owners = player.ownership([player.game.position(walls)])[0]  # Black is to move
    assert owners[:, :5].mean() > 0.6 and owners[:, 5:].mean() < -0.6


def test_only_an_option_that_the_network_cannot_see_is_remarked_on(caplog):
    caplog.set_level("INFO", "sparring")
    sparring.load_player("builtin", "go:komi=31.5")
    assert "assume" not in caplog.text
    sparring.load_player("builtin", "go:ko=simple")
    assert "learnt with ko=positional" in caplog.text
