import random

import pytest

from sparring import load_game
from sparring.apps._web.runs import run_view
from sparring.apps._web.views import board_view
from sparring.apps._web.walks import walk_on
from sparring.records import Step, walk
from sparring.training import RunFolder


def view_after(spec, moves, diagram=None):
    steps = [*([Step(diagram=diagram)] if diagram else []), *map(Step, moves.split())]
    return board_view(walk(load_game(spec), steps), [], None)


@pytest.mark.parametrize(
    ("diagram", "moves", "turns"),
    [
        (None, "65 24/18 18/13 44 8/4 8/4 13/9 13/9", ["65: 24/13", "44: 13/9(2) 8/4(2)"]),
        (None, "61 24/18 24/23 61 13/7 7/6", ["61: 24/18 24/23", "61: 13/7*/6"]),
        ("XGID=-b----N------------bbbbbbA:0:0:1:00:0:0:0:0:10", "65 pass", ["65: cannot move"]),
        (
            "XGID=-b----N-------b----b-bbbbA:0:0:1:00:0:0:0:0:10",
            "65 bar/20",
            ["65: bar/20 (the 6 cannot be played)"],
        ),
    ],
)
def test_turns_of_backgammon_are_told_as_its_players_write_them(diagram, moves, turns):
    assert [turn["text"] for turn in view_after("backgammon", moves, diagram)["turns"]] == turns


@pytest.mark.parametrize(
    ("spec", "diagram", "moves", "remark", "marks"),
    [
        ("gardner-chess", "4k/5/5/Q4/K4 w", "a2e2", "Check.", "k"),
        ("gardner-chess", "4k/Q4/3K1/5/5 w", "a4d4", "Checkmate.", "k"),
        ("gardner-chess", "4k/Q4/5/5/K4 w", "a4c4", "Stalemate.", ""),
        ("animal-shogi", None, "b2b3", "Check.", "l"),
        ("hex:size=3", None, "a1 a2 c1 b2 b1 c2", "The two sides are joined.", "OOO"),
        ("gomoku:line=3", None, "a3 e5 b2 e6 c1", "3 in a row.", "XXX"),
    ],
)
def test_a_remark_says_why_and_shows_where(spec, diagram, moves, remark, marks):
    view = view_after(spec, moves, diagram)
    assert view["remark"] == remark
    assert "".join(view["cells"][row][column] for row, column in view["stressed"]) == marks


def test_a_walk_that_goes_on_from_an_earlier_one_equals_a_fresh_one():
    game, rng, steps = load_game("othello:size=4"), random.Random(0), []
    for _ in range(200):
        steps = steps[: rng.randrange(len(steps) + 1)] if rng.random() < 0.2 else steps
        moves = walk(game, steps).final.legal_moves()
        steps = [*steps, *(Step(rng.choice(moves)) for _ in moves[:1])]
        found, fresh = walk_on(game, steps), walk(game, steps)
        assert found == fresh and found.final.moves == fresh.final.moves


def test_a_rating_stands_at_its_agents_time_and_a_sweep_is_a_bound(tiny_run, tmp_path):
    run = RunFolder(tmp_path)
    run.write_settings(RunFolder(tiny_run.folder).read_settings())
    for iteration, score in enumerate((None, 1.0, 0.75), 1):
        rating = {"iteration": iteration - 1, "opponent": "solver:simulations=10", "score": score}
        line = {"iteration": iteration, "seconds": 60 * iteration, "games": 1, "progress": 0.94}
        run.append_metrics(line | {"ratings": [rating] if score else []})
    run.mark_finished()
    view = run_view(run)
    assert view["curves"]["strength"][""] == [(1, 1, 1), (2, 1.25, 0)] and view["latest"]["progress"] == 1
