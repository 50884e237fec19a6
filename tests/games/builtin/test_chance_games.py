"""Backgammon against OpenSpiel's, and 2048 by examples."""

import numpy as np
import pytest

import sparring


def backgammon(first, second, roll):
    """Each side as {point: checkers}, counted from its own side; the rest are off."""
    game = sparring.load_game("backgammon")
    state = game.start_states(1)[0]
    record = game.record(state)
    record.checkers[:], record.ply = 0, 2
    for player, points in enumerate((first, second)):
        record.checkers[player, list(points)] = list(points.values())
        record.checkers[player, 0] = 15 - sum(points.values())
    return sparring.Position(game, state).play(roll)


def ends_of_turn(position):
    """{both sides' points and bar: a position with them}."""
    game, states, ends = position.game, position.state[None], {}
    while len(states):
        rows, actions = np.nonzero(game.legal_masks(states))
        states = np.unique(game.step(states[rows], actions), axis=0)
        for state in states[game.is_chance(states) | game.is_over(states)]:
            ends[tuple(game.record(state).checkers[:, 1:].ravel().tolist())] = sparring.Position(game, state)
    return ends


def openspiel_board(state):
    """Its first player counts upward to home."""
    first, second = ([state.board(player, point) for point in range(24)] for player in (0, 1))
    bars = str(state).partition("Bar:")[2].partition("\n")[0]
    return (*first[::-1], bars.count("x"), *second, bars.count("o"))


@pytest.mark.parametrize("seed", range(8))
def test_a_turn_of_backgammon_reaches_what_it_does_in_openspiel(seed):
    pyspiel = pytest.importorskip("pyspiel")
    rng, position = np.random.default_rng(seed), sparring.load_game("backgammon").position()
    theirs = pyspiel.load_game("backgammon(scoring_type=full_scoring)").new_initial_state()
    while not theirs.is_terminal():
        outcomes = [outcome for outcome, _ in theirs.chance_outcomes()]
        theirs.apply_action(
            rng.choice(
                [each for each in outcomes if position.moves or theirs.child(each).current_player() == 0]
            )
        )
        dice = str(theirs).partition("Dice:")[2].split()[0]
        position, mover = position.play("".join(sorted(dice[:2], reverse=True))), theirs.current_player()
        reached, waiting = {}, [theirs]
        for state in waiting:  # a double takes two of its moves
            children = {openspiel_board(child): child for child in map(state.child, state.legal_actions())}
            for board, child in children.items():
                waiting.append(child) if child.current_player() == mover else reached.setdefault(board, child)
        ours = ends_of_turn(position)
        assert ours.keys() == reached.keys()
        board = list(ours)[rng.integers(len(ours))]
        theirs, position = reached[board], sparring.Position(position.game, ours[board].state, ("earlier",))
    assert position.game.margins(position.state[None], 0)[0] == theirs.returns()[0]


def test_of_two_dice_that_cannot_both_be_played_it_is_the_higher():
    assert backgammon({24: 1}, {10: 2}, "63").legal_moves() == ["24/18"]  # the point 15 is held


def test_both_dice_are_played_where_they_can_be():
    assert sorted(backgammon({24: 1, 6: 1}, {7: 2}, "61").legal_moves()) == ["24/23"]


@pytest.mark.parametrize(
    ("loser", "points"), [({6: 14}, 1), ({6: 15}, 2), ({6: 14, 19: 1}, 3), ({6: 14, 25: 1}, 3)]
)
def test_gammons_count(loser, points):
    end = backgammon({1: 1}, loser, "21").play("1/off")
    assert (end.winner, end.game.margins(end.state[None], 0)[0]) == (0, points)


def test_backgammon_is_read_as_people_write_it():
    game = sparring.load_game("backgammon")
    assert len(game.position().outcomes()) == 15 and game.position().legal_moves() == []
    position = game.position("3-1: 8/5 6/5, 36 24/18* 24/21")
    assert position.moves == ("31", "8/5", "6/5", "63", "24/18", "24/21") and position.is_chance
    assert position.outcomes()["66"] == pytest.approx(1 / 36) == position.outcomes()["21"] / 2


def test_tiles_merge_once_from_the_front():
    game = sparring.load_game("2048")
    state = game.position("2@a1 2@b1").state
    game.record(state).board[:] = [1, 1, 1, 1, 2, 1, 1, 0, 1, 0, 1, 1, 0, 0, 0, 3]
    after = sparring.Position(game, state).play("left")
    assert [" ".join(row) for row in after.drawing().cells] == ["4 4 . .", "4 4 . .", "4 2 . .", "8 . . ."]
    assert after.margin == 16 and after.outcomes()["4@d4"] == pytest.approx(0.1 / 9)
    assert game.position("2@a1 4@b1").legal_moves() == ["down", "right"]


@pytest.mark.parametrize(("name", "symmetries"), [("backgammon", 0), ("2048", 7)])
def test_they_pass_the_check(name, symmetries):
    assert sparring.check_game(name, games=10).symmetries == symmetries
