import io
import re
import subprocess
import sys

import pytest
from helpers import system_program, train_tiny

import sparring
from sparring.arena._go_session import Clock, GoSession
from sparring.games._builtin.go_editing import handicap_points


@pytest.fixture
def talk(cli, monkeypatch):
    def replies(script, player="solver:simulations=20"):
        monkeypatch.setattr(sys, "stdin", io.StringIO(script.replace("; ", "\n") + "\n"))
        done = cli("gtp", player)
        assert done.status == 0 and re.fullmatch(r"(?:[=?]\d*(?: .*)?\n(?:.+\n)*\n)*", done.out), done
        return [reply.strip() for reply in done.out.split("\n\n")[:-1]]

    return replies


def gnu_go(script):
    command = [system_program("gnugo"), "--mode", "gtp", "--chinese-rules"]
    output = subprocess.run(
        command, input=script.replace("; ", "\n") + "\n", capture_output=True, text=True
    ).stdout
    return [reply.strip() for reply in output.split("\n\n")[:-1]]


def test_replies_are_those_of_the_reference_implementation(talk):
    script = (
        "1 protocol_version # a comment\r; \n  \n# only a comment\n22\tknown_command\tundo; "
        "known_command dance; 3 dance; boardsize 9; boardsize 40; clear_board; undo; komi 7.5; "
        "play B d4; play black E4; play b f4; play w D4; fixed_handicap 2; undo; play W F4; play w pass; "
        "clear_board; fixed_handicap 10; fixed_handicap 1; set_free_handicap A1 B2; undo; "
        "loadsgf no-such.sgf; time_settings 60 10 5; time_left b 30 0; 9 quit; name"
    )
    theirs = [reply.replace("invalid handicap", "invalid number of stones") for reply in gnu_go(script)]
    assert talk(script) == [re.sub("cannot open or parse.*", "cannot load file", reply) for reply in theirs]


def test_fixed_handicaps_are_gnu_gos():
    for size in range(7, 20):
        for count in range(2, 10):
            reply = gnu_go(f"boardsize {size}; fixed_handicap {count}")[1] if count in (3, 5, 6, 9) else None
            if reply and reply.startswith("?"):
                with pytest.raises(sparring.InputError):
                    handicap_points(size, count)
            elif reply:
                rules = sparring.load_game(f"go:size={size}").rules
                assert {rules.move_name(None, point) for point in handicap_points(size, count)} == set(
                    reply.split()[1:]
                )


def test_the_required_commands_are_listed_and_bad_words_are_syntax_errors(talk):
    listed, *errors = talk("list_commands; play b; play x a1; play b i1; komi nan; boardsize -9; genmove; 5")
    required = "protocol_version name version known_command list_commands quit boardsize clear_board komi"
    required += " play genmove"
    assert set(required.split()) <= set(listed.split())
    assert errors == ["? syntax error"] * 6 + ["?5 unknown command"]


def test_ko_undo_score_and_play_after_two_passes(talk):
    ko = "play b b9; play b a8; play b b7; play w c9; play w d8; play w c7; play w b8; play b c8; "
    replies = talk(
        ko + "play w b8; undo; showboard; play b pass; play w pass; reg_genmove b; genmove b; undo"
    )
    assert replies[8] == "? illegal move" and "8 X O . O" in replies[10]
    assert all(re.fullmatch(r"= (pass|[A-J]\d)", reply) for reply in replies[13:15])
    assert talk("final_score; play b e5; final_score; final_status_list alive") == [
        "= W+7.5",
        "=",
        "= B+73.5",
        "= E5",
    ]


def test_an_agent_loads_a_record_of_another_size_and_moves(talk, tmp_path):
    agent = train_tiny(tmp_path / "run", "go:size=5", iterations=1).agent
    (tmp_path / "a game.sgf").write_text("(;SZ[9]KM[7.5]HA[2]AB[cc][gg];W[ee];B[dd];W[ff])")
    replies = talk(
        "showboard; loadsgf a game.sgf 2; final_status_list alive; genmove b; undo; undo; undo",
        f"{agent}:simulations=5",
    )
    assert "A B C D E\n" in replies[0] and replies[1:3] == ["= black", "= C7 E5 G3"]
    assert re.fullmatch(r"= (pass|[A-J]\d)", replies[3]) and replies[4:] == ["=", "=", "? cannot undo"]


def test_lz_analyze_reports_until_the_next_command():
    command = [sys.executable, "-m", "sparring", "gtp", "solver"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as engine:
        engine.stdin.write("7 lz-analyze B interval 10\n")
        first, *reports = (engine.stdout.readline() for _ in range(4))
        rest = engine.communicate("name\nlz-genmove_analyze w 10\nquit\n")[0]
    entry = r"info move (\w+) visits \d+ winrate \d{1,5} prior \d+ lcb \d+ order \d+ "
    entry += r"pv \1(?: (?:[A-J]\d|pass))*\s"
    assert first == "=7\n" and all(re.fullmatch(f"(?:{entry})+", report) for report in reports)
    assert (
        re.search(r"(?m)^\n= Sparring\n\n=\ninfo .*\nplay \w+\n\n= \n\n\Z", rest) and engine.returncode == 0
    )


def test_the_clock_shortens_a_search_and_never_lengthens_it():
    def visits(player, clock):
        session, summaries = GoSession(player, None, 0), []
        session.set_time(clock)
        session.make_move(0, summaries)
        return summaries[0].lines[0].visits

    assert visits("uct:simulations=10000000", Clock(0, 1, 5)) < 100_000
    assert visits("uct:simulations=50", Clock(10**6, 0, 0)) <= 50


def test_canadian_time():
    clock = Clock(10, 30, 3)
    clock.spend(16)
    assert (clock.main, clock.left, clock.stones_left) == (0, 24, 2)
    assert 0 < clock.allowance(50) < 12 and Clock(0, 1, 0).allowance(50) is None
