"""Alpha-beta against plain minimax, exhaustive search and the FFO endgames."""

import csv

import numpy as np
import pytest
from helpers import (
    GAMES,
    MANCALA,
    TIC_TAC_TOE,
    constant_evaluator,
    exact_action_values,
    random_evaluator,
    random_sparse_network,
    random_states,
    shared_data,
)

import sparring
from sparring.games import rewards, scale_of
from sparring.games._checking.lists import listed_actions
from sparring.networks import QReading, as_evaluator, make_backend
from sparring.search import AlphaBeta
from sparring.settings import SearchSettings

PLENTY = 10_000_000


def sparse_evaluator(game):
    backend = make_backend("sparse", random_sparse_network(game), game)
    return as_evaluator(backend, QReading(), ("value",))


def minimax(game, evaluator, states, depth):
    """Each unfinished state's value for its mover, breadth first and with no cut-off."""
    legal = game.legal_masks(states)
    if depth == 0:
        return evaluator(game.observations(states), legal)[1]
    rows, actions = np.nonzero(legal)
    movers, after = game.to_move(states[rows]), game.step(states[rows], actions)
    values, going_on = rewards(game, after, movers, scale_of(game, "outcome")), ~game.is_over(after)
    if going_on.any():
        signs = np.where(game.to_move(after) == movers, 1, -1)[going_on]
        values[going_on] = signs * minimax(game, evaluator, after[going_on], depth - 1)
    best = np.full(len(states), -np.inf)
    np.maximum.at(best, rows, values)
    return best


SMALLER = {"gomoku": "gomoku:size=5,line=4", "hex": "hex:size=5", "go": "go:size=5"}


@pytest.mark.parametrize("name", [*GAMES[:-2], MANCALA])  # `test_chance.py` has those with chance
def test_without_reductions_it_equals_minimax(name):
    game = sparring.load_game(SMALLER.get(name, name))
    evaluator = sparse_evaluator(game)
    states = np.concatenate([random_states(game, 3, moves, seed=moves) for moves in (3, 12, 26)])
    depth = 4 if game.legal_masks(states).sum(1).max() < 12 else 3
    search = AlphaBeta(game, evaluator, SearchSettings(depth=depth, reductions=False))
    wanted = minimax(game, evaluator, states, depth)
    assert np.ptp(wanted) > 0.02
    np.testing.assert_allclose(search.run(states, simulations=PLENTY).values, wanted, atol=1e-3)


def test_it_takes_any_evaluator_function():
    game = sparring.load_game("connect4")
    evaluator, states = random_evaluator(game), random_states(game, 4, 10)
    search = AlphaBeta(game, evaluator, SearchSettings(depth=3, reductions=False))
    wanted = minimax(game, evaluator, states, 3)
    np.testing.assert_allclose(search.run(states, simulations=PLENTY).values, wanted, atol=1e-3)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("spec", "moves", "reward"),
    [
        (TIC_TAC_TOE, 2, "outcome"),
        ("othello:size=4", 4, "margin"),
        ("dots-and-boxes:width=2,height=2", 4, "margin"),  # with extra turns
    ],
)
def test_endings_in_reach_are_exact(spec, moves, reward, threads):
    game = sparring.load_game(spec)
    states = random_states(game, 4, moves)
    search = AlphaBeta(game, sparse_evaluator(game), SearchSettings(threads=threads), reward)
    result = search.run(states, simulations=PLENTY)
    assert result.proven.all()
    for state, action, value in zip(states, result.actions, result.values, strict=True):
        exact = exact_action_values(game, state, reward)
        assert exact[action] == max(exact.values()) == pytest.approx(value, abs=1e-3)


def test_it_solves_an_endgame_of_the_ffo_set():
    with shared_data("othello/ffo.csv").open(encoding="utf-8") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["position"].count("-"))[:2]
    player = sparring.load_player(f"builtin:simulations={PLENTY}", "othello")
    for row in rows:
        assert player.choose([player.game.position(row["position"])])[0] in row["best"].lower().split()


def test_a_third_repetition_is_seen_as_a_draw():
    game = sparring.load_game("gardner-chess")
    there_and_back = "b1a3 b5c3 a3b1 c3b5 "
    position = game.position(there_and_back + "b1a3 b5c3 a3b1")
    assert position.play("c3b5").is_over
    [analysis] = sparring.load_player("builtin:simulations=5000", game).analyze([position])
    assert {move.move: move.value for move in analysis.moves}["c3b5"] == 0
    [earlier] = sparring.load_player("builtin:simulations=5000", game).analyze(
        [game.position("b1a3 b5c3 a3b1")]
    )
    assert {move.move: move.value for move in earlier.moves}["c3b5"] != 0


def test_it_takes_the_quickest_win():
    game = sparring.load_game("connect4")
    search = AlphaBeta(game, sparse_evaluator(game))
    result = search.run(game.position("445566").state[None], simulations=50_000)
    assert result.actions[0] in (2, 6) and result.values[0] == 1 and result.proven[0]


def test_a_result_depends_on_the_position_and_the_budget_alone():
    game = sparring.load_game("animal-shogi")
    states, search = random_states(game, 6, 6), AlphaBeta(game, sparse_evaluator(game))
    first, second = search.run(states, simulations=3000), search.run(states[::-1], simulations=3000)
    np.testing.assert_array_equal(first.values, second.values[::-1])
    assert search.evaluations < 12 * (3000 + 4 * game.legal_masks(states).sum(1).max())


def test_an_analysis_prefers_its_best_value_wherever_the_budget_ends():
    game = sparring.load_game("othello:size=6")
    search, states = AlphaBeta(game, sparse_evaluator(game)), random_states(game, 20, 8)
    for budget in range(10, 400, 10):
        result = search.run(states, simulations=budget, scores_every_move=True)
        chosen = result.action_values[np.arange(len(states)), result.actions]
        assert chosen.tolist() == np.nanmax(result.action_values, axis=1).tolist() == result.values.tolist()


def test_a_failing_evaluator_is_heard():
    game = sparring.load_game("connect4")

    def broken(planes, legal):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        AlphaBeta(game, broken).run(game.start_states(1))
    with pytest.raises(sparring.EvaluatorError):
        AlphaBeta(game, lambda planes, legal: (legal * 0.0, np.full(len(legal), np.nan))).run(
            game.start_states(1)
        )
    assert AlphaBeta(game, constant_evaluator).run(game.start_states(1), seconds=0.01).values[0] == 0


@pytest.mark.parametrize("name", ["othello", "hex", "go:size=19", "connect4"])
def test_the_list_that_it_makes_of_a_mask_holds_each_legal_move_once(name):
    game = sparring.load_game(name)
    states = random_states(game, 16, 20)
    np.testing.assert_array_equal(listed_actions(game, states), game.legal_masks(states))


@pytest.mark.parametrize(("name", "moves"), [("othello:size=6", 23), ("dots-and-boxes:width=2,height=3", 9)])
def test_an_ending_is_solved_exactly_with_few_evaluations(name, moves):
    game = sparring.load_game(name)
    states, evaluator = random_states(game, 12, moves), sparse_evaluator(game)
    searches = [
        AlphaBeta(game, evaluator, SearchSettings(reductions=own), "blended") for own in (True, False)
    ]
    quick, plain = (search.run(states, simulations=PLENTY) for search in searches)
    assert quick.proven.all() and np.array_equal(quick.values, plain.values)
    assert 2 * searches[0].evaluations < searches[1].evaluations
