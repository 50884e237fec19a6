"""Alpha-beta that spends its depth by a policy, against exhaustive search. The policy here is noise."""

import numpy as np
import pytest
import torch
from helpers import exact_action_values, random_states

import sparring
from sparring.networks import QReading, as_evaluator, build_network, make_backend
from sparring.search import AlphaBeta
from sparring.settings import NetworkSettings, SearchSettings

HEADS = ("policy", "value")


def search_for(game, spread, **options):
    settings = NetworkSettings(
        kind="sparse", patterns="shared", pattern_contents="0=1 1=1", action_head="cells", zero_heads=False
    )
    network = build_network(game, HEADS, settings)
    network.patterns.rows.data.normal_(0, spread, generator=torch.Generator().manual_seed(0))
    evaluator = as_evaluator(make_backend("sparse", network, game), QReading(), HEADS)
    return AlphaBeta(game, evaluator, SearchSettings(**{"by_policy": True} | options))


@pytest.mark.parametrize("explore", [False, True])
@pytest.mark.parametrize(
    ("spec", "moves"),
    [("gomoku:size=4,line=4", 8), ("hex:size=4", 8), ("dots-and-boxes:width=2,height=2", 4)],
)
def test_what_it_calls_proven_is_so_though_it_leaves_moves_out(spec, moves, explore):
    game = sparring.load_game(spec)
    states, search = (
        random_states(game, 12, moves),
        search_for(game, 0.3, considered_moves=2, move_noise=1e-9),
    )
    exact, proofs = [exact_action_values(game, state, "outcome") for state in states], []
    for budget in (30, 300, 3000, 3_000_000):
        result = search.run(states, simulations=budget, explore=explore, rng=np.random.default_rng(0))
        proofs.append(result.proven.sum())
        for row in np.flatnonzero(result.proven):
            best = max(exact[row].values())
            assert exact[row][result.actions[row]] == best == pytest.approx(result.values[row], abs=1e-3)
    assert proofs[0] < proofs[-1]
    assert explore or proofs[-1] == len(states)


def test_a_sharp_policy_makes_the_main_line_longer():
    game = sparring.load_game("hex:size=9")
    states, lengths = random_states(game, 8, 20), []
    for by_policy in (False, True):
        search = search_for(game, 0.5, by_policy=by_policy)
        lines = [search.line(search.run(state[None], simulations=5000).actions[0]) for state in states]
        lengths.append(np.mean(list(map(len, lines))))
    assert lengths[1] > lengths[0] + 1


def test_a_depth_still_counts_moves():
    game = sparring.load_game("gomoku")
    states = random_states(game, 4, 10)
    results = [
        search_for(game, 0.3, depth=2, by_policy=own).run(states, simulations=10**6) for own in (False, True)
    ]
    np.testing.assert_array_equal(results[0].values, results[1].values)
