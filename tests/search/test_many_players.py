"""The searches where each player has a payoff of their own, against exhaustive max-n."""

import functools

import numpy as np
import pytest
from helpers import random_states
from many_games import Tokens, Tree

import sparring
from sparring.search import PUCT, RMCTS, AlphaBeta, Gumbel, Minimax, Solver
from sparring.settings import SearchSettings

GUIDED = [PUCT, Gumbel, RMCTS]


@functools.cache
def loaded(rules, **options):
    return sparring.load_game(rules(**options))


def children(game, state):
    odds = game.odds(state[None])[0]
    actions = np.flatnonzero(odds if odds.any() else game.legal_masks(state[None])[0])
    return actions, game.step(np.tile(state, (len(actions), 1)), actions), odds[odds > 0]


def max_n(game, state):
    """All the payoffs by seat that best play can give, however ties are broken."""

    @functools.cache
    def solve(key):
        state = np.frombuffer(key, np.uint8)
        if game.is_over(state[None])[0]:
            return {tuple(game.payoffs(state[None])[0].tolist())}
        _, after, odds = children(game, state)
        results, mover = [solve(child.tobytes()) for child in after], game.to_move(state[None])[0]
        if len(odds):
            return {tuple(odds @ np.array([min(own) for own in results]))}
        assured = max(min(payoffs[mover] for payoffs in own) for own in results)
        return {payoffs for own in results for payoffs in own if payoffs[mover] >= assured}

    return solve(state.tobytes())


def from_the_mover(game, state):
    return np.roll(min(max_n(game, state)), -game.to_move(state[None])[0])


def knowing_nothing(game):
    return lambda planes, legal: (np.zeros(legal.shape), np.zeros((len(legal), *game.value_shape)))


TREES = [{"players": 3}, {"players": 2, "seed": 1}, {"players": 8, "seed": 2}, {"players": 1, "seed": 3}]
TREES += [{"players": 4, "seed": 4, "luck": True}, {"players": 3, "seed": 5, "shared": True}]


@pytest.mark.parametrize("options", TREES, ids=str)
@pytest.mark.parametrize("kind", [*GUIDED, Minimax])
def test_a_search_to_the_end_finds_max_ns_values_for_all_players(kind, options):
    game = loaded(Tree, **options)
    states = np.concatenate([random_states(game, 4, moves, seed=moves) for moves in range(3)])
    if kind is Minimax:
        result = Minimax(game, 4).run(states)
    else:
        settings = SearchSettings(prove=True, lookahead=2, exploration=50, passes=4, value_scale=0.001)
        result = kind(game, knowing_nothing(game), settings).run(states, simulations=8000)
        assert result.proven.all()
    expected = np.array([from_the_mover(game, state) for state in states])
    assert result.values.reshape(expected.shape) == pytest.approx(expected, abs=1e-4)
    chosen = game.step(states, result.actions)
    assert [max_n(game, state) for state in chosen] == [max_n(game, state) for state in states]


@pytest.mark.parametrize("kind", [*GUIDED, Solver])
def test_without_proofs_the_values_still_approach_max_ns(kind):
    game = loaded(Tree, players=3)
    states = random_states(game, 8, 2)
    search = (
        Solver(game)
        if kind is Solver
        else kind(game, knowing_nothing(game), SearchSettings(exploration=0.7, value_scale=0.003))
    )
    result = search.run(states, simulations=20_000, rng=np.random.default_rng(0))
    chosen = game.step(states, result.actions)
    assert [max_n(game, state) for state in chosen] == [max_n(game, state) for state in states]
    expected = np.array([from_the_mover(game, state) for state in states])
    assert result.values[:, 1:] == pytest.approx(expected[:, 1:], abs=0.15) and not result.proven.any()


@pytest.mark.parametrize("kind", GUIDED)
def test_the_networks_values_are_turned_from_the_mover_to_each_seat(kind):
    game, by_seat = loaded(Tree, players=3), np.array([0.1, 0.5, -0.7])

    def evaluate(planes, legal):
        movers = planes[:, 1].reshape(len(planes), -1).argmax(axis=1)
        return np.zeros(legal.shape), np.array([np.roll(by_seat, -mover) for mover in movers])

    state = game.position("1").state[None]
    assert kind(game, evaluate).run(state, simulations=3).values[0] == pytest.approx([0.5, -0.7, 0.1])


@pytest.mark.parametrize("players", [3, 4])
@pytest.mark.parametrize("kind", [*GUIDED, Solver])
def test_nothing_is_proven_that_hangs_on_a_losers_favour(kind, players):
    game = loaded(Tokens, players=players, count=9)
    states = game.start_states(9)
    states.view(game.dtype)["left"][:, 0] = np.arange(1, 10)
    settings = SearchSettings(prove=True, lookahead=1, passes=4)
    search = Solver(game) if kind is Solver else kind(game, knowing_nothing(game), settings)
    result = search.run(states, simulations=3000, rng=np.random.default_rng(0))
    possible = [{round(payoffs[0], 4) for payoffs in max_n(game, state)} for state in states]
    assert result.proven[:4].all() and max(map(len, possible)) > 1
    for values, is_proven, own in zip(result.values, result.proven, possible, strict=True):
        assert not is_proven or own == {round(float(values[0]), 4)}


def test_alpha_beta_says_what_can_search_such_a_game():
    game = loaded(Tree, players=3)
    with pytest.raises(sparring.InputError, match="has a payoff for each; use the search puct"):
        AlphaBeta(game, knowing_nothing(game))
