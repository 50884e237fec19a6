import math
from collections import defaultdict

import numpy as np
import pytest
from helpers import constant_evaluator, random_evaluator, random_states

from sparring import load_game
from sparring.search import PUCT, masked_softmax, optimised_posterior
from sparring.search._puct import prune_visits
from sparring.settings import SearchSettings


def textbook_puct(game, evaluator, root, simulations, exploration):
    priors, visits, totals = {}, defaultdict(int), defaultdict(float)

    def simulate(path, state):
        """The value for player 0."""
        if game.is_over(state)[0]:
            return game.outcomes(state, 0)[0]
        sign, legal = 1 - 2 * int(game.to_move(state)[0]), game.legal_masks(state)
        if path not in priors:
            logits, value = evaluator(game.observations(state), legal)
            priors[path] = masked_softmax(logits, legal)[0]
            return sign * value[0]
        actions = np.flatnonzero(legal)
        scale = exploration * math.sqrt(1 + sum(visits[path, a] for a in actions))
        action = max(
            actions,
            key=lambda a: (
                totals[path, a] / max(1, visits[path, a]) + scale * priors[path][a] / (1 + visits[path, a])
            ),
        )
        value = simulate((*path, action), game.step(state, [action]))
        visits[path, action] += 1
        totals[path, action] += sign * value
        return value

    for _ in range(1 + simulations):
        simulate((), root[None])
    return np.array([[visits[(), a], totals[(), a]] for a in range(game.action_count)]).T


@pytest.mark.parametrize(("spec", "moves"), [("connect4", 14), ("dots-and-boxes:width=2,height=2", 5)])
def test_it_is_the_textbook_algorithm(spec, moves):
    game = load_game(spec)
    states, evaluator = random_states(game, 6, moves), random_evaluator(game)
    result = PUCT(game, evaluator, SearchSettings(simulations=120, exploration=1.5)).run(states)
    for row, state in enumerate(states):
        visits, totals = textbook_puct(game, evaluator, state, 120, 1.5)
        assert result.visits[row].tolist() == visits.tolist()
        assert np.nan_to_num(result.action_values[row]) * visits == pytest.approx(totals, abs=1e-3)


def test_one_root_gathers_leaves_into_batches():
    game, sizes = load_game("connect4"), []

    def evaluator(planes, legal):
        sizes.append(len(planes))
        return random_evaluator(game)(planes, legal)

    result = PUCT(game, evaluator, SearchSettings(simulations=200, leaves=8)).run(game.start_states(1))
    assert result.visits.sum() == 200 and max(sizes) == 8 and len(sizes) < 35


def test_a_kept_subtree_is_the_one_that_a_fresh_search_would_grow():
    game = load_game("connect4")
    keeping = PUCT(game, random_evaluator(game), SearchSettings(simulations=300, reuse_tree=True))
    fresh = PUCT(game, random_evaluator(game), SearchSettings(simulations=300))
    state = game.start_states(1)
    for _ in range(8):
        kept, grown = keeping.run(state), fresh.run(state)
        assert np.array_equal(kept.visits, grown.visits)
        state = game.step(state, kept.actions)
    assert keeping.evaluations < 0.8 * fresh.evaluations


def test_the_optimised_posterior_can_replace_the_visits():
    game = load_game("connect4")
    evaluator, states = random_evaluator(game), game.start_states(1)
    result = PUCT(game, evaluator, SearchSettings(simulations=900, exploration=3, posterior="optimised")).run(
        states
    )
    priors = masked_softmax(evaluator(game.observations(states), None)[0], game.legal_masks(states))
    assert result.policy == pytest.approx(optimised_posterior(result.action_values, priors, 3 / 30), abs=1e-5)
    assert result.policy == pytest.approx(
        result.visits / 900, abs=0.05
    )  # they agree in the limit (Grill et al.)


def test_forced_playouts_reach_their_quota_and_are_pruned_from_the_policy():
    """Column 1 wins at once. The others have P = 1/7, so each is forced to sqrt(2 * 700 / 7) = 14.1."""
    position = load_game("connect4").position("121314")
    settings = SearchSettings(
        simulations=700, exploration=0.5, noise_weight=0, forced_playouts=2, unvisited="parent"
    )
    search = PUCT(position.game, constant_evaluator, settings)
    forced, plain = (search.run(position.state[None], explore=explore) for explore in (True, False))
    tried = forced.visits[0, 1:] > 0
    assert tried.any() and set(forced.visits[0, 1:][tried]) == {15} and plain.visits[0, 1:].max() < 6
    assert forced.policy[0, 0] > 0.97 > forced.visits[0, 0] / 700


def test_pruning_on_a_case_worked_by_hand():
    """N = 99, so C P sqrt(N + 1) = 10 P; the best move scores 0.5 + 4 / 64 = 0.5625."""
    visits = np.array([[63, 20, 10, 4, 2]])
    priors = np.array([[0.4, 0.2, 0.2, 0.1, 0.1]])
    values = np.array([[0.5, 0.45, -0.4, -0.1, 0.6]])
    # Forced playouts are floor(sqrt(2 * 99 P)) = 6, 6, 4, 4.
    # Move 1: 0.45 + 2 / (1 + n) < 0.5625 needs n >= 17.   Move 2: could go to 2, but gives up only 6.
    # Move 3: -0.1 + 1 / (1 + n) < 0.5625 needs n >= 1, and a lone visit goes too.   Move 4 is above already.
    assert prune_visits(visits, priors, values, 1.0, np.array([2.0])).tolist() == [[63, 17, 4, 0, 2]]
    assert prune_visits(visits, priors, values, 1.0, np.array([0.0])).tolist() == visits.tolist()
