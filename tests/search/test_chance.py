"""Every search against exhaustive expectimax."""

import numpy as np
import pytest
from chance_games import (
    Offers,
    Race,
    decisions,
    exact_move_value,
    exact_value,
    loaded,
    on_the_scale,
    states_of,
)
from helpers import constant_evaluator

import sparring
from sparring.search import (
    PUCT,
    RMCTS,
    UCT,
    AlphaBeta,
    BareEvaluator,
    Gumbel,
    Minimax,
    NetworkEvaluator,
    Solver,
)
from sparring.settings import SearchSettings

PROVING = SearchSettings(prove=True, lookahead=2, unvisited="parent", exploration=3)
# Each with its budget, and how far its values may lie from the truth.
SEARCHES = {
    "puct": (lambda game: PUCT(game, constant_evaluator, PROVING), 10_000, 0.03),
    "puct in batches": (
        lambda game: PUCT(
            game, constant_evaluator, SearchSettings(leaves=4, exploration=4, unvisited="parent")
        ),
        10_000,
        0.08,
    ),
    "gumbel": (lambda game: Gumbel(game, constant_evaluator, PROVING), 10_000, 0.03),
    "rmcts": (lambda game: RMCTS(game, constant_evaluator, PROVING), 10_000, 0.03),
    "alphabeta": (
        lambda game: AlphaBeta(game, constant_evaluator, SearchSettings(reductions=False)),
        10**6,
        0.002,
    ),
    "minimax": (Minimax, 6, 0.002),
    "uct": (UCT, 60_000, 0.08),
    "solver": (Solver, 60_000, 0.08),
}


def some_decisions(game):
    positions = decisions(game)
    return [positions[0], *np.random.default_rng(0).choice(np.array(positions), 9, replace=False)]


@pytest.mark.parametrize("rules", [Race, Offers])
@pytest.mark.parametrize("name", SEARCHES)
def test_it_finds_the_expected_value_and_the_best_move(name, rules):
    (make_search, budget, tolerance), game = SEARCHES[name], loaded(rules)
    positions = some_decisions(game)
    result = make_search(game).run(states_of(positions), simulations=budget, rng=np.random.default_rng(0))
    wanted = np.array([on_the_scale(position, exact_value(position)) for position in positions])
    chosen = [position.move_name(action) for position, action in zip(positions, result.actions, strict=True)]
    got = [
        on_the_scale(*pair) for pair in zip(positions, map(exact_move_value, positions, chosen), strict=True)
    ]
    assert np.ptp(wanted) > 0.25
    found = result.action_values[np.arange(len(positions)), result.actions]
    assert np.abs(found - got).max() < tolerance and (wanted - got).max() < min(tolerance, 0.03)
    assert np.abs(result.values - wanted)[result.proven].max(initial=0) < 0.002


@pytest.mark.parametrize("name", SEARCHES)
def test_a_win_that_needs_luck_is_no_proof(name):
    position = loaded(Race).position("1 2 1 1")  # 3 against 3
    result = SEARCHES[name][0](position.game).run(
        position.state[None], simulations=1 if name == "minimax" else 12
    )
    assert not result.proven[0] and abs(result.values[0]) < 1


def test_no_search_takes_a_position_before_a_roll():
    position = loaded(Race).position("2")
    with pytest.raises(sparring.InputError, match="chance is next"):
        sparring.load_player("uct", position.game).choose([position])
    (analysis,) = sparring.load_player("minimax:depth=6", position.game).analyze([position])
    assert analysis.moves == [] and analysis.value == pytest.approx(exact_value(position), abs=0.002)


@pytest.mark.parametrize("reads", ["decisions", "afterstates"])
def test_one_step_on_exact_values_is_exact(reads):
    game = loaded(Offers)
    readable = [
        each.play(move) if reads == "afterstates" else each for each in decisions(game) for move in "12"
    ]
    values = {
        game.observations(position.state[None]).tobytes(): on_the_scale(position, exact_value(position))
        for position in readable
    }

    def evaluate(planes, legal):
        return np.zeros(legal.shape), np.array([values[own.tobytes()] for own in planes])

    evaluator, positions = NetworkEvaluator(evaluate, has_policy=False, reads=reads), some_decisions(game)
    wanted = [on_the_scale(position, exact_value(position)) for position in positions]
    for search in (BareEvaluator(game, evaluator), AlphaBeta(game, evaluator, SearchSettings(depth=1))):
        assert search.run(states_of(positions)).values == pytest.approx(wanted, abs=0.001)
