import pytest
from helpers import GAMES, MANCALA, metrics

import sparring
from sparring.training._setup.planning import plan


def planned(game, **given):
    return plan((game,), None, None, [{"workers": 2} | given], None)[1]


def test_the_size_follows_the_budget_the_cores_and_the_board():
    assert [planned("connect4", minutes=minutes).network.blocks for minutes in (1, 2, 5, 30)] == [2, 4, 6, 8]
    assert planned("connect4") == planned("connect4", minutes=5)
    assert planned("connect4", iterations=1000).network.blocks == 2
    many = planned("connect4", minutes=1, workers=16)
    assert (many.network.blocks, many.learning.batch_size) == (6, 1024)
    assert planned("hex", minutes=10).network.blocks == 4


def test_deep_networks_are_guarded_whatever_the_budget_and_the_method():
    runs = [planned("connect4"), planned("go", iterations=10, method="klent"), planned("connect4", minutes=1)]
    assert [settings.learning.centre_updates for settings in runs] == [True, True, False]
    assert [planned("connect4", method=name).network.pooled_blocks for name in ("gumbel", "klent")] == [3, 0]


@pytest.mark.parametrize("game", [*GAMES, MANCALA])
def test_in_a_short_run_only_games_of_points_learn_their_margin_and_their_last_board(game):
    settings, counts_points = (
        planned(game, iterations=1, method="gumbel"),
        game in ("othello", "go", "dots-and-boxes", MANCALA),
    )
    assert (settings.reward == "shaped") == bool(settings.learning.ending_weight) == counts_points
    assert not planned(game, **{"network.kind": "vit"}).learning.ending_weight


def test_the_rules_are_asked_two_moves_ahead_only_where_that_pays():
    games = ("connect4", "gomoku", "gomoku:size=15", "hex", "othello")
    assert [planned(game, method="gumbel").search.lookahead for game in games] == [2, 2, 1, 1, 0]


@pytest.mark.parametrize("game", ["go", "hex"])
def test_the_first_iteration_already_learns_in_a_long_game(tmp_path, game):
    settings = {"search.simulations": 2, "network.blocks": 1, "ladder.share": 0}
    run = sparring.train(game, iterations=1, workers=1, out=tmp_path, settings=settings)
    assert metrics(run.folder)[0]["updates"] > 0


def test_in_a_wide_game_the_result_reaches_the_early_moves(tmp_path):
    """If returns were cut at each explored move, an untrained network's targets would nearly all be 0."""
    losses = {}
    for name, changes in {"recipe": {}, "cut": {"learning.cut_exploration": True}}.items():
        settings = changes | {"network.blocks": 1, "ladder.share": 0, "learning.rate": 1e-6}
        run = sparring.train("hex:size=7", iterations=3, workers=1, out=tmp_path / name, settings=settings)
        losses[name] = metrics(run.folder)[-1]["value_loss"]
    assert losses["recipe"] > 1.5 * losses["cut"]
