"""Figures that once misled."""

import json

import pytest

import sparring
from sparring.arena import MatchInterrupted, Player


def test_a_game_that_is_played_twice_counts_once():
    same = sparring.match("othello", "builtin:depth=1", "builtin:depth=1", games=20)
    assert same.distinct_games == 10 and same.interval == pytest.approx((0.2366, 0.7634), abs=1e-4)


def test_the_interval_of_a_score_holds_only_possible_ones():
    assert sparring.score("2048", "random", games=1).interval is None
    result = sparring.score("2048", "random", games=2, seed=1)
    assert result.interval[0] == 0 < result.mean < result.interval[1]


def test_an_interrupted_match_keeps_its_finished_games(tmp_path, monkeypatch):
    whole, act, calls = sparring.match("connect4", "random", "random", games=200), Player.act, iter(range(60))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return act(*arguments)

    monkeypatch.setattr(Player, "act", interrupted)
    with pytest.raises(MatchInterrupted) as caught:
        sparring.match("connect4", "random", "random", games=200, save=tmp_path / "games.jsonl")
    result, saved = caught.value.result, (tmp_path / "games.jsonl").read_text().splitlines()
    assert 16 <= len(saved) == result.wins + result.draws + result.losses < 200
    assert [tuple(json.loads(line)["payoffs"]) for line in saved] == [game.payoffs for game in result.played]
    assert set(result.played) < set(whole.played)


def test_an_empty_position_among_others_is_refused_and_the_start_has_a_name(tmp_path):
    (file := tmp_path / "set.csv").write_text("position,best\n44,4\n,4\n")
    with pytest.raises(sparring.InputError, match="line 3: the position is empty"):
        sparring.grade("connect4", "builtin", file)
    file.write_text("position,best\n121212,1\nStart,1 2 3 4 5 6 7\n")
    assert sparring.grade("connect4", "minimax", file).error_rate == 0


def test_the_shipped_agent_says_when_it_has_not_learnt_the_board(caplog):
    sparring.load_player("builtin", "connect4")
    assert not caplog.text
    sparring.load_player("builtin", "hex:size=5")
    assert "learnt only hex:size=11" in caplog.text
