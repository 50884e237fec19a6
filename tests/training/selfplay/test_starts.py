"""Go-Exploit's archives and KataGo's techniques, in one worker with a fixed evaluator."""

import numpy as np
import pytest
from helpers import random_evaluator, random_states, tiny_settings, train_tiny
from scipy import stats

import sparring
from sparring import load_game
from sparring.games._rewards import OUTCOME
from sparring.methods import Method
from sparring.methods._method import METHODS
from sparring.settings._layers import build_settings
from sparring.settings._schema import StartsSettings
from sparring.training._monitoring.coverage import Coverage
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.play import SelfPlay
from sparring.training._selfplay.starts.go_exploit import Archive
from sparring.training._selfplay.starts.katago import KataGo
from sparring.training._selfplay.starts.schemes import Starts

CONNECT4 = load_game("connect4")


def rng(seed=0):
    return np.random.default_rng(seed)


def play(changes, game=CONNECT4, lanes=32, iterations=6):
    settings = build_settings(tiny_settings(changes))
    evaluator, archive = random_evaluator(game), Archive(game, settings.starts)

    def predict(planes):
        return dict(zip(("policy", "value"), evaluator(planes, None), strict=True))

    self_play = SelfPlay(game, settings, METHODS[settings.method], predict, archive, lanes, lambda: False)
    results, state = [], Lanes()
    for iteration in range(iterations):
        played = self_play.play(state, rng(iteration), settings.selfplay.moves, ends_iteration=True)
        results.append(played._replace(for_archive=np.concatenate(played.for_archive or [[]])))
        state = results[-1].lanes
        if settings.starts.has_archive:
            archive.add(results[-1].for_archive, rng(iteration))
    steps = {
        name: np.concatenate([result.finished[name] for result in results]) for name in results[0].finished
    }
    return steps, results, archive


def draw_starts(game, starts, archive, evaluator, count):
    settings = build_settings({}).model_copy(update={"starts": starts})
    return Starts(game, settings, archive, evaluator, count).draw(count, rng())


def first_steps(steps):
    return np.append(True, steps["last"][:-1])


def numbered(start, stop):
    """Rows the size of a state that count upwards; the archive's own first state is number 0."""
    rows = np.zeros((stop - start, CONNECT4.state_size), np.uint8)
    rows[:, -1] = np.arange(start, stop)
    return rows


def numbers_in(archive):
    return archive.ring.columns["state"][: len(archive.ring), -1]


def test_the_reservoir_is_uniform():
    counts, generator = np.zeros(200), rng()
    for _ in range(1500):
        archive = Archive(CONNECT4, StartsSettings(kind="gesr", archive_size=20))
        for start, stop in ((1, 7), (7, 150), (150, 151), (151, 200)):
            archive.add(numbered(start, stop), generator)
        assert len(set(numbers_in(archive))) == 20
        counts[numbers_in(archive)] += 1
    assert stats.chisquare(counts).pvalue > 0.01


def test_the_circular_archive_keeps_the_newest():
    archive = Archive(CONNECT4, StartsSettings(kind="gesc", archive_size=5))
    (
        archive.add(numbered(1, 4), rng()),
        archive.add(numbered(4, 17), rng()),
        archive.add(numbered(17, 19), rng()),
    )
    assert sorted(numbers_in(archive)) == [14, 15, 16, 17, 18]
    assert set(archive.sample(200, rng())[:, -1]) == {14, 15, 16, 17, 18}


def test_the_expanding_archive_keeps_all_and_says_when_it_is_full(caplog):
    archive = Archive(
        CONNECT4, StartsSettings(kind="geve", archive_megabytes=100.5 * CONNECT4.state_size / 1e6)
    )
    archive.add(numbered(1, 100), rng())
    assert numbers_in(archive).tolist() == list(range(100)) and not caplog.text
    archive.add(numbered(100, 150), rng()), archive.add(numbered(150, 200), rng())
    assert len(archive.ring) == 100 and caplog.text.count("archive_megabytes") == 1


@pytest.mark.parametrize("kind", ["geve", "gevc", "gesr", "gesc"])
@pytest.mark.parametrize("method", ["alphazero", "gumbel", "rmcts"])
def test_no_finished_state_is_archived_and_games_start_from_the_archive(kind, method):
    changes = {
        "starts.kind": kind,
        "method": method,
        "search.simulations": 30,
        "starts.archive_lane_share": 0.25,
    }
    steps, results, archive = play(changes, load_game("connect4:width=4,height=4"), iterations=12)
    game = archive._game
    archived = np.concatenate([result.for_archive for result in results])
    assert len(archived) > 500 and not game.is_over(archived).any()
    starts = steps["state"][first_steps(steps)]
    assert (game.plies(starts) > 0).mean() > 0.5 and (steps["age"][first_steps(steps)] == 0).all()
    assert set(map(bytes, starts)) <= {bytes(game.start_states(1)), *map(bytes, archived)}
    assert (set(map(bytes, archived)) <= set(map(bytes, steps["state"]))) == (kind in ("geve", "gevc"))


def test_archive_lanes_start_at_the_beginning_cost_evaluations_and_give_no_samples():
    changes = {"starts.kind": "gesc", "starts.archive_lane_share": 1.0, "starts.initial_probability": 0}
    steps, results, _ = play(changes, lanes=8)
    games = results[-1].lanes.games
    assert steps["lane"].max() == 7 and np.array_equal(CONNECT4.plies(games.state[8:]), games.age[8:])
    assert results[0].evaluations > 8 * 8 * 7


def test_search_states_are_the_distinct_nodes_of_each_tree():
    changes = {"starts.kind": "gesc", "search.simulations": 300, "selfplay.moves": 1}
    _, (result,), _ = play(changes, lanes=1, iterations=1)
    assert 100 < len(result.for_archive) == len(np.unique(result.for_archive, axis=0)) < 301
    assert CONNECT4.plies(result.for_archive).min() == 0


@pytest.mark.parametrize("chance", [0, 0.3, 1])
def test_the_chance_of_the_initial_position(chance):
    settings = StartsSettings(kind="gevc", archive_size=50, initial_probability=chance)
    archive = Archive(CONNECT4, settings)
    archive.add(random_states(CONNECT4, 50, 5), rng())
    states = draw_starts(CONNECT4, settings, archive, None, 5000)
    assert (CONNECT4.plies(states) == 0).mean() == pytest.approx(chance, abs=0.02)


def test_sampled_moves_count_from_the_trajectorys_own_start():
    steps, _, _ = play(
        {"starts.kind": "gevc", "selfplay.sampled_moves": 2, "search.simulations": 20}, iterations=12
    )
    worse = steps["policy"][np.arange(len(steps["age"])), steps["action"]] < steps["policy"].max(axis=1)
    assert set(steps["age"][worse]) == {0, 1} and CONNECT4.plies(steps["state"][worse]).max() > 10


def test_an_archived_go_state_keeps_its_ko_history():
    game = load_game("go")
    position = game.position("B1 A2 C2 B2 D1 E5 A1 C1")
    archive = Archive(game, StartsSettings(kind="gevc", archive_size=1))
    archive.add(game.pack(position.state[None]), rng())
    assert np.array_equal(archive.sample(1, rng())[0], position.state)
    assert archive.ring.columns["state"].nbytes == 326


def test_trajectory_initialisation_has_katagos_mean_length():
    """floor(X) with X exponential of mean m has the mean 1 / (exp(1 / m) - 1)."""
    game, settings = load_game("gomoku"), StartsSettings(kind="katago")
    states = draw_starts(game, settings, Archive(game, settings), random_evaluator(game), 6000)
    assert game.plies(states).mean() == pytest.approx(1 / np.expm1(1 / (0.04 * 81)), abs=0.12)


def test_a_game_branch_takes_the_best_candidate_for_the_player_who_branches():
    game = load_game("connect4:width=3,height=8")  # so all three moves are always candidates

    def evaluator(planes, legal):  # the mover is lost if the opponent has a stone in the middle
        return np.zeros(legal.shape), -planes[:, 1, :, 1].max(axis=1)

    games = {"state": game.start_states(4000), "last": np.ones(4000, bool), "age": np.zeros(4000, np.int32)}
    branches = KataGo(game, evaluator, OUTCOME).game_branches(games, None, rng())
    assert len(branches.age) == pytest.approx(0.05 * 4000, rel=0.2) and set(branches.age) == {1}
    assert (branches.state == game.position("2").state).all()


def test_game_branches_are_played_to_their_end():
    steps, _, _ = play({"starts.game_branches": True}, lanes=128, iterations=12)
    branched = first_steps(steps) & (steps["age"] > 0)
    assert branched.sum() > 5 and np.array_equal(CONNECT4.plies(steps["state"]), steps["age"])


def test_a_position_branch_is_one_searched_sample_of_another_move():
    steps, results, _ = play({"starts.position_branches": True}, lanes=256, iterations=10)
    side = steps["age"] == CONNECT4.rules.max_moves
    assert (
        side.sum() / (~side).sum() == pytest.approx(0.025 / (1 - 0.25), rel=0.25)
        and steps["last"][side].all()
    )
    unfinished = side & ~CONNECT4.is_over(CONNECT4.step(steps["state"], steps["action"]))
    assert np.array_equal(steps["reward"][unfinished], steps["estimate"][unfinished])
    assert sum(result.games for result in results) == steps["last"][~side].sum()

    branching = KataGo(CONNECT4, random_evaluator(CONNECT4), OUTCOME)
    states = branching.side_positions(CONNECT4.start_states(500), np.full(500, 3), 1.0, rng())
    assert set(map(bytes, states)) == {bytes(CONNECT4.position(move).state) for move in "123567"}


def test_playout_cap_randomisation_searches_and_trains_less():
    changes = {"search.simulations": 50, "selfplay.moves": 4}
    full = play(changes, iterations=1)[1][0].evaluations
    steps, results, _ = play(changes | {"selfplay.full_search_probability": 0.25}, iterations=20)
    assert steps["trained"].mean() == pytest.approx(0.25, abs=0.03)
    assert results[0].evaluations / full == pytest.approx((0.25 * 51 + 0.75 * 11) / 51, abs=0.08)


@pytest.mark.parametrize("chance", [0, 1])
def test_decided_games_are_cut_off_at_their_value(chance):
    steps, _, _ = play({"selfplay.cutoff_probability": chance, "selfplay.cutoff_value": 0.5})
    over = CONNECT4.is_over(CONNECT4.step(steps["state"], steps["action"]))
    cut = steps["last"] & ~over
    assert (
        np.array_equal(cut, (np.abs(steps["estimate"]) > 0.5) & ~over & bool(chance)) and cut.any() == chance
    )
    assert np.array_equal(steps["reward"][cut], steps["estimate"][cut])


def test_unique_states_by_depth_are_connect4s_known_counts():
    coverage, states = Coverage(CONNECT4), CONNECT4.start_states(1)
    for _ in range(6):
        coverage.add(states[::2]), coverage.add(states)
        states = CONNECT4.step(states.repeat(7, axis=0), np.tile(np.arange(7), len(states)))
    assert coverage.by_depth() == [1, 7, 49, 238, 1120, 4263]  # OEIS A212693


def test_search_state_archives_are_refused_without_a_search(tmp_path):
    sparring.register_method("searchless", Method)
    with pytest.raises(sparring.InputError, match="searchless has none"):
        train_tiny(tmp_path / "run", changes={"starts.kind": "gesc"}, method="searchless")


def test_the_most_level_of_the_candidates_is_taken():
    evaluator, sizes = random_evaluator(CONNECT4), {}
    for candidates in (1, 8):
        settings = build_settings({"starts.candidates": candidates, "starts.random_moves": 20})
        starts = Starts(CONNECT4, settings, Archive(CONNECT4, settings.starts), evaluator, 1)
        states = starts.draw(200, rng())
        sizes[candidates] = np.abs(evaluator(CONNECT4.observations(states), None)[1]).mean()
    assert sizes[8] < 0.4 * sizes[1]


def test_the_komi_is_not_varied_for_a_network_that_cannot_see_it(tmp_path):
    changes = {"starts.varied_probability": 0.5, "network.planes": "default"}
    with pytest.raises(sparring.InputError, match="needs planes that show an option"):
        train_tiny(tmp_path / "run", "go:size=5", changes)
