import io
import re
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from helpers import GAMES, TIC_TAC_TOE, tiny_settings

TINY = [word for key, value in tiny_settings().items() for word in ("--set", f"{key}={value}")]


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sparring", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "tournament" in run.stdout and "typer" in imported
    assert not imported & {"torch", "numba", "numpy", "pydantic"}


def test_a_second_process_compiles_nothing():
    command = [
        sys.executable,
        "-m",
        "sparring",
        "match",
        "connect4",
        "uct:simulations=5",
        "random",
        "--games",
        "2",
    ]
    _, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert second.stderr == ""


def test_a_new_game_says_that_it_is_compiling_and_its_prints_leave_json_alone(tmp_path):
    unseen = (
        f"        assert action != {uuid.uuid4().int % 10**15}\n"  # the cache knows a rule by its content
    )
    rules = re.sub(r"    def play\(.*\n", lambda line: line[0] + unseen, Path(TIC_TAC_TOE).read_text())
    (tmp_path / "noisy.py").write_text(rules + "\nprint('hello')\n")
    command = [sys.executable, "-m", "sparring", "check", "noisy.py", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert (
        run.stdout.startswith('{"game": "tic-tac-toe"')
        and "Compiling" in run.stderr
        and "hello" in run.stderr
    )


def test_train_then_resume(cli):
    Path("mine.toml").write_text("seed = 5\nminutes = 9\n[network]\nchannels = 99\n")
    done = cli("train", "connect4", "--config", "mine.toml", *TINY, "--iterations", 2, "--json").json()
    assert Path(done["agent"]) == Path("runs/connect4/agent.safetensors") and done["iterations"] == 2
    stored = Path("runs/connect4/settings.toml").read_text()
    assert "seed = 5" in stored and "channels = 8" in stored and "minutes" not in stored
    more = cli("resume", "runs/connect4", "--iterations", 1, "--json").json()
    assert (
        more["iterations"] == 3
        and more["evaluations"] > done["evaluations"]
        and more["seconds"] > done["seconds"]
    )
    assert "sparring play connect4 runs/connect4" in cli("resume", "runs/connect4").out


def test_json_holds_the_promised_fields(cli, tiny_run):
    assert [game["name"] for game in cli("games", "--json").json()["games"]][:10] == GAMES
    result = cli(
        "match", "connect4", f"{tiny_run.folder}:simulations=8", "random", "--games", 6, "--json"
    ).json()
    assert result.keys() >= {"wins", "draws", "losses", "score", "interval", "distinct_games"}
    ratings = cli("tournament", "connect4", "random", "minimax", "--json").json()["ratings"]
    assert ratings[0]["player"] == "minimax" and ratings[0]["interval"][0] < ratings[0]["elo"]
    Path("set.csv").write_text("position,best\n121314,1\n121314,2\n")
    graded = cli("grade", "connect4", "minimax", "set.csv", "--json").json()
    assert graded == {"files": [{"file": "set.csv", "positions": 2, "errors": 1}], "error_rate": 0.5}
    (analysis,) = cli("analyze", "connect4", "solver", "--position", "121314", "--json").json()["positions"]
    assert (analysis["value"], analysis["moves"][0]) == (1, {"move": "1", "probability": 1, "value": 1})


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["games"], "go:size=9,komi=7.5,ko=positional"),
        (["check", TIC_TAC_TOE], "passed 200 random games"),
        (["match", "othello:size=4", "minimax", "random"], "Mean margin +"),
        (["tournament", "connect4", "random", "minimax"], "1  minimax"),
        (["analyze", "othello", "random", "--position", "f5"], "5 . . . X X X . ."),
    ],
)
def test_text_output(cli, arguments, shown):
    assert shown in cli(*arguments).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["trian"], "'train'"),
        (["train"], "name one game"),
        (["train", "conect4"], "did you mean 'connect4'"),
        (["train", "connect4", "--minutes", "soon"], "--minutes"),
        (["train", "connect4", "--minutes", "0"], "minutes should be greater than 0"),
        (["train", "connect4", "--preset", "paper-gev"], "did you mean"),
        (["train", "connect4", "--config", "none.toml"], "cannot read none.toml"),
        (["train", "connect4", "--from", "none"], "cannot read none"),
        (["resume", "nowhere"], "not a run folder"),
        (["match", "connect4", "random"], "takes 2 players, not 1"),
        (["match", "connect4", "random", "random", "--games", "0"], "number of games"),
        (["tournament", "connect4", "random", "random"], "named twice"),
        (["analyze", "connect4", "random", "--position", "4\n\x1b9"], r"illegal move '\x1b9'"),
        (["analyze", "connect4", "random", "--position", "1212121"], "game is over"),
        (["grade", "connect4", "random", "."], "cannot read"),
    ],
)
def test_bad_input_is_one_line_and_status_2(cli, arguments, cause):
    assert cause in cli(*arguments).refusal()
    assert not list(Path().iterdir())


def test_a_game_in_the_terminal(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("undo\n9\nmoves\nhint\n1\nundo\n3\n2\n6\n"))
    out = cli("play", "connect4", "minimax:depth=4", "--position", "4455").out
    for said in ("no move to take back", "illegal move '9'", "1 2 3 4 5 6 7", "Try ", "plays", "You win."):
        assert said in out


def test_the_terminal_counts_go_without_dead_stones_and_takes_a_correction(cli, monkeypatch):
    walls = " ".join(f"E{row} F{row}" for row in range(1, 10))
    monkeypatch.setattr(sys, "stdin", io.StringIO("pass\nA1\nb5\n\n"))
    out = cli("play", "go", "builtin:simulations=8", "--position", f"{walls} pass B5 pass").out
    said = [
        "Dead stones: B5. The score is B+1.5.",
        "no stone on 'A1'",
        "none. The score is W+35.5",
        "You win.",
    ]
    assert [out.index(text) for text in said] == sorted(out.index(text) for text in said)


def test_the_terminal_game_ends_with_its_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(""))
    finished = cli("play", "hex:size=3", "random", "--second")
    assert finished.status == 0 and "random plays" in finished.out


def test_doctor_names_the_versions_and_measures_the_back_end(cli):
    found = cli("doctor", "--json").json()
    assert found["versions"]["numpy"] == np.__version__ and found["devices"]["cpu"] == "works"
    assert (found["backend"] == "int8") == (found["byte_products"] != "portable")
    assert found["evaluations_per_second"] > 0 and f"Back end:   {found['backend']}" in cli("doctor").out
