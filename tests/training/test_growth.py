"""A run that begins on smaller boards."""

import itertools
import signal

import pytest
import safetensors.numpy
from helpers import assert_same_run, metrics, train_tiny

import sparring
from sparring.networks._agents.file import load_agent
from sparring.training import TrainingInterrupted

GAME = "hex:size=5"
GROWING = {
    "growth": {"boards": "size=3 size=4", "share": 0.5},
    "network": {"action_head": "cells", "value_head": "pooled"},
    "starts": {"kind": "gevc", "candidates": 2},
}


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    return train_tiny(tmp_path_factory.mktemp("growth") / "run", GAME, GROWING, iterations=8)


def test_the_boards_follow_each_other_and_the_agent_is_the_last_ones(grown):
    sizes = [sparring.load_game(line["board"]).options["size"] for line in metrics(grown.folder)]
    assert sizes == [3, 3, 4, 4, 4, 5, 5, 5]
    assert all("by_game" not in line for line in metrics(grown.folder))
    assert [game.spec for game in load_agent(grown.agent).description.games] == list(grown.games)
    assert grown.games == ("hex:size=5,swap=true",)


def test_boards_that_are_left_behind_take_no_room(grown):
    arrays = safetensors.numpy.load_file(grown.folder / "checkpoint.safetensors")
    assert [name for name in arrays if name.endswith("replay/columns/planes")] == ["replay/columns/planes"]


@pytest.mark.parametrize("iteration", [1, 2, 4, 5])
def test_it_resumes_exactly_on_each_board_and_between_them(grown, tmp_path, iteration):
    def interrupt(line):
        if line["iteration"] == iteration:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(TrainingInterrupted):
        train_tiny(tmp_path / "run", GAME, GROWING, iterations=8, on_iteration=interrupt)
    sparring.resume(tmp_path / "run")
    assert_same_run(grown.folder, tmp_path / "run")


def test_its_settings_repeat_it_and_a_longer_budget_does_not_go_back(grown, tmp_path):
    again = sparring.train(config=grown.folder / "settings.toml", out=tmp_path / "again")
    assert_same_run(grown.folder, again.folder)
    sparring.resume(again.folder, iterations=12)
    boards = [board for board, _ in itertools.groupby(line["board"] for line in metrics(again.folder))]
    assert len(boards) == 3


@pytest.mark.learns
def test_what_is_learnt_on_a_small_board_wins_on_the_large_one(tmp_path):
    settings = {"growth.boards": "size=4", "growth.share": 0.99, "search.simulations": 4, "ladder.share": 0}
    run = sparring.train(GAME, iterations=12, workers=1, out=tmp_path, settings=settings)
    assert {line["board"] for line in metrics(run.folder)} == {"hex:size=4,swap=true"}
    assert sparring.match(GAME, f"{run.agent}:simulations=0", "random", games=200).score > 0.85


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"growth.boards": "size=7"}, "must name smaller boards"),
        ({"growth.boards": "side=3"}, "side"),
        ({"growth.boards": "size=3 " * 17}, "the limit is 16"),
        ({"network.value_head": "dense"}, "dense heads fit one size"),
        ({"network.kind": "sparse"}, "a sparse network fits one size"),
        ({"cluster.asynchronous": True}, "cluster.asynchronous=false"),
    ],
)
def test_growth_that_cannot_work_is_refused(tmp_path, changes, cause):
    settings = {"growth.boards": "size=3"} | changes
    with pytest.raises(sparring.InputError, match=cause):
        sparring.train(GAME, iterations=1, out=tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()


def test_a_smaller_board_with_other_rules_is_refused(tmp_path):
    settings = {"method": "gumbel", "growth.boards": "size=6,line=4"}
    with pytest.raises(sparring.InputError, match="must name smaller boards"):
        sparring.train("gomoku", iterations=1, out=tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()
