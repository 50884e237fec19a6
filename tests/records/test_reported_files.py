"""Files of the kinds that users of other programs bring."""

import io
import json
import re

import chess.pgn
import pytest
from helpers import shared_data

import sparring
from sparring.records import parse_record, walk, writer_for

SAVED = {
    "plainly": str.encode,
    "on Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "in UTF-16, with blank rows": lambda text: text.replace("\n", "\n\n").encode("utf-16"),
}


def moves_of(data, spec):
    record = parse_record(data if isinstance(data, bytes) else data.encode(), sparring.load_game(spec))
    walked = walk(record.game, record.steps)
    return [
        step.move
        for step, before in zip(*walked[:2], strict=True)
        if not before.is_chance and step.move != "pass"
    ]


def rewritten(text, spec, suffix):
    record = parse_record(text.encode(), sparring.load_game(spec))
    return writer_for(suffix, record.game)(record, ["note"] * len(walk(record.game, record.steps).moves))


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_each_reported_input_gives_its_right_moves(saved):
    folder, checked = shared_data("reports"), 0
    for case in json.loads((folder / "cases.json").read_text()):
        _, spec, _, flag, given, *_ = case["args"]
        if found := re.search(r"exactly(?:, in order)?: (.*?)\.( |$)", case["expect"]):
            wanted, checked = found[1].split(), checked + 1
            if flag == "--position":
                assert sorted(sparring.load_game(spec).position(given).legal_moves()) == sorted(wanted), case
            else:
                data = (folder / given).read_bytes()
                assert moves_of(data if given.endswith(".wtb") else saved(data.decode()), spec) == wanted, (
                    case
                )
    assert checked == 15


@pytest.mark.parametrize(
    ("text", "moves"),
    [
        ("65: 24/13", "65 24/18 18/13"),
        ("21 13/10 44 24/16(2)", "21 13/11 11/10 44 24/20 20/16 24/20 20/16"),
        ("21 24/23 13/11 55 8/3(2) 6/1*(2) 41 25/21", "21 24/23 13/11 55 8/3 8/3 6/1 6/1 41 bar/21"),
        # With no stop written, the checker does not hit the blot on the 18.
        ("61 13/7 24/23 64 24/14", "61 13/7 24/23 64 24/20 20/14"),
        ("61 13/7 24/23 64 24/18*/14", "61 13/7 24/23 64 24/18 18/14"),
    ],
)
def test_backgammons_usual_notation(text, moves):
    assert " ".join(sparring.load_game("backgammon").position(text).moves) == moves


@pytest.mark.parametrize(
    "text",
    ["4HPwATDgc/ABMA", "XGID=-b----E-C---eE---c-e----B-:0:0:1:00:0:0:0:0:10", "Position ID: 4HPwATDgc/ABMA"],
)
def test_the_ids_of_backgammons_start(text):
    game = sparring.load_game("backgammon")
    assert (
        game.position(text).drawing() == game.position().drawing() and "66" in game.position(text).outcomes()
    )


@pytest.mark.parametrize(
    ("spec", "moves"),
    [("gomoku:size=7,line=4", "a1 a2 b1 b2 c1 c2 d1"), ("hex:size=3,swap=false", "b1 a1 b2")],
)
def test_an_sgf_keeps_the_games_options(spec, moves):
    record = parse_record(rewritten(moves, spec, ".sgf").encode(), sparring.load_game(spec.partition(":")[0]))
    assert walk(record.game, record.steps).final == sparring.load_game(spec).position(moves)


def test_six_in_a_row_win_only_in_freestyle():
    text = "(;GM[4]SZ[9]RU[{}];B[aa];W[ai];B[ba];W[cg];B[fa];W[ii];B[ea];W[ge];B[ca];W[ic];B[da])"
    records = [parse_record(text.format(rule).encode(), sparring.load_game("gomoku")) for rule in (0, 1)]
    assert [walk(own.game, own.steps).final.winner for own in records] == [0, None]
    assert sparring.load_game("gomoku:exact=true").position("a1 a2 b1 b2 c1 c2 d1 d2 e1").winner == 0
    with pytest.raises(sparring.InputError, match="renju"):
        moves_of(text.format(4), "gomoku")


def test_set_up_stones_survive_a_move_list_and_an_sgf():
    text = "(;GM[11]SZ[3];AB[b1][b2]AW[a1]PL[W];W[a3];B[b3])"
    again = rewritten(rewritten(text, "hex", ".txt"), "hex", ".sgf")
    record = parse_record(again.encode(), sparring.load_game("hex"))
    assert walk(record.game, record.steps).final.winner == 0 and "AB[b1][b2]" in again


def test_an_annotated_pgn_keeps_what_it_had():
    text = """[WhiteElo "1500"]\n[FEN "rnbqk/ppppp/5/PPPPP/RNBQK w - - 0 17"]\n
        17. b3!? $14 {mine} (17. d3 {deep (very)} exd3 (17... cxd3)) 17... axb3 ± 18. axb3 +- *"""
    written = rewritten(text, "gardner-chess", ".pgn")
    assert chess.pgn.read_headers(io.StringIO(written))["WhiteElo"] == "1500"
    assert written.split("\n\n")[1].splitlines()[:3] == [
        "17. b3!? $14 {mine note} (17. d3 {deep (very)} exd3 (17... cxd3))",
        "17... axb3 $16 {note}",
        "18. axb3 $18 {note}",
    ]


@pytest.mark.parametrize(
    ("spec", "text"),
    [
        ("2048", "2,4,8"),
        ("2048", "3" + ",0" * 15),
        ("animal-shogi", "gl1/1e1/3/EGG[] w"),
        ("animal-shogi", "1l1/1C1/3/1L1[] w"),
        ("backgammon", "XGID=-b----O-C---eE---c-e----B-:0:0:1:52:0:0:0:0:10"),
        ("backgammon", "XGID=short"),
        ("hex:size=3", "X-O-X O"),
    ],
)
def test_an_impossible_diagram_is_refused(spec, text):
    with pytest.raises(sparring.InputError, match=r"board of|FEN|XGID|diagram"):
        sparring.load_game(spec).position(text)


def test_freestyle_keeps_its_stored_name_and_its_agents():
    assert sparring.load_game("gomoku:exact=false").spec == "gomoku:size=9,line=5"
    with pytest.raises(sparring.InputError, match="exact=true"):
        sparring.load_player("builtin", "gomoku:exact=true")
