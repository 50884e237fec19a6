import json
import math

import numpy as np
import pytest
from helpers import FIXTURES, TIC_TAC_TOE, shared_data
from scipy import stats

import sparring
from sparring import InputError, load_game, load_player, match, tournament
from sparring._support.intervals import wilson_interval
from sparring.arena._openings import deal_openings
from sparring.arena._ratings import Games, likelihood_elo, sequential_elo


def rng():
    return np.random.default_rng(0)


def test_two_deterministic_players_get_distinct_paired_games(tiny_run):
    result = match("connect4", f"{tiny_run.agent}:simulations=0", f"{tiny_run.agent}:simulations=9", games=40)
    games = result.played
    assert result.distinct_games == 40 and len({game.actions[: game.opening] for game in games}) == 20
    for first, second in zip(games[::2], games[1::2], strict=True):
        assert first.actions[: first.opening] == second.actions[: second.opening]
        assert first.players == second.players[::-1] == result.players


def test_a_player_against_itself_scores_exactly_half(tiny_run):
    player = load_player(f"{tiny_run.agent}:simulations=20")
    assert match("connect4", player, player, games=30).score == 0.5


def test_nothing_carries_over_from_one_game_to_the_next(tiny_run):
    player = load_player(f"{tiny_run.agent}:simulations=60")
    positions = [player.game.position(moves) for moves in ("4", "44", "443", "4433", "1", "12")]
    assert player.analyze(positions) == player.analyze(positions[::-1])[::-1]
    assert player.choose(positions[:1]) == player.choose(positions[:1])
    first, again = (match("connect4", player, "solver:simulations=30", games=12, seed=4) for _ in range(2))
    assert first.played == again.played


def test_results_count_for_the_first_named_player_with_extra_turns():
    result = match("dots-and-boxes:width=2,height=2", "solver:simulations=3000", "random", games=41)
    assert result.wins + result.draws + result.losses == 41 and result.wins > 33 and result.mean_margin > 1.5
    assert result.score == pytest.approx((result.wins + result.draws / 2) / 41)


def test_a_small_game_repeats_its_openings():
    game = load_game(TIC_TAC_TOE)
    states, actions = deal_openings(game, 1000, None, rng())
    assert actions.shape == (1000, 3) and len(np.unique(states, axis=0)) == 252


@pytest.mark.parametrize(("wins", "games"), [(0, 10), (7, 10), (400, 400)])
def test_the_interval_is_wilsons(wins, games):
    expected = stats.binomtest(wins, games).proportion_ci(method="wilson")
    assert wilson_interval(wins / games, games) == pytest.approx(expected, abs=1e-6)


def test_saved_games_replay_and_keep_their_format(tmp_path):
    match("othello:size=4", "minimax", "random", games=2, save=tmp_path / "games.jsonl")
    for path in (tmp_path / "games.jsonl", FIXTURES / "games-v1.jsonl"):
        for saved in map(json.loads, path.read_text().splitlines()):
            assert saved.keys() >= {
                "format_version",
                "game",
                "players",
                "opening",
                "winner",
                "margin",
                "moves",
            }
            end = load_game(saved["game"]).position(saved["moves"])
            assert (end.is_over, end.winner, end.game.margins(end.state[None], 0)) == (
                True,
                saved["winner"],
                saved["margin"],
            )
    with pytest.raises(InputError, match="would be overwritten"):
        match("connect4", "random", "random", save=tmp_path / "games.jsonl")


def simulated(elos, count):
    generator = rng()
    first = generator.integers(len(elos), size=count)
    second = (first + generator.integers(1, len(elos), size=count)) % len(elos)
    expected = 1 / (1 + 10 ** ((np.take(elos, second) - np.take(elos, first)) / 400))
    return Games(first, second, (generator.random(count) < expected).astype(float))


def test_the_fit_recovers_known_ratings_in_any_order():
    elos = [1200, 1450, 1550, 1800]
    games = simulated(elos, 4000)
    fit, replicates = likelihood_elo(games, 4, rng())
    low, high = np.percentile(replicates, [0.5, 99.5], axis=0)
    assert (low < elos).all() and (elos < high).all() and (high - low < 70).all()
    assert likelihood_elo(Games(*(column[::-1] for column in games)), 4, rng())[0].tolist() == fit.tolist()


def test_a_clean_sweep_is_finite_and_uncertain():
    fit, replicates = likelihood_elo(Games(np.zeros(20, int), np.ones(20, int), np.ones(20)), 2, rng())
    assert fit[0] - fit[1] == pytest.approx(400 * math.log10(20.5 / 0.5))
    assert np.isfinite(replicates).all() and replicates[:, 0].std() > 50


def test_the_sequential_rule_by_hand():
    ratings, _ = sequential_elo(Games(np.array([0, 0]), np.array([1, 1]), np.array([1.0, 0.5])), 2, rng())
    assert ratings[0] == pytest.approx(1504 + 8 * (0.5 - 1 / (1 + 10 ** (-8 / 400)))) == 3000 - ratings[1]


def test_a_tournament_ranks_anchors_and_ignores_the_order_of_names():
    players = ["random", "uct:simulations=500", "uct:simulations=20"]
    result = tournament("connect4", players, games=30, anchor="random", anchor_elo=100)
    assert [rating.player for rating in result.ratings] == [players[1], players[2], players[0]]
    assert (result.ratings[2].elo, result.ratings[2].interval) == (100, (100, 100))
    assert result.cross_table[0][0] is None and result.cross_table[0][2] == 1 - result.cross_table[2][0] > 0.9
    assert result == tournament("connect4", players[::-1], games=30, anchor="random", anchor_elo=100)


def test_random_moves_err_as_often_as_the_sets_imply():
    files = sorted(shared_data("connect4").glob("*.csv"))
    result = sparring.grade("connect4", "random", files)
    assert [part.positions for part in result.files] == [1000] * 6 and result.error_rate == pytest.approx(
        0.349, abs=0.015
    )


@pytest.mark.parametrize(
    "options", ["simulations=0", "simulations=3", "search=gumbel", "search=rmcts,passes=2", "seconds=0.05"]
)
def test_analysis_values_every_legal_move(tiny_run, options):
    player = load_player(f"{tiny_run.folder}:{options}")
    (analysis,) = player.analyze([player.game.position("121314")])
    assert sorted(move.move for move in analysis.moves) == list("1234567")
    assert sum(move.probability for move in analysis.moves) == pytest.approx(1)
    assert all(-1 <= move.value <= 1 for move in analysis.moves)
    assert next(move.value for move in analysis.moves if move.move == "1") == 1
    assert options == "simulations=0" or (analysis.moves[0].move, analysis.value) == ("1", 1)


def test_temperature_samples_the_move(tiny_run):
    start = load_game("connect4").position()
    moves = [
        set(load_player(f"{tiny_run.agent}:simulations=0,temperature={t}").choose([start] * 100))
        for t in (0, 1)
    ]
    assert len(moves[0]) == 1 and len(moves[1]) > 4


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("randm", "did you mean 'random'"),
        ("runs/none:simulations=3", "no agent file or run folder 'runs/none'"),
        ("uct:simulation=3", "did you mean 'simulations'"),
        ("uct:simulations=0", "from 1 to"),
        ("minimax:depth=0", "from 1 to 100"),
        ("solver:seconds=1,simulations=5", "one budget"),
        ("{run}:search=gumble", "did you mean 'gumbel'"),
        ("{run}:simulations=-1", "from 0 to"),
        ("{run}:exploration=-1", "exploration should be greater"),
        ("{run}:temperature=hot", "must be a number"),
        ("{run}/agents", "not a run folder"),
    ],
)
def test_a_bad_player_is_refused(tiny_run, spec, message):
    with pytest.raises(InputError, match=message):
        load_player(spec.format(run=tiny_run.folder), "connect4")
