"""Records and positions as the programs of each game's players write them."""

import numpy as np
import pytest
from helpers import system_program

import sparring
from sparring import InputError, load_game
from sparring.records._formats import parse_record, usual_suffix, writer_for
from sparring.records._position_sets import read_position_set
from sparring.records._record import Record, Step, walk

OTHELLO_START = "-" * 27 + "OX------XO" + "-" * 27
AFTER_F5 = "-" * 27 + "OX------XXX" + "-" * 26
GGF = f"(;GM[Othello]PB[one]PW[two]TY[8]BO[8 {OTHELLO_START.replace('X', '*')} *]B[F5//0.1]W[d6/-2.5/1];)"
GARDNER_START = "rnbqk/ppppp/5/PPPPP/RNBQK w - - 0 1"
MATE_IN_ONE = "k4/5/1K3/5/4R w - - 0 1"
READINGS = [
    ("connect4", "4453 -2\n", "4 4 5 3"),
    ("connect4", "4453 0\n112 3\n", "4 4 5 3"),
    ("connect4", "4 4 5 3 2", "4 4 5 3 2"),
    ("go", "(;GM[1]SZ[9];B[cc](;W[dd];B[ee]);W[gg])", "C7 D6 E5"),
    ("hex", "(;FF[4]GM[11]SZ[5];B[c2];W[swap-pieces];B[c3];W[resign])", "c2 swap c3"),
    ("hex", "(;FF[4]GM[11]SZ[5];B[c2];W[swap-sides];W[c3])", "c2 c3"),
    ("gomoku", "(;FF[4]GM[4]SZ[9];B[ee];W[dd])", "e5 d4"),
    ("gomoku", "e5d4f6", "e5 d4 f6"),
    ("othello", GGF, "f5 d6"),
    ("othello", f"{AFTER_F5} O; D6:+0; F6:-1;\n{OTHELLO_START} X; F5:+0;\n", "d6"),
    ("gardner-chess", "1. b3 axb3 2. axb3 Rxa1", "b2b3 a4b3 a2b3 a5a1"),
    ("gardner-chess", '[White "a"]\n\n1.b3! axb3 (1...c3) 2.axb3 {so} Rxa1 0-1', "b2b3 a4b3 a2b3 a5a1"),
    ("gardner-chess", f'[SetUp "1"]\n[FEN "{MATE_IN_ONE}"]\n\n1. Re5# 1-0', "e1e5"),
]


def walked(game, data):
    record = parse_record(data, load_game(game))
    return walk(record.game, record.steps)


@pytest.mark.parametrize(("game", "text", "moves"), READINGS)
def test_a_record_gives_its_moves_however_it_was_saved(game, text, moves):
    for data in (
        text.encode(),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        f"\n{text}\n".encode("utf-16"),
    ):
        assert " ".join(step.move for step in walked(game, data).moves) == moves


@pytest.mark.parametrize(
    ("game", "text", "message"),
    [
        ("connect4", "4453 2", "may be a move or a solver's score"),
        ("hex", "(;GM[4]SZ[9];B[ee])", "an SGF of Gomoku"),
        ("hex", "(;GM[11]SZ[5];B[c2];B[c3])", "move 2 is B's"),
        ("gomoku", "(;GM[4]SZ[9]AB[aa][zz];B[ee])", "no cell"),
        ("othello", GGF[:-2], "cut short"),
        ("othello", GGF.replace("TY[8]", "TY[8a]"), "anti-Othello"),
        ("connect4", GGF, "a record of Othello"),
        ("gardner-chess", "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR w - - 0 1", "five ranks"),
        ("gardner-chess", "k4/5/1K3/5/R4 w - - 0 1", "not to move is in check"),
        ("gardner-chess", '[FEN "1k3/5/5/R3R/2K2 w - - 0 1"]\n1. Rc2', "ambiguous"),
    ],
)
def test_nothing_is_misread_silently(game, text, message):
    with pytest.raises(InputError, match=message):
        walked(game, text.encode())


@pytest.mark.parametrize("spec", ["hex:size=5", "gomoku:size=9", "gardner-chess"])
def test_random_games_come_back_from_their_players_format(spec):
    game, rng = load_game(spec), np.random.default_rng(0)
    for _ in range(5):
        position = game.position()
        while not position.is_over:
            position = position.play(str(rng.choice(position.legal_moves())))
        record = Record(game, [Step(move) for move in position.moves])
        text = writer_for(usual_suffix(game), game)(record, ["a note"] * len(record.steps))
        assert walked(game.name, text.encode()).final.moves == position.moves


def test_a_fen_is_a_position():
    game = load_game("gardner-chess")
    assert game.position(GARDNER_START) == game.position()
    assert game.position(MATE_IN_ONE).play("Re5#").winner == 0
    assert game.position("k3R/5/1K3/5/5 b - - 1 1").winner == 0
    assert game.position("k4/2Q2/1K3/5/5 b").is_over


def test_a_uci_engine_plays_from_a_fen():
    game = load_game("gardner-chess")
    engine = sparring.load_player(f"uci:depth=3,{system_program('fairy-stockfish')}", game)
    assert engine.choose([game.position(MATE_IN_ONE)]) == ["e1e5"]
    engine.close()


def test_othello_takes_obf_scores_and_pa():
    game = load_game("othello")
    assert game.position(f"{AFTER_F5} O; G8:+18;").drawing() == game.position("f5").drawing()
    blocked = "d3 c3 b3 b2 f5 a3 a1 c1"
    assert game.position(f"{blocked} PA") == game.position(f"{blocked} pass")


def test_a_set_takes_decimal_commas(tmp_path):
    (tmp_path / "set.csv").write_text("position;best\n4453,0;4,0\nstart;3\n")
    game = load_game("connect4")
    states, best, _ = read_position_set(tmp_path / "set.csv", game)
    assert np.array_equal(states[0], game.position("4453").state)
    assert best.argmax(1).tolist() == [3, 2]
