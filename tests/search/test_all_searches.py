"""What must hold for every search."""

import numpy as np
import pytest
from helpers import GAMES, constant_evaluator, exact_action_values, random_evaluator, random_states

from sparring import EvaluatorError, InputError, load_game
from sparring.search import PUCT, RMCTS, UCT, Gumbel, Minimax, Solver, sample_actions
from sparring.search._trees import guided
from sparring.settings import SearchSettings

GUIDED = [PUCT, Gumbel, RMCTS]
SHORTCUTS = {"prove": True, "lookahead": 3, "cache": True}
# Looking three moves ahead costs the cube of the number of moves.
SMALLER = {"go": "go:size=5", "gomoku": "gomoku:size=6", "hex": "hex:size=7"}


def rng(seed=0):
    return np.random.default_rng(seed)


def every_search(game, reward="outcome", **settings):
    evaluator = random_evaluator(game)
    return [kind(game, evaluator, SearchSettings(**settings), reward) for kind in GUIDED]


@pytest.mark.parametrize("spec", [SMALLER.get(name, name) for name in GAMES])
@pytest.mark.parametrize("simulations", [1, 2, 25])
def test_policies_are_exactly_zero_off_the_legal_moves(spec, simulations):
    game = load_game(spec)
    states = np.concatenate([random_states(game, 6, moves) for moves in (0, 11, 150)])
    legal = game.legal_masks(states)
    extras = every_search(game, **SHORTCUTS, leaves=4, passes=3, posterior="reversed")
    for search in [*every_search(game), *extras, UCT(game), Solver(game), Minimax(game)]:
        budget = min(simulations, 2) if isinstance(search, Minimax) else simulations
        result = search.run(states, simulations=budget, rng=rng(), explore=True)
        assert not result.policy[~legal].any() and np.allclose(result.policy.sum(axis=1), 1)
        assert legal[np.arange(len(states)), result.actions].all() and (np.abs(result.values) <= 1).all()


def exact_evaluator(game, states, reward):
    """A uniform policy, and the true value of every position below `states`."""
    values = {}
    while len(states := np.unique(states[~game.is_over(states)], axis=0)):
        for state, planes in zip(states, game.observations(states), strict=True):
            values[planes.tobytes()] = max(exact_action_values(game, state, reward).values())
        rows, actions = np.nonzero(game.legal_masks(states))
        states = game.step(states[rows], actions)
    return lambda planes, legal: (np.zeros(legal.shape), np.array([values[one.tobytes()] for one in planes]))


@pytest.mark.parametrize("reward", ["outcome", "margin"])
@pytest.mark.parametrize("prove", [False, True])
def test_extra_turns_agree_with_exhaustive_minimax(reward, prove):
    game = load_game("dots-and-boxes:width=2,height=2")
    states = np.concatenate([random_states(game, 12, moves, moves) for moves in (7, 8, 9)])
    exact = [exact_action_values(game, state, reward) for state in states]
    best = np.array([max(values.values()) for values in exact])
    searches = every_search(game, reward, simulations=20_000, prove=prove, lookahead=3, cache=True)
    if not prove:  # plain Gumbel never returns to a move that a wrong evaluator has talked it out of
        searches[1] = Gumbel(
            game, exact_evaluator(game, states, reward), SearchSettings(simulations=200), reward
        )
    if reward == "outcome" and not prove:
        searches += [UCT(game, 20_000), Solver(game, 20_000), Minimax(game, 5)]
    for search in searches:
        result = search.run(states, rng=rng())
        assert [
            values[action] for values, action in zip(exact, result.actions, strict=True)
        ] == best.tolist(), search
        chosen = result.action_values[np.arange(len(states)), result.actions]
        assert np.allclose(chosen, best, atol=0.12), search
        assert np.array_equal(result.values[result.proven], best[result.proven]), search
        assert not (prove and isinstance(search, Gumbel)) or result.proven.all()


def test_proofs_agree_with_a_connect4_solver():
    bitbully = pytest.importorskip("bitbully")
    game, solver, generator = load_game("connect4"), bitbully.BitBully(), rng()
    positions = []
    while len(positions) < 100:
        position = game.position()
        while len(position.moves) < 22 and not position.is_over:
            position = position.play(generator.choice(position.legal_moves()))
        positions += [] if position.is_over else [position]
    boards = [bitbully.Board([int(move) - 1 for move in position.moves]) for position in positions]
    scores = [solver.score_all_moves(board) for board in boards]
    for search in [*every_search(game, simulations=3000, **SHORTCUTS), Solver(game, 3000), Minimax(game, 6)]:
        result = search.run(np.stack([position.state for position in positions]), rng=rng())
        assert result.proven.sum() > 50
        for row in np.flatnonzero(result.proven):
            assert (
                result.values[row]
                == np.sign(max(scores[row].values()))
                == np.sign(scores[row][result.actions[row]])
            )


@pytest.mark.parametrize("kind", GUIDED)
def test_the_cache_spares_evaluations_and_changes_nothing(kind):
    game = load_game("connect4")
    states = random_states(game, 20, 2)
    plain, cached = (
        kind(game, random_evaluator(game), SearchSettings(cache=cache)) for cache in (False, True)
    )
    for first, second in zip(plain.run(states, rng=rng()), cached.run(states, rng=rng()), strict=True):
        np.testing.assert_array_equal(first, second)
    assert cached.evaluations < 0.9 * plain.evaluations


@pytest.mark.parametrize("kind", GUIDED)
@pytest.mark.parametrize("unvisited", ["parent", "network"])
def test_symmetries_change_what_the_evaluator_sees_and_are_undone(kind, unvisited):
    game, seen = load_game("gomoku:size=6"), set()

    def likes_neighbours(planes, legal):
        """The same under every symmetry."""
        seen.update(board.tobytes() for board in planes)
        stones = np.pad(planes[:, 0] + 2 * planes[:, 1], ((0, 0), (1, 1), (1, 1)))
        near = stones[:, 2:, 1:-1] + stones[:, :-2, 1:-1] + stones[:, 1:-1, 2:] + stones[:, 1:-1, :-2]
        near = near.reshape(legal.shape) * legal
        return near, np.sin(near.sum(axis=1)), np.cos(near) / 2

    results, states = [], random_states(game, 20, 2)
    for symmetries in (False, True):
        settings = SearchSettings(simulations=30, symmetries=symmetries, unvisited=unvisited)
        results.append((kind(game, likes_neighbours, settings).run(states, rng=rng()), len(seen)))
    (plain, seen_plain), (turned, seen_in_all) = results
    np.testing.assert_array_equal(plain.visits, turned.visits)
    np.testing.assert_array_equal(plain.values, turned.values)
    assert seen_in_all > 1.7 * seen_plain  # one leaf in eight is shown as it is


@pytest.mark.parametrize("kind", GUIDED)
def test_a_policy_temperature_divides_the_logits_of_every_node(kind):
    game = load_game("connect4")
    states, sharp = random_states(game, 20, 2), random_evaluator(game)

    def flat(planes, legal):
        logits, values = sharp(planes, legal)
        return logits / 2, values

    heated = kind(game, sharp, SearchSettings(policy_temperature=2, cache=True)).run(states, rng=rng())
    np.testing.assert_array_equal(heated.visits, kind(game, flat).run(states, rng=rng()).visits)


@pytest.mark.parametrize("kind", GUIDED)
def test_noise_is_fresh_for_each_search_and_lane(kind):
    game, generator = load_game("gomoku"), rng()
    search = kind(game, constant_evaluator, SearchSettings(simulations=50))
    visits = np.concatenate(
        [search.run(game.start_states(8), rng=generator, explore=True).visits for _ in range(2)]
    )
    assert len(np.unique(visits, axis=0)) == 16


@pytest.mark.parametrize("kind", GUIDED)
def test_all_the_mass_on_an_illegal_move_still_gives_a_legal_one(kind):
    position = load_game("connect4").position("444444")

    def stubborn(planes, legal):
        return np.where(np.arange(7) == 3, 0, -np.inf) * np.ones(legal.shape), np.zeros(len(legal))

    result = kind(position.game, stubborn).run(position.state[None])
    assert result.actions[0] != 3 and result.policy[0, 3] == 0 and result.policy.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("evaluator", "message"),
    [
        (lambda planes, legal: (np.full(legal.shape, np.nan), np.zeros(len(legal))), "not a number"),
        (lambda planes, legal: (np.zeros(legal.shape), np.full(len(legal), np.inf)), "not a number"),
        (lambda planes, legal: (np.zeros(legal.shape), np.zeros((len(legal), 1))), r"values \(2,\), not"),
    ],
)
def test_a_broken_evaluator_is_named(evaluator, message):
    game = load_game("connect4")
    with pytest.raises(EvaluatorError, match=message):
        PUCT(game, evaluator).run(game.start_states(2))


@pytest.mark.parametrize("kind", GUIDED)
def test_each_root_gets_its_own_budget(kind):
    game = load_game("connect4")
    result = kind(game, random_evaluator(game)).run(game.start_states(3), simulations=np.array([5, 40, 17]))
    assert (result.visits.sum(axis=1) + (kind is RMCTS)).tolist() == [5, 40, 17]


def test_a_batch_too_large_for_memory_is_split_and_a_tree_too_large_is_refused(monkeypatch):
    game = load_game("connect4")
    states = random_states(game, 9, 4)
    whole = PUCT(game, random_evaluator(game)).run(states)
    monkeypatch.setattr(guided, "TREE_BYTES", 70_000)
    search = PUCT(game, random_evaluator(game))
    assert np.array_equal(search.run(states).visits, whole.visits) and len(search._forest.nodes) == 2
    for search in [*every_search(game), Solver(game)]:
        with pytest.raises(InputError, match="GB of memory"):
            search.run(states, simulations=10**12)


def test_a_budget_in_seconds_buys_more_than_the_least():
    game = load_game("connect4")
    for search in [*every_search(game), UCT(game), Solver(game), Minimax(game)]:
        search.run(game.start_states(2), simulations=2)
        least = search.simulator_steps
        assert search.run(game.start_states(2), seconds=0.3).policy.sum() == pytest.approx(2)
        assert search.simulator_steps > 5 * least


def test_a_margin_scales_the_exploration_constant():
    game = load_game("othello")
    assert PUCT(game, constant_evaluator, SearchSettings(exploration=2), "margin")._exploration == 2 * 8 / 64
    with pytest.raises(InputError, match="no margin"):
        PUCT(load_game("connect4"), constant_evaluator, reward="margin")


@pytest.mark.parametrize(
    ("temperature", "expected"), [(1, [0.2, 0, 0.8]), (2, [1 / 3, 0, 2 / 3]), (1e-4, [0, 0, 1])]
)
def test_temperature(temperature, expected):
    actions = sample_actions(np.tile([0.2, 0, 0.8], (20_000, 1)), rng(), temperature)
    assert (
        np.bincount(actions, minlength=3) / 20_000 == pytest.approx(expected, abs=0.012) and 1 not in actions
    )
