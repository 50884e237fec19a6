import json
import signal
import subprocess
import sys

import psutil
import pytest
from helpers import not_on_windows, system_program

import sparring
from sparring._support.systems import command_to_paste

# It passes, until its third move. Then it does as its argument says.
ENGINE = """
import subprocess, sys, time
print("A banner", flush=True)
subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)", __file__], stdout=-3, stderr=-3)
moves = 0
for line in sys.stdin:
    moves += line.startswith("genmove")
    reply = "" if not line.startswith("genmove") else "pass" if moves < 3 else sys.argv[1]
    if reply == "hang":
        time.sleep(600)
    if reply == "die":
        sys.exit("out of stones")
    while reply == "babble":
        print("x" * 100)
    print("? no" if reply == "refuse" else "= " + reply, end="\\r\\n\\r\\n", flush=True)
"""


@pytest.fixture
def engine(tmp_path):
    script = tmp_path / "an engine.py"
    script.write_text(ENGINE)

    def spec(behaviour):
        timeout = 1 if behaviour == "hang" else 10
        return f"gtp:timeout={timeout}," + command_to_paste([sys.executable, str(script), behaviour])

    yield spec
    running = [
        process
        for process in psutil.process_iter(["cmdline"])
        if str(script) in (process.info["cmdline"] or ())
    ]
    assert not [
        process for process in psutil.wait_procs(running, timeout=3)[1] if process.status() != "zombie"
    ]


@pytest.mark.parametrize(("behaviour", "field"), [("resign", "resignations"), ("Z99", "illegal_moves")])
def test_a_forfeit_loses_the_game_and_is_reported(cli, engine, tmp_path, behaviour, field):
    result = cli(
        "match", "go", "random", engine(behaviour), "--games", 4, "--json", "--save", "games.jsonl"
    ).json()
    assert (result["wins"], result[field]) == (4, [0, 4])
    assert json.loads((tmp_path / "games.jsonl").read_text().splitlines()[0])["forfeit"] in (
        "resignation",
        "illegal move",
    )


@pytest.mark.parametrize(
    ("behaviour", "message"),
    [("hang", "did not answer"), ("die", "died at 'genmove"), ("refuse", "refuses"), ("babble", "not GTP")],
)
def test_a_broken_engine_ends_the_match_in_one_line(cli, engine, behaviour, message):
    done = cli("match", "go", "random", engine(behaviour), "--games", 4)
    assert (done.status, done.out) == (1, "") and message in done.err.splitlines()[-1]


@not_on_windows
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_a_signal_leaves_no_engine(engine, name):
    command = [sys.executable, "-m", "sparring", "gtp", engine("resign")]
    number, pipe = getattr(signal, name), subprocess.PIPE
    inherited = signal.signal(number, signal.SIG_DFL)  # under `nohup` the child would inherit it as ignored
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0)
    signal.signal(number, inherited)
    with process:
        process.stdin.write(b"genmove b\n")
        assert process.stdout.readline() == b"= pass\n"
        process.send_signal(number)
        assert process.wait(60) == 1


def test_what_cannot_be_an_engine_is_refused(cli, engine):
    assert "no program 'no-such-engine'" in cli("match", "go", "random", "gtp:no-such-engine -x").refusal()
    assert "go or othello" in cli("match", "hex", "random", engine("resign")).refusal()
    assert "cannot analyse" in cli("analyze", "go", engine("resign"), "--position", "").refusal()
    assert "unknown player" in cli("tournament", "go", engine("resign"), "nobody").refusal()


def test_gnu_go_beats_random_play():
    command = f"gtp:{system_program('gnugo')} --mode gtp --level 1"
    command += " --chinese-rules --capture-all-dead --positional-superko"
    result = sparring.match("go", command, "random", games=2)
    assert (result.wins, result.illegal_moves) == (2, (0, 0)) and result.mean_margin > 20


def test_grhino_beats_random_play_through_passes_and_is_graded(tmp_path):
    command = f"gtp:{system_program('gtp-rhino')} --level 1"
    result = sparring.match("othello", "random", command, games=10)
    assert result.losses >= 8 and result.illegal_moves == (0, 0)
    assert any(64 in game.actions[:-1] for game in result.played)
    (tmp_path / "set.csv").write_text("position,best\nf5,d6 f6 f4\n")
    assert sparring.grade("othello", command, [tmp_path / "set.csv"]).error_rate == 0
    with pytest.raises(sparring.InputError, match="refuses boardsize 6"):
        sparring.load_player(command, "othello:size=6")
