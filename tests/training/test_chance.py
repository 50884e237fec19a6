"""Training, matches and commands with chance, and with one player."""

import io
import json
import sys

import numpy as np
import pytest
from chance_games import Offers, Race, decisions, exact_move_value, exact_value, loaded
from helpers import ROOT, assert_same_run, metrics, train_tiny

import sparring
from sparring.networks import load_agent

PIG = ROOT / "examples" / "pig.py"
QUICK = {
    "ladder.share": 0,
    "selfplay.lanes": 128,
    "selfplay.moves": 8,
    "learning.batch_size": 128,
    "learning.reuse": 4,
}


def mean_loss(player):
    """Of its moves, as a share of what the worst moves would lose."""
    positions = decisions(player.game)
    best = np.array([exact_value(position) for position in positions])
    worst = np.array([min(exact_move_value(position, move) for move in "12") for position in positions])
    return (best - list(map(exact_move_value, positions, player.choose(positions)))).sum() / (
        best - worst
    ).sum()


@pytest.mark.parametrize("rules", [Race, Offers])
@pytest.mark.parametrize("method", ["td", "alphazero", "gumbel", "rmcts", "klent", "qzero", "ppo", "dqn"])
@pytest.mark.learns
def test_every_method_learns(tmp_path, method, rules):
    game = loaded(rules)
    settings = QUICK | {
        "network.kind": "sparse",
        "network.channels": 32,
        "search.simulations": 1 if method == "td" else 16,
    }
    run = sparring.train(game, method=method, iterations=25, workers=1, out=tmp_path, settings=settings)
    player = sparring.load_player(f"{run.agent}:simulations=0", game)
    assert mean_loss(player) < 0.08  # by chance it is 0.5
    if (method, rules) == ("td", Race):  # it looks a move ahead, and so chooses well even untrained
        positions = decisions(player.game)
        values = [analysis.value for analysis in player.analyze(positions)]
        assert np.abs(np.subtract(values, list(map(exact_value, positions)))).mean() < 0.025


def test_the_scale_of_scores_widens_and_a_resumed_run_is_the_same(tmp_path):
    settings = QUICK | {"method": "td", "selfplay.moves": 64, "network.channels": 32}
    game = sparring.load_game("2048").with_score_scale(100.0)
    whole = sparring.train(game, iterations=8, workers=1, out=tmp_path / "whole", settings=settings)
    scale = load_agent(whole.agent).description.games[0].score_scale
    assert scale > 100 and metrics(whole.folder)[-1]["score_scale"] == scale

    def interrupt(line):
        if line["iteration"] == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        settings["checkpoint_seconds"] = 0
        sparring.train(
            game, iterations=8, workers=1, out=tmp_path / "parts", settings=settings, on_iteration=interrupt
        )
    assert_same_run(whole.folder, sparring.resume(tmp_path / "parts").folder)


@pytest.mark.parametrize("starts", ["gesc", "katago"])
def test_start_schemes_roll_too(tmp_path, starts):
    assert train_tiny(tmp_path, loaded(Race), {"starts.kind": starts}).iterations == 3


def test_afterstates_are_learnt_only_where_they_suffice():
    games = [sparring.load_game("backgammon"), loaded(Offers), loaded(Race)]
    plans = [sparring.training.plan((game,), None, None, [{"iterations": 1}], None)[1] for game in games]
    assert [(plan.method, plan.td.afterstates) for plan in plans] == [
        ("td", True),
        ("td", True),
        ("td", False),
    ]


def test_both_colours_get_the_same_dice_and_a_record_keeps_them(cli, tmp_path):
    cli(
        "match", "backgammon", "random", "minimax:depth=1", "--games", 4, "--save", "games.jsonl", "--json"
    ).json()
    games = [
        json.loads(line)["moves"].split() for line in (tmp_path / "games.jsonl").read_text().splitlines()
    ]
    rolls = [[move for move in moves if move.isdigit()][:20] for moves in games]
    assert rolls[0] == rolls[1] != rolls[2] == rolls[3] and games[0] != games[1]
    reviewed = cli("analyze", "backgammon", "minimax:depth=1", "--record", "games.jsonl", "--json").json()
    assert [position["played"] for position in reviewed["positions"]] == [
        move for move in games[0] if not move.isdigit()
    ]


def test_score_gives_the_mean_of_a_game_for_one(cli):
    game = loaded(Offers)
    result = sparring.score(game, "minimax:depth=4", games=2000)
    assert result.interval[0] < exact_value(game.position()) < result.interval[1] < result.interval[0] + 200
    assert cli("score", "2048", "random", "--games", 20, "--json").json().keys() >= {
        "mean",
        "interval",
        "games",
    }
    assert "use score" in cli("match", "2048", "random", "random").refusal()
    assert "use match" in cli("score", "connect4", "random").refusal()


def test_the_ladder_and_a_report_show_the_mean_score(tmp_path):
    run = train_tiny(
        tmp_path / "run", loaded(Offers), {"ladder.share": 0.9, "ladder.simulations": 0}, iterations=8
    )
    assert any(
        1000 < rating["mean_score"] < 12_000
        for line in metrics(run.folder)
        for rating in line.get("ratings", ())
    )
    (standing,) = sparring.report(run.folder, games=20, game=loaded(Offers)).standings
    assert 1000 < standing.final.mean < 12_000


def test_the_terminal_rolls(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("roll\nquit\n"))
    assert "Chance gives" in cli("play", PIG, "random", "--seed", 1).out


def test_grade_takes_positions_with_their_rolls(cli, tmp_path):
    (tmp_path / "set.csv").write_text("position,best\n31,8/5 6/5\n")
    assert cli("grade", "backgammon", "builtin:simulations=0", "set.csv", "--json").json()["error_rate"] == 0
    (tmp_path / "set.csv").write_text("position,best\n31 8/5 6/5,63\n")
    assert "end it with the roll" in cli("grade", "backgammon", "random", "set.csv").refusal()


def negative(self, state, weights):
    weights[0], weights[1] = 2, -1


def unrepeatable(self, state, weights):
    weights[0], weights[1] = 1, np.random.random()


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (Race, {"odds": negative}, r"odds gives a negative weight .*line \d+. after the moves: .*2$"),
        (Race, {"odds": lambda self, state, weights: None}, "the odds are all zero"),
        (Race, {"odds": unrepeatable}, "non-determinism: odds"),
        (Race, {"resolve": sparring.Rules.resolve}, "must define resolve"),
        (Race, {"player_count": 3}, "the third player never moves"),
        (Race, {"player_count": 9}, "player_count"),
        (Offers, {"player_count": 2}, "set player_count = 1"),
    ],
)
def test_check_names_the_fault(base, members, message):
    with pytest.raises(sparring.RulesError, match=message):
        sparring.check_game(type("Broken", (base,), members), games=10)


@pytest.mark.parametrize("name", ["pig(winscore=10)", "catch"])
def test_openspiels_games_of_chance_and_for_one_train(tmp_path, name):
    pytest.importorskip("pyspiel")
    player = sparring.load_player(f"{train_tiny(tmp_path, f'openspiel:{name}').agent}:simulations=4")
    position = player.game.position().roll(np.random.default_rng(0))
    assert player.choose([position])[0] in position.legal_moves()
