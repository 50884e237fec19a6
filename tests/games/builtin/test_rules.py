"""Scripted positions, the contract on every built-in game, and the notation."""

import numpy as np
import pytest
from helpers import GAMES, random_states
from hypothesis import given, settings
from hypothesis import strategies as st

import sparring
from sparring import IllegalMoveError, InputError, load_game
from sparring.games import Game


@pytest.mark.parametrize("spec", [*GAMES, "dots-and-boxes:width=3,height=2"])
def test_built_in_games_keep_the_contract_with_bounds_checks(spec):
    report = sparring.check_game(spec, games=30)
    assert report.compiled
    assert report.symmetries == {
        "connect4": 1,
        "hex": 1,
        "animal-shogi": 1,
        "gardner-chess": 1,
        "backgammon": 0,
    }.get(spec, 3 if "width" in spec else 7)


@pytest.mark.parametrize(
    ("spec", "planes", "shape", "actions"),
    [
        ("animal-shogi", "klent", (194, 4, 3), 132),
        ("gardner-chess", "klent", (115, 5, 5), 1225),
        ("go", "klent", (17, 9, 9), 82),
        ("hex", "klent", (4, 11, 11), 122),
        ("othello", "klent", (2, 8, 8), 65),
        ("gomoku", "alphavit", (3, 9, 9), 81),
        ("go", "qzero", (2, 9, 9), 82),
        ("go", "go-exploit", (4, 9, 9), 82),
        ("connect4", "go-exploit", (3, 6, 7), 7),
        ("othello", "rmcts", (1, 8, 8), 65),
        ("dots-and-boxes", "rmcts", (3, 5, 5), 40),
    ],
)
def test_the_papers_planes_have_their_shapes(spec, planes, shape, actions):
    game = load_game(spec).with_planes(planes)
    observed = game.observations(random_states(game, 4, 9))
    assert (observed.shape[1:], game.action_count) == (shape, actions)
    assert observed.any()


def test_the_papers_planes_have_their_signs():
    position = load_game("gomoku").position("a1 b1 c1")
    alphavit = position.game.with_planes("alphavit").observations(position.state[None])[0]
    assert alphavit[:, 0, :4].tolist() == [[1, 0, 1, 0], [0, 1, 0, 0], [-1, -1, -1, -1]]
    position = load_game("othello").position("f5")
    assert position.game.with_planes("rmcts").observations(position.state[None])[0, 0, 3:5, 3:6].tolist() == [
        [1, -1, 0],
        [-1, -1, -1],
    ]
    position = load_game("go").position("B9 C9 A8 B8 pass A9")
    qzero = position.game.with_planes("qzero").observations(position.state[None])[0]
    assert qzero[0, :2, :3].tolist() == [[1, 0.5, 1], [-1, 1, 0]] and not qzero[1].any()


def test_a_win_on_the_last_cell_is_a_win():
    game, rng = load_game("connect4"), np.random.default_rng(0)
    states = random_states(game, 3000, 400)
    states = states[game.plies(states) == 41]
    ends = game.step(states, sparring.games.random_actions(game.legal_masks(states), rng))
    for end, board in zip(ends, ends.view(game.dtype)["board"][:, 0], strict=True):
        lines = [*board, *board.T, *(np.diagonal(b, k) for b in (board, board[::-1]) for k in range(-5, 7))]
        has_four = any("2222" in "".join(map(str, line)) for line in lines)
        assert game.winners(end[None])[0] == (1 if has_four else -1)
    assert game.is_over(ends).all() and set(game.winners(ends)) == {1, -1}


def test_gomokus_patterns_mark_the_windows_that_one_side_can_still_fill():
    game = load_game("gomoku").with_planes("patterns")
    [planes] = game.observations(game.position("b1 a1 c1 i9 d1 a9 e1").state[None])
    by_pattern = planes[2:].reshape(2, 3, 4, 9, 9)  # side, stones lacking, direction, row, column
    # White is to move, and has no two stones in a window. Black's from b1, c1 and d1 lack 1, 2 and 3.
    assert np.argwhere(by_pattern).tolist() == [[1, 0, 0, 0, 1], [1, 1, 0, 0, 2], [1, 2, 0, 0, 3]]


@pytest.mark.parametrize("spec", ["gomoku", "gomoku:size=6,line=4", "gomoku:size=3,line=2"])
def test_gomokus_patterns_turn_with_the_board(spec):
    game = load_game(spec).with_planes("patterns")
    assert sparring.check_game(game, games=30).symmetries == 7


def test_six_in_a_row_wins_gomoku():
    assert load_game("gomoku").position("a1 a9 b1 c9 c1 e9 e1 g9 f1 i9 d1").winner == 0


def test_othello_32_to_32_is_a_draw():
    end = load_game("othello").position("X" * 32 + "O" * 32 + " X")
    assert (end.is_over, end.winner, end.legal_moves()) == (True, None, [])
    assert end.game.outcomes(end.state[None], 0) == 0


def test_a_box_gives_another_move():
    position = load_game("dots-and-boxes:width=2,height=2").position("a1b1 a2a1 b1b2")
    assert (position.to_move, position.play("a2b2").to_move) == (1, 1)


def test_hex_swap_reflects_the_stone():
    game = load_game("hex:size=3")
    swapped = game.position("c1 swap")
    assert (swapped.to_move, swapped.drawing().owners) == (0, {(2, 0): 1})
    assert "swap" not in swapped.legal_moves() + game.position().legal_moves()
    assert game.position("c1 swap a1 b3 b1 c3").winner == 1
    assert "swap" not in load_game("hex:size=3,swap=false").position("c1").legal_moves()


def test_go_retaking_after_a_capture_of_two_is_no_ko():
    for spec in ("go", "go:ko=simple"):
        assert "B1" in load_game(spec).position("A1 A2 C2 B2 D1 E5 B1 C1").legal_moves()


def test_go_superko_forbids_an_older_board():
    """Black's B1 would bring back the board of three moves before."""
    moves = "B1 A2 C2 B2 D1 E5 A1 C1"
    assert "B1" in load_game("go:ko=simple").position(moves).legal_moves()
    assert "B1" not in load_game("go").position(moves).legal_moves()


def test_go_forbids_ko_and_suicide():
    for spec in ("go", "go:ko=simple"):
        assert "B9" not in load_game(spec).position("B9 C9 A8 B8 pass A9").legal_moves()
        assert "B9" in load_game(spec).position("B9 C9 A8 B8 pass A9 E5 E4").legal_moves()
        assert "A9" not in load_game(spec).position("B9 pass A8").legal_moves()


@pytest.mark.parametrize(("komi", "winner"), [(4.5, 0), (5, None), (5.5, 1)])
def test_go_counts_area_and_a_tie_is_a_draw(komi, winner):
    end = load_game(f"go:size=5,komi={komi}").position("C1 D1 C2 D2 C3 D3 C4 D4 C5 D5 pass pass")
    assert (end.is_over, end.winner, end.game.margins(end.state[None], 0)[0]) == (True, winner, 5 - komi)


def test_a_chick_dropped_on_the_far_rank_stays_a_chick():
    position = load_game("animal-shogi").position("b2b3 c4b3 C@c4")
    assert position.drawing().cells[0][2] == "C"


@pytest.mark.parametrize(
    ("spec", "shuffle"), [("animal-shogi", "c1c2 a4a3 c2c1 a3a4 "), ("gardner-chess", "b1a3 b5c3 a3b1 c3b5 ")]
)
def test_the_third_occurrence_is_a_draw(spec, shuffle):
    game = load_game(spec)
    assert not game.position(shuffle).is_over
    end = game.position(2 * shuffle)
    assert (end.is_over, end.winner) == (True, None)


def test_notation():
    assert load_game("connect4").position("4453") == load_game("connect4").position(" 4, 4 5,3")
    assert load_game("connect4:width=12").position("12 1").moves == ("12", "1")
    othello = load_game("OTHELLO: Size = 8")
    assert othello.position().legal_moves() == ["d3", "c4", "f5", "e6"]
    assert othello.position("F5d6").moves == ("f5", "d6")
    assert load_game("go").position("e5 PASS j1").moves == ("E5", "pass", "J1")
    start = load_game("gardner-chess").position()
    assert [start.action(move) for move in start.legal_moves()] == [62, 289, 293, 307, 552, 797, 1042]
    assert sorted(load_game("animal-shogi").position().legal_moves()) == ["b1a2", "b1c2", "b2b3", "c1c2"]


def test_positions_are_immutable_and_name_an_illegal_move():
    position = load_game("connect4").position("444444")
    position.play("3"), position.state.fill(0)
    assert position == position.game.position("444444")
    with pytest.raises(IllegalMoveError, match="'4'"):
        position.play("4")
    with pytest.raises(ValueError, match=r"move 8: .*the game is over"):
        position.game.position("12121212")
    with pytest.raises(IllegalMoveError, match="action 7"):
        position.game.step(position.state[None], [7])


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.sampled_from(GAMES), st.text("abcE12345 ,@XO-pas٣²\0", max_size=20))
def test_any_text_is_a_position_or_a_clear_error(spec, text):
    try:
        position = load_game(spec).position(text)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert position.game.position(" ".join(position.moves)) == position


@pytest.mark.parametrize("spec", ["go", "animal-shogi", "gardner-chess", "othello"])
def test_packed_states_keep_all_the_history(spec):
    game: Game = load_game(spec)
    states = random_states(game, 20, 70)
    assert np.array_equal(game.unpack(game.pack(states)), states)
    assert game.pack(states)[0].nbytes == game.packed_size <= game.state_size


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("conect4", "did you mean 'connect4'"),
        ("othello:size=7", "must be even"),
        ("othello:size=28", "from 4 to 26"),
        ("go:size=21", "from 5 to 19"),
        ("go:komi=nan", "must be a number"),
        ("go:ko=super", "unknown ko rule"),
        ("hex:sise=5", "did you mean 'size'"),
        ("hex:swap=maybe", "true or false"),
        ("hex:5", "key=value"),
        ("gomoku:size=4", "line"),
        ("connect4:width=0", "from 1 to 32"),
        ("missing.py", "cannot read"),
    ],
)
def test_a_bad_game_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        load_game(spec)
