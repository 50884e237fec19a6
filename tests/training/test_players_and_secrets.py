"""Training where each player has a payoff of their own, and where something is hidden."""

import numpy as np
import pytest
import torch
from helpers import assert_same_run, random_states, scrambled, train_tiny
from many_games import KUHN, Lines, Tokens, Tree

import sparring
from sparring.networks import build_network, make_backend
from sparring.settings import NetworkSettings

ALONE = {"workers": 1, "seed": 1}


@pytest.fixture(scope="module")
def lines():
    return sparring.load_game(Lines)


@pytest.mark.parametrize(
    ("kind", "backend"),
    [("resnet", "int8"), ("resnet", "onnx"), ("sparse", "sparse"), ("vit", "compiled"), ("vda", "compiled")],
)
def test_every_back_end_gives_a_value_for_each_player(lines, kind, backend):
    settings = NetworkSettings(kind=kind, blocks=1, dueling=True)
    network = scrambled(build_network(lines, ("policy", "value", "action_values"), settings), 0)
    planes = lines.observations(random_states(lines, 6, 5))
    with torch.no_grad():
        expected = network(torch.from_numpy(planes))["value"].numpy()
    assert expected.shape == (6, 3) and np.ptp(expected, axis=1).min() > 0.04
    assert make_backend(backend, network, lines)(planes)["value"] == pytest.approx(expected, abs=0.02)


@pytest.mark.learns
@pytest.mark.parametrize("method", ["gumbel", "alphazero", "rmcts", "klent", "ppo", "qzero", "dqn"])
def test_each_method_learns_what_max_n_plays_and_what_it_gives_the_others(method, tmp_path):
    game = sparring.load_game(Tree(seed=7))
    settings = {"network.kind": "sparse", "selfplay.lanes": 64, "learning.batch_size": 64, "ladder.share": 0}
    settings |= {"starts.kind": "initial", "starts.random_moves": 4}
    run = sparring.train(
        game, method=method, settings=settings | {"updates": 700}, out=tmp_path / "run", **ALONE
    )
    states = np.concatenate([random_states(game, 20, moves) for moves in (2, 3)])
    best = sparring.load_player("minimax:depth=4", game).search(states, np.random.default_rng(0))
    bare = sparring.load_player(f"{run.agent}:simulations=0", game).search(states, np.random.default_rng(0))
    assert (best.values[:, 0] - best.action_values[np.arange(40), bare.actions]).mean() < 0.08
    assert np.corrcoef(best.values[:, 1:].ravel(), bare.values[:, 1:].ravel())[0, 1] > 0.6


def test_a_run_for_three_resumes_exactly_and_is_rated_exported_and_compared(lines, tmp_path):
    changes = {"starts": {"kind": "katago", "candidates": 2}, "selfplay.cutoff_probability": 0.5}
    whole = train_tiny(tmp_path / "whole", lines, changes | {"learning.final_rate_fraction": 1}, iterations=4)
    train_tiny(tmp_path / "parts", lines, changes | {"learning.final_rate_fraction": 1}, iterations=2)
    sparring.resume(tmp_path / "parts", iterations=2)
    assert_same_run(whole.folder, tmp_path / "parts")

    sparring.export(whole.agent, tmp_path / "net.onnx", game=lines)
    values = [
        sparring.load_player(f"{agent}:simulations=0", lines).analyze([lines.position("b2")])[0].value
        for agent in (whole.agent, tmp_path / "net.onnx")
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-4)
    assert sparring.report(whole.folder, opponents=["random"], games=6).page.exists()


@pytest.mark.learns
def test_a_game_for_one_may_be_won_or_lost(tmp_path):
    game = sparring.load_game(Tree(players=1))
    run = sparring.train(game, iterations=8, out=tmp_path / "run", **ALONE)
    assert sparring.score(game, f"{run.agent}:simulations=0", games=2).mean > 0.8


@pytest.mark.parametrize(
    ("game", "settings", "message"),
    [
        (Tokens, {"method": "td"}, "has a payoff for each; use --method gumbel"),
        (KUHN, {"method": "gumbel"}, "the search of gumbel would see it; use --method klent or ppo"),
        (KUHN, {"method": "td"}, "the search of td would see it; use --method klent or ppo"),
        (KUHN, {"method": "qzero"}, "use --method klent or ppo"),
        (KUHN, {"selfplay.unfinished": "bootstrap"}, "set selfplay.unfinished=continue"),
        (KUHN, {"starts.kind": "gevc"}, "set starts.kind=initial"),
    ],
)
def test_what_cannot_work_is_refused_with_what_can(game, settings, message, tmp_path):
    with pytest.raises(sparring.InputError, match=message):
        sparring.train(game, settings=settings, iterations=1, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_games_with_different_players_share_no_network(lines, tmp_path):
    with pytest.raises(sparring.InputError, match="differ in their players"):
        sparring.train(lines, "connect4", iterations=1, out=tmp_path / "run")


@pytest.mark.learns
@pytest.mark.parametrize("method", [None, "ppo"])
def test_kuhn_poker_is_learnt_with_its_bluff(method, tmp_path):
    """By Kuhn, the second player bluffs with a third of the jacks, and calls with a third of the queens."""
    run = sparring.train(
        KUHN, method=method, settings={"evaluations": 600_000}, out=tmp_path / "run", **ALONE
    )
    agent = sparring.load_player(run.agent, KUHN)
    positions = ["Q J pass", "J Q bet", "J K bet", "K J bet"]
    analyses = agent.analyze(list(map(agent.game.position, positions)))
    bets = [next(move.probability for move in own.moves if move.move == "bet") for own in analyses]
    assert bets[:2] == pytest.approx([1 / 3, 1 / 3], abs=0.15) and bets[2] > 0.9 and bets[3] < 0.1
