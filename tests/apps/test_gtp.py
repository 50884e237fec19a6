import dataclasses
import io
import itertools
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import system_program, train_tiny

import sparring
from sparring.arena._go_scoring import _dead_stones
from sparring.arena._go_session import Clock, GoSession
from sparring.games._builtin.go_editing import handicap_points, stones_of, vertex_action
from sparring.records import Record, read_record
from sparring.records._sgf_writing import write_sgf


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
        game = sparring.load_game(f"go:size={size}")
        for count in range(2, 10):
            reply = gnu_go(f"boardsize {size}; fixed_handicap {count}")[1] if count in (3, 5, 6, 9) else None
            if reply and reply.startswith("?"):
                with pytest.raises(sparring.InputError):
                    handicap_points(game, count)
            elif reply:
                assert {game.rules.move_name(None, point) for point in handicap_points(game, count)} == set(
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
        "showboard; loadsgf a game.sgf 2; showboard; genmove b; undo; undo; undo",
        f"{agent}:simulations=5",
    )
    assert "A B C D E\n" in replies[0] and replies[1] == "= black"
    assert all(row in replies[2] for row in ("7 . . X . . .", "5 . . . . O . .", "3 . . . . . . X"))
    assert "6 . . . . . ." in replies[2]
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


def walls(black_rows=range(1, 10)):
    """Black has column E and White column F, so Black leads by 9 before the komi."""
    return "; ".join([*(f"play b e{row}" for row in black_rows), *(f"play w f{row}" for row in range(1, 10))])


def stones(diagram):
    rows = diagram.split()
    return "; ".join(
        f"play {'bw'['XO'.index(mark)]} {'abcdefghj'[column]}{len(rows) - row}"
        for row, marks in enumerate(rows)
        for column, mark in enumerate(marks)
        if mark != "."
    )


@pytest.mark.parametrize("player", ["builtin:simulations=50", "builtin:level=1", "random"])
def test_it_passes_when_that_ends_a_won_game(talk, player):
    assert talk(f"{walls()}; play w pass; genmove b", player)[-1] == "= pass"


def test_dead_stones_come_off_before_the_count(talk):
    ending = "play w b5; play b pass; play w pass; final_status_list dead; final_score; kgs-genmove_cleanup b"
    *_, dead, score, cleaning = talk(f"{walls()}; {ending}")
    assert (dead, score) == ("= B5", "= B+1.5") and cleaning != "= pass"


@pytest.mark.parametrize("point", ["A5", "B2", "B7", "C3", "C5", "D5"])
def test_a_lone_stone_in_a_large_territory_is_dead(talk, point):
    assert talk(f"{walls()}; play w {point}; final_status_list dead")[-1] == f"= {point}"


@pytest.mark.parametrize("doubtful", [["E5"], ["C7", "G3"]])
def test_a_doubtful_stone_in_the_opening_is_not_dead(doubtful):
    position = sparring.load_game("go").position("C7 E5 G3")
    endings = np.tile(np.array([0, 1, -1])[stones_of(position)], (10, 1))  # (playouts, points)
    for vertex in doubtful:
        endings[:3, vertex_action(position.game, vertex)] *= -1
    assert not _dead_stones(position, endings).any()


def test_an_invasion_is_dead_though_it_puts_the_wall_in_doubt():
    moves = " ".join(f"E{row} F{row}" for row in range(1, 10))
    position = sparring.load_game("go").position(f"{moves} pass C3")
    stones, invasion = stones_of(position), vertex_action(position.game, "C3")
    endings = np.tile(np.array([0, 1, -1])[stones], (10, 1))  # (playouts, points)
    endings[:2, stones == 1] = -1
    endings[6:, invasion] = 1
    assert np.flatnonzero(_dead_stones(position, endings)).tolist() == [invasion]


def test_stones_in_seki_live(talk):
    board = stones(".X.O.OX.. XXXOOOX.. OOOXXXX.. " + "..OX..... " * 6)
    *_, dead, seki = talk(f"{board}; final_status_list dead; final_status_list seki")
    *_, their_dead, their_seki = gnu_go(
        f"boardsize 9; {board}; final_status_list dead; final_status_list seki"
    )
    assert "B9" in seki and (dead, sorted(seki.split())) == (their_dead, sorted(their_seki.split()))


@pytest.mark.parametrize(
    ("rules", "score"), [("chinese", "B+6.5"), ("aga", "B+7.5"), ("new_zealand", "B+8.5")]
)
def test_white_is_compensated_for_a_handicap(talk, rules, score):
    script = f"kgs-rules {rules}; komi 0.5; set_free_handicap e1 e2; {walls(range(3, 10))}; final_score"
    assert talk(script)[-1] == f"= {score}"


def test_it_resigns_only_when_allowed():
    def answer(may_resign):
        session = GoSession("builtin:simulations=50", None, 0, may_resign)
        for row, column in itertools.product((2, 4, 6, 8), "abcdefghj"):
            session.play(0, f"{column}{row}")
        return session.best_move(1)

    assert answer(True) == "resign" != answer(False)


def test_the_servers_commands_are_taken(talk):
    times = "kgs-time_settings none; kgs-time_settings absolute 60; kgs-time_settings canadian 60 30 5"
    replies = talk(
        f"{times}; kgs-time_settings byoyomi 0 10 5; komi 375; kgs-time_settings byoyomi 1; kgs-rules x"
    )
    assert replies == ["="] * 5 + ["? syntax error", "? unknown rules"]
    clock = Clock(0, 10, 1, counts_periods=True)
    clock.set_left(10, 5)
    assert 5 < clock.allowance(50) < 10


def test_an_analysis_shows_only_the_permitted_moves(talk):
    only, without = talk("lz-analyze b 10 allow b C3,G7 1; lz-analyze b 10 avoid b E5,pass 1", "builtin")
    assert set(re.findall(r"info move (\w+)", only)) == {"C3", "G7"}
    assert "info move" in without and "info move E5" not in without


def test_an_agents_visits_grow_while_it_analyses():
    session = GoSession("builtin", None, 0)
    visits = [{line.moves[0]: line.visits for line in session.analyse(0, 0.05).lines} for _ in range(6)]
    totals = [sum(counts.values()) for counts in visits]
    assert totals == sorted(set(totals))
    still_shown = visits[0].keys() & visits[-1].keys()  # only so many moves are shown
    assert still_shown and all(visits[-1][move] >= visits[0][move] for move in still_shown)


def test_kata_analyze_gives_rates_leads_and_ownership(talk):
    report = talk(f"{walls()}; kata-analyze w 10 maxmoves 2 ownership true", "builtin")[-1]
    moves, owners = report.split("\n")[1].split(" ownership ")
    assert 1 <= moves.count("info move") <= 2 and 0 <= float(re.search(r"winrate (\S+)", moves)[1]) <= 1
    assert abs(float(re.search(r"scoreLead (\S+)", moves)[1])) < 30
    by_column = np.array(owners.split(), float).reshape(9, 9).mean(axis=0)
    assert by_column[4] < 0 < by_column[5]


def test_canadian_time():
    clock = Clock(10, 30, 3)
    clock.spend(16)
    assert (clock.main, clock.left, clock.stones_left) == (0, 24, 2)
    assert 0 < clock.allowance(50) < 12 and Clock(0, 1, 0).allowance(50) is None


def test_a_board_that_is_not_square_is_played_counted_and_saved(talk, tmp_path):
    walls = "".join(f";B[e{row}];W[f{row}]" for row in "abcdefg")
    (tmp_path / "wide.sgf").write_text(f"(;SZ[9:7]KM[0.5]{walls};B[ia];W[])")
    script = "loadsgf wide.sgf; final_status_list dead; final_score; boardsize 9:7; play b A8; play b J7; "
    script += "genmove w; rectangular_boardsize 9 7; fixed_handicap 4; boardsize 9 4"
    replies = talk(script, "builtin:simulations=8")
    assert replies[1:6] == ["= J7", "= B+6.5", "=", "? illegal move", "="]  # 35 points against 28
    assert re.fullmatch(r"= [A-J][1-7]", replies[6])
    assert replies[7:] == ["=", "= C3 G5 C5 G3", "? unacceptable size"]
    record = read_record(tmp_path / "wide.sgf", sparring.load_game("go"))
    written = write_sgf(
        Record(record.game, [dataclasses.replace(step, written=None) for step in record.steps]), [""] * 16
    )
    assert "SZ[9:7]" in written and "B[ia]" in written
    assert sparring.load_game("go:size=9X9") is sparring.load_game("go")


def test_only_allowed_moves_are_analysed_and_played(talk):
    script = "lz-genmove_analyze b 20 allow b A1 1; clear_board; lz-genmove_analyze b 20 allow b C3:A1 1"
    alone, _, nine = talk(script)
    assert re.findall(r"(?:move|play) (\w+)", alone) == ["A1", "A1"]
    assert set(re.findall(r"(?:move|play) (\w+)", nine)) == {
        column + row for column in "ABC" for row in "123"
    }


def test_an_empty_line_ends_an_analysis():
    command = [sys.executable, "-m", "sparring", "gtp", "solver"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as engine:
        engine.stdin.write("lz-analyze 10\n\n")
        assert "\n" in [engine.stdout.readline() for _ in range(3)]


def test_katagos_rules_are_set_and_read_and_leave_the_board(talk):
    ko = "play b b9; play b a8; play b b7; play w c9; play w d8; play w c7; play w b8; play b c8; "
    rules = '{"ko": "SIMPLE", "scoring": "AREA", "whiteHandicapBonus": "N-1"}'
    script = f"kata-set-rules {rules}; kata-get-rules; clear_cache; play w b8; kata-set-rule ko KO; undo"
    replies = talk(ko + script)[8:]
    assert json.loads(rules).items() <= json.loads(replies.pop(1)[2:]).items()
    assert replies == ["=", "=", "? illegal move", "? unknown rules", "="]


def test_the_lead_does_not_zigzag_with_the_turn():
    session, leads = GoSession("builtin", None, 0), []
    for number, move in enumerate(["E5", "E3", "C4", "G4"]):
        session.play(number % 2, move)
        position = session.position
        line = sparring.load_player("builtin", "go").summarise(position).lines[0]
        leads.append(session.forecast(position.to_move, [line.moves])[1][0] * (-1) ** position.to_move)
    assert abs(np.mean(leads[::2]) - np.mean(leads[1::2])) < 1.5, leads
