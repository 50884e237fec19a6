import runpy

import numpy as np
import pytest
from helpers import ROOT, exact_action_values, random_states, tiny_settings
from many_games import KUHN

import sparring
from sparring import load_game
from sparring.games import turned
from sparring.methods import Klent, lambda_returns
from sparring.methods._method import METHODS
from sparring.methods._returns import last_turns
from sparring.settings import Settings
from sparring.settings._layers import build_settings
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.play import SelfPlay
from sparring.training._selfplay.starts.go_exploit import Archive


def test_returns_on_a_case_worked_by_hand():
    """Two games. In the first, the second move gives its player another."""
    steps = {
        "rewards": [0, 0, 1, 0, -1],
        "values": [0.2, 0.4, 0.8, 0.0, -0.5],
        "same_mover": [False, True, False, False, False],
        "last": [False, False, True, False, True],
    }
    assert lambda_returns(**steps, lambdas=1).tolist() == [-1, 1, 1, 1, -1]
    assert lambda_returns(**steps, lambdas=0) == pytest.approx(steps["values"])
    # 0.9 = (0.8 + 1) / 2, then 0.65 = (0.4 + 0.9) / 2, then -0.225 = (0.2 - 0.65) / 2.
    assert lambda_returns(**steps, lambdas=0.5) == pytest.approx([-0.225, 0.65, 0.9, 0.375, -0.75])
    discounted = lambda_returns(**steps, lambdas=1, discount=0.5)
    assert discounted.tolist() == [-0.125, 0.25, 0.5, 0.25, -0.5]


def test_an_unfinished_game_ends_in_its_last_value():
    assert lambda_returns([0, 0], [0.1, 0.6], [False, False], [False, False], 1) == pytest.approx([-0.6, 0.6])


@pytest.mark.parametrize("method", ["alphazero", "gumbel", "rmcts"])
@pytest.mark.parametrize("reward", ["outcome", "margin"])
def test_targets_with_extra_turns_agree_with_exhaustive_minimax(method, reward):
    game = load_game("dots-and-boxes:width=2,height=2")
    changes = {"method": method, "reward": reward, "selfplay.sampled_moves": 0, "starts.kind": "gevc"}
    changes |= {"search.simulations": 2000, "search.prove": method == "gumbel", "search.noise_weight": 0}
    settings = build_settings(tiny_settings(changes | {"starts.initial_probability": 0}))
    archive = Archive(game, settings.starts)
    archive.add(random_states(game, 300, 8), np.random.default_rng(0))

    def predict(planes):
        return {"policy": np.zeros((len(planes), 12)), "value": np.zeros(len(planes))}

    self_play = SelfPlay(game, settings, METHODS[method], predict, archive, 8, lambda: False)
    steps = self_play.play(Lanes(), np.random.default_rng(0), 8, True).finished
    targets = self_play.method.targets(steps)
    assert (steps["same_mover"] & ~steps["last"]).sum() > 10
    for state, value, policy in zip(steps["state"], targets["value"], targets["policy"], strict=True):
        exact = exact_action_values(game, state, reward)
        assert value == max(exact.values()) == exact[policy.argmax()]


@pytest.mark.learns
def test_the_example_of_a_network_and_a_method_learns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples" / "own_method.py"), run_name="__main__")
    assert names["result"].score > 0.7  # it scores about 0.85, and an untrained one about 0.5


def test_each_step_finds_its_movers_last_turn_in_its_own_game():
    movers, last = np.array([0, 1, 1, 0, 0, 1, 0]), np.array([0, 0, 0, 0, 1, 0, 1], bool)
    assert last_turns(movers, last).tolist() == [4, 2, 2, 4, 4, 5, 6]


def test_returns_with_a_value_for_each_player_follow_each_seat():
    rng = np.random.default_rng(0)
    movers, last = np.array([0, 2, 2, 1, 1, 0, 2]), np.arange(7) % 4 == 3
    last[-1] = True
    by_seat, payoffs = rng.uniform(-1, 1, (2, 7, 3))
    expected = np.empty((7, 3))
    for step in reversed(range(7)):
        expected[step] = 0.4 * by_seat[step] + 0.6 * (payoffs[step] if last[step] else expected[step + 1])
    rewards, values, expected = (turned(own, movers) for own in (payoffs * last[:, None], by_seat, expected))
    assert values[1].tolist() == by_seat[1, [2, 0, 1]].tolist()
    returns = lambda_returns(rewards, values, movers == np.roll(movers, -1), last, 0.6, movers=movers)
    assert returns == pytest.approx(expected, abs=1e-6)


def test_with_secrets_a_return_goes_by_the_same_players_next_estimate():
    game = sparring.load_game(KUHN)
    states = np.stack([game.position(f"J K {moves}").state for moves in ("", "pass", "pass bet")])
    steps = {"state": states, "same_mover": np.zeros(3, bool), "last": np.arange(3) == 2}
    steps["reward"] = np.array([[0, 0], [0, 0], [-0.5, 0.5]])
    estimates = np.array([[0.1, 9], [0.2, 9], [0.3, 9]])
    returns = Klent(game, Settings(), None).action_returns(steps, estimates, 0.0)
    assert returns[:, 0] == pytest.approx([0.3, 0.5, -0.5])
