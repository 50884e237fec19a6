import numpy as np
import pytest
from helpers import random_states

import sparring
from sparring import load_game
from sparring.search import UCT, Minimax, Solver


def plain_minimax(game, state, depth):
    """{action: score for the mover}, with no pruning."""
    scores, mover = {}, game.to_move(state)[0]
    for action in np.flatnonzero(game.legal_masks(state)):
        child = game.step(state, [action])
        sign = 1 if game.to_move(child)[0] == mover else -1
        if game.is_over(child)[0]:
            scores[action] = 1e99 * float(game.outcomes(child, mover)[0])
        elif depth == 1:
            scores[action] = sign * float(game.rules.heuristic(game.record(child[0])))
        else:
            scores[action] = sign * max(plain_minimax(game, child, depth - 1).values())
    return scores


@pytest.mark.parametrize(
    ("spec", "moves"), [("connect4", 8), ("othello:size=6", 10), ("dots-and-boxes:width=3,height=2", 8)]
)
def test_alpha_beta_finds_what_plain_minimax_finds(spec, moves):
    game = load_game(spec)
    states = random_states(game, 6, moves)
    for state, action in zip(states, Minimax(game, 3).run(states).actions, strict=True):
        scores = plain_minimax(game, state[None], 3)
        assert scores[action] == max(scores.values())


@pytest.mark.parametrize(
    ("spec", "moves", "score"),
    [
        ("connect4", "1 7 2 7 3", 100 - 100**2),  # a run of two against one of three
        ("gomoku", "a1 a9 b1 c9 c1 e9 d1 e8", 100**3 - 100),
        ("othello", "f5", 3 - (3 + 3 + 3 + 3)),
        ("othello:size=6", "e4", -3),
    ],
)
def test_the_heuristics_of_appendix_e(spec, moves, score):
    position = load_game(spec).position(moves)
    assert position.game.rules.heuristic(position.record()) == score


def test_minimax_reads_an_othello_ending_out():
    game = load_game("othello:size=6")
    states = random_states(game, 20, 27)
    late = states[(states.view(game.dtype)["board"] == 0).sum(axis=(1, 2, 3)) <= 6]
    result = Minimax(game, 1).run(late)
    assert len(late) > 10 and (result.proven | (result.values == 0)).all()


def test_uct_takes_a_win_without_proving_it():
    position = load_game("connect4").position("121314")
    result = UCT(position.game, 400).run(position.state[None], rng=np.random.default_rng(0))
    assert result.actions[0] == 0 and result.action_values[0, 0] == 1 and not result.proven[0]
    assert result.visits.sum() == 400 and result.visits.min() >= 1


def test_the_solver_stops_once_the_root_is_proven():
    position = load_game("connect4").position("4455")
    result = Solver(position.game, 10**5).run(position.state[None], rng=np.random.default_rng(0))
    assert (
        result.proven[0]
        and result.values[0] == 1
        and result.actions[0] in (2, 5)
        and result.visits.sum() < 10**4
    )


def test_rollouts_that_guess_moves_are_uniform():
    """One simulation is one random game. The first player wins 58.5% of those, and loses 28.8%."""
    game = load_game("gomoku:size=3,line=3")
    values = UCT(game, 1).run(game.start_states(40_000), rng=np.random.default_rng(0)).values
    assert [(values == 1).mean(), (values == -1).mean()] == pytest.approx([737 / 1260, 121 / 420], abs=0.008)


@pytest.mark.parametrize("player", ["uct:simulations=200", "solver:simulations=200", "minimax"])
def test_they_beat_random_moves(player):
    assert sparring.match("connect4", player, "random", games=40).score > 0.9
