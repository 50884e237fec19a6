import sys

import numpy as np
import psutil
import pytest
from helpers import system_program

import sparring
from sparring._support.systems import command_to_paste
from sparring.apps._web.catalogue import Catalogue
from sparring.arena._engine_process import EngineProcess
from sparring.arena._openings import LEVEL, continued
from sparring.arena._uci_player import _actions_by_engine_move

GAMES = ["gardner-chess", "animal-shogi"]

# It notes what it hears, and plays the first move that it is offered. From its third search on, it does as
# its argument says.
ENGINE = """
import sys, time
print("A banner", flush=True)
searches = 0
for line in sys.stdin:
    with open(__file__ + ".log", "a") as log:
        log.write(line)
    words = line.split()
    if words[0] == "quit":
        break
    if words[0] == "uci":
        print("option name UCI_Variant type combo default chess var chess var gardner\\nuciok", flush=True)
    if words[0] == "isready":
        print("readyok", end="\\r\\n", flush=True)
    if words[0] != "go":
        continue
    searches += 1
    behaviour = sys.argv[1] if searches > 2 else "play"
    if behaviour == "hang":
        time.sleep(600)
    if behaviour == "die":
        sys.exit("out of pawns")
    while behaviour in ("babble", "info"):
        print(behaviour, "x" * 100)
    if behaviour == "chatter":
        print("info currmove a2a3\\n" * 30000)
    if behaviour != "unscored":
        print("info depth 2 score", sys.argv[2], "nodes 34 nps 680 time 50 pv a2a3")
    print("info string nodes 1 time 1 score cp 999")
    move = behaviour[5:] if behaviour.startswith("move=") else words[words.index("searchmoves") + 1]
    print("bestmove", move, flush=True)
"""


@pytest.fixture
def engine(tmp_path):
    script = tmp_path / "an engine, of sorts.py"
    script.write_text(ENGINE)

    def spec(behaviour="play", options="", score="cp 0"):
        timeout = "timeout=0.5," if behaviour in ("hang", "info") else ""
        return f"uci:{timeout}{options}" + command_to_paste(
            [sys.executable, "-S", str(script), behaviour, score]
        )

    spec.heard = lambda: script.with_suffix(".py.log").read_text().splitlines()
    yield spec
    children = [child for child in psutil.Process().children() if child.status() != "zombie"]
    assert not [child for child in children if str(script) in child.cmdline()]


@pytest.fixture
def stockfish():
    return f"uci:nodes=1000,{system_program('fairy-stockfish')}"


def openings(result):
    return [game.actions[: game.opening] for game in result.played]


@pytest.mark.parametrize("name", GAMES)
def test_the_engine_has_each_of_our_moves_in_seeded_games(stockfish, name):
    game, rng, written = sparring.load_game(name), np.random.default_rng(0), set()
    player = sparring.load_player(stockfish, game)
    for _ in range(12):
        position = game.position()
        while not position.is_over:
            moves = player._transcripts.of(position, position.moves)
            player._engine.send(" ".join(["position startpos moves", *moves]))
            lines = player._ask("go perft 1", until="Nodes")
            theirs = {words[0].rstrip(":") for words in lines if words[1:] == ["1"]}
            ours = set(_actions_by_engine_move(position))
            assert len(ours) == len(position.legal_moves()) and ours <= theirs
            assert all(move + "+" in ours for move in theirs - ours)  # it may decline to promote a chick
            written.update(moves)
            position = position.play(rng.choice(position.legal_moves()))
    player.close()
    marks = "qrbn" if name == "gardner-chess" else "+CEG"
    assert set(marks) <= {move[0] if "@" in move else move[4:] for move in written}


@pytest.mark.parametrize("name", GAMES)
def test_fairy_stockfish_beats_random_play(stockfish, name):
    result = sparring.match(name, stockfish, "random", games=6)
    assert result.wins >= 5 and result.illegal_moves == (0, 0)


def test_a_search_does_not_depend_on_earlier_ones(stockfish):
    player = sparring.load_player(stockfish, "gardner-chess")
    positions = [player.game.position(text) for text in ("", "b2b3", "b2b3 a4b3")]
    values = player.values(player._states(positions * 2), None, lambda row: positions[row % 3].moves)
    player.close()
    assert values[:3].tolist() == values[3:].tolist() and 1000 <= player.last_search.nodes < 2000


def test_an_engine_is_graded_and_offered_for_both_games(stockfish, tmp_path):
    (tmp_path / "set.csv").write_text("position,best\nb2b3,c4b3 b4b3\n")
    assert sparring.grade("animal-shogi", stockfish, [tmp_path / "set.csv"]).error_rate == 0
    assert sorted(Catalogue([stockfish], []).entry(0).games) == sorted(GAMES)


@pytest.mark.parametrize(
    ("options", "limits"),
    [("", "nodes 20000"), ("seconds=0.25, timeout=9,Depth=3,nodes=7,", "nodes 7 depth 3 movetime 250")],
)
def test_each_search_is_a_new_game_with_our_moves(engine, options, limits):
    player = sparring.load_player(engine(options=options), "gardner-chess")
    position = player.game.position("b2b3")
    player.choose([position])
    player.close()
    go = f"go {limits} searchmoves {' '.join(position.legal_moves())}"
    assert engine.heard()[-5:] == ["ucinewgame", "isready", "position startpos moves b2b3", go, "quit"]
    assert (player.last_search.nodes, player.last_search.seconds) == (34, 0.05)


@pytest.mark.parametrize("move", ["a1e5", "(none)", ""])
def test_an_illegal_move_loses_the_game(engine, move):
    result = sparring.match("gardner-chess", "random", engine(f"move={move}"), games=4)
    assert (result.wins, result.illegal_moves) == (4, (0, 4))


@pytest.mark.parametrize(
    ("behaviour", "message"),
    [("hang", "uci:timeout="), ("info", "did not answer"), ("die", "died at 'go"), ("babble", "not UCI")],
)
def test_a_broken_engine_ends_the_match_in_one_line(cli, engine, behaviour, message):
    done = cli("match", "gardner-chess", "random", engine(behaviour), "--games", 4)
    assert (done.status, done.out) == (1, "") and message in done.err.splitlines()[-1]


def test_much_progress_is_no_fault_and_a_dead_engine_starts_again(engine):
    talker, mortal = (sparring.load_player(engine(name), "gardner-chess") for name in ("chatter", "die"))
    start = talker.game.position()
    assert len(talker.choose([start] * 3)) == 3
    with pytest.raises(sparring.EngineError):
        mortal.choose([start] * 3)
    assert mortal.choose([start])[0] in start.legal_moves()
    talker.close()
    mortal.close()


def test_what_cannot_work_is_refused(cli, engine):
    def refusal(player, game="gardner-chess"):
        return cli("match", game, "random", player).refusal()

    assert "no program 'no-such-engine'" in refusal("uci:no-such-engine")
    assert "a UCI engine plays" in refusal(engine(), "hex")
    assert "no UCI_Variant dobutsu" in refusal(engine(), "animal-shogi")
    assert "did you mean 'nodes'" in refusal(engine(options="node=5,"))
    assert "whole number" in refusal(engine(options="nodes=many,"))
    assert "depth must be from 1" in refusal(engine(options="depth=0,"))
    for spec in ("uci", "uci:nodes=5", "uci:fairy-stockfish,nodes=5"):
        assert "options and then the command" in refusal(spec)


def test_an_analysis_values_each_move_for_its_player(stockfish):
    player = sparring.load_player(stockfish, "animal-shogi")
    position = player.game.position("b2b3")  # the chick must be taken
    (analysis,), (choice,) = player.analyze([position]), player.choose([position])
    player.close()
    assert sorted(move.move for move in analysis.moves) == sorted(position.legal_moves())
    assert (analysis.moves[0].move, analysis.moves[0].probability) == (choice, 1)
    assert {move.move for move in analysis.moves[:2]} == {"c4b3", "b4b3"}
    assert analysis.value == analysis.moves[0].value > analysis.moves[-1].value


@pytest.mark.parametrize("name", GAMES)
def test_judged_openings_are_level_distinct_paired_and_seeded(stockfish, name):
    judge = sparring.load_player(stockfish, name)
    dealt, again, other = (
        openings(sparring.match(name, "random", "random", games=8, seed=seed, judge=judge))
        for seed in (0, 0, 1)
    )
    assert dealt == again != other and dealt[::2] == dealt[1::2] and len(set(dealt)) == 4
    positions = [continued(judge.game.position(), actions) for actions in dealt]
    values = judge.values(judge._states(positions), None, lambda row: positions[row].moves)
    judge.close()
    assert np.abs(values).max() <= LEVEL


@pytest.mark.parametrize(("score", "is_level"), [("cp -60", True), ("cp 61", False), ("mate 3", False)])
def test_level_is_within_six_tenths_of_a_pawn(cli, engine, score, is_level):
    arguments = "--games", 2, "--opening-moves", 1, "--judge", engine(score=score)
    done = cli("match", "gardner-chess", "random", "random", *arguments)
    assert done.status == 0 if is_level else "finds 0;" in done.refusal()


def test_a_tournament_takes_a_match_s_level_openings(cli, tmp_path):
    arguments = "--games", 6, "--judge", "uct:simulations=50"
    cli("match", "connect4", "minimax:depth=1", "random", *arguments, "--save", "match.jsonl")
    cli("tournament", "connect4", "minimax:depth=1", "random", *arguments, "--save", "tournament.jsonl")
    assert (tmp_path / "match.jsonl").read_text() == (tmp_path / "tournament.jsonl").read_text()


def test_a_judge_needs_values_and_enough_openings(cli, engine):
    def judged(judge, *arguments):
        return cli("match", "gardner-chess", "random", "random", "--judge", judge, *arguments)

    assert "gives no values" in judged("random").refusal()
    assert "too few differ" in judged(engine(), "--opening-moves", 1).refusal()
    assert "gives no score" in judged(engine("unscored")).err.splitlines()[-1]


def test_an_engine_takes_its_own_options(monkeypatch):
    engine, sent, send = system_program("fairy-stockfish"), [], EngineProcess.send
    monkeypatch.setattr(EngineProcess, "send", lambda self, line: sent.append(line) or send(self, line))
    sparring.load_player(f"uci:option.Skill Level=3,nodes=9,option.hash=8,{engine}", "gardner-chess").close()
    assert {"setoption name Skill Level value 3", "setoption name hash value 8"} < set(sent)
    for option, message in (
        ("Hsah=8", "did you mean 'hash'"),
        ("Skill Level=99", "to 20"),
        ("Ponder=2", "true"),
    ):
        with pytest.raises(sparring.InputError, match=message):
            sparring.load_player(f"uci:option.{option},{engine}", "gardner-chess")
