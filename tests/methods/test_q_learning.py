import functools
import math

import numpy as np
import pytest
import scipy.special
import torch
from helpers import metrics, tiny_settings, train_tiny

import sparring
from sparring.games._rewards import rewards, scale_of
from sparring.methods import Stage, Turn, soft_values
from sparring.methods._dqn import Dqn
from sparring.methods._qzero import QZero
from sparring.networks._agents.file import load_agent
from sparring.settings._layers import build_settings

SMALL = "dots-and-boxes:width=2,height=1"


def all_states(game):
    """One unfinished state for each set of planes."""
    found, states = {}, game.start_states(1)
    while len(states := np.unique(states[~game.is_over(states)], axis=0)):
        found |= dict(zip(map(bytes, game.observations(states)), states, strict=True))
        rows, actions = np.nonzero(game.legal_masks(states))
        states = game.step(states[rows], actions)
    return np.stack(list(found.values()))


class Table(torch.nn.Module):
    """A number for each position and move."""

    def __init__(self, game, heads, settings):
        super().__init__()
        planes = torch.from_numpy(game.observations(all_states(game))).flatten(1).long()
        self.weights = torch.randint(2**40, planes.shape[1:], generator=torch.Generator().manual_seed(0))
        self.keys = (planes * self.weights).sum(1).sort().values
        self.values = torch.nn.Parameter(torch.zeros(len(planes), game.action_count))

    def forward(self, planes):
        rows = torch.searchsorted(self.keys, (planes.flatten(1).long() * self.weights).sum(1))
        return {"action_values": self.values[rows.clamp(max=len(self.keys) - 1)]}


def soft_maximum(values):
    return 2 * scipy.special.logsumexp(values / 2)


def soft_mean(values):
    return scipy.special.softmax(values / 2) @ values


@pytest.mark.parametrize(
    ("changes", "value_of", "win"),
    [
        ({"method": "qzero"}, soft_maximum, lambda margin: 5 + 2 * math.log10(1 + margin)),
        ({"method": "qzero", "qzero.entropy_in_backup": False, "reward": "outcome"}, soft_mean, lambda _: 5),
        ({"method": "dqn", "dqn.final_epsilon": 1, "learning.rate": 0.04}, max, lambda _: 1),
    ],
    ids=["qzero", "qzero without entropy", "dqn"],
)
def test_the_backup_converges_to_the_exact_values(tmp_path, changes, value_of, win):
    game = sparring.load_game(SMALL)

    @functools.cache
    def exact(key):
        state = np.frombuffer(key, np.uint8)[None]
        values, mover = [], game.to_move(state)[0]
        for action in np.flatnonzero(game.legal_masks(state)):
            after = game.step(state, [action])
            if game.is_over(after)[0]:
                lead = game.margins(after, mover)[0]
                values.append(np.sign(lead) * win(abs(lead)))
            else:
                values.append(value_of(exact(after.tobytes())) * (1 if game.to_move(after) == mover else -1))
        return np.array(values)

    sparring.register_network("table", Table)
    settings = {"network.kind": "table", "backend": "torch", "starts.kind": "initial", "selfplay.lanes": 256}
    settings |= {"learning.optimizer": "adam", "learning.rate": 0.2, "learning.weight_decay": 0}
    settings |= {"learning.batch_size": 1024, "learning.replay_size": 20_000, "learning.reuse": 20}
    settings["learning.replay_window"] = 0.25
    if changes["method"] == "qzero":
        settings["qzero"] = {"alpha": 2, "final_alpha": 2, "ignition_updates": 10, "min_probability": 0.3}
        settings["qzero.polyak"] = 0.8
    run = train_tiny(tmp_path / "run", SMALL, settings | changes, iterations=15, workers=1)
    states = all_states(game)
    learnt = load_agent(run.agent).network(game)(torch.from_numpy(game.observations(states)))["action_values"]
    wanted = np.concatenate([exact(state.tobytes()) for state in states])
    assert np.ptp(wanted) > 1.9 * win(0)
    assert np.abs(learnt.detach().numpy()[game.legal_masks(states)] - wanted).max() < 0.01 * win(0)


def test_the_soft_value_is_line_13_over_the_legal_moves():
    values, legal = torch.tensor([[1.0, 50.0, 1.2, -0.4]]), torch.tensor([[True, False, True, True]])
    policy = (values[legal] / 0.5).softmax(0)
    assert soft_values(values, legal, 0.5).item() == pytest.approx(
        policy @ (values[legal] - 0.5 * policy.log())
    )


def test_the_shaped_reward_is_the_papers_and_searches_use_it():
    game = sparring.load_game("go:size=5,komi=7.5")
    scale, ended = scale_of(game, "shaped"), game.position("C3 pass pass").state[None]
    worth = (5 + 2 * math.log10(1 + 17.5)) / (5 + 2 * math.log10(1 + 32.5))
    assert rewards(game, ended, [1], scale) == pytest.approx(-worth)
    search = sparring.search.PUCT(
        game, lambda planes, legal: (0.0 * legal, 0.0 * legal[:, 0]), reward="shaped"
    )
    assert search.run(game.position("C3 pass").state[None]).action_values[0, -1] == pytest.approx(worth)


def acting(kind, changes, values, stage, draws=0.0):
    """How often each move is played from the start of Connect 4."""
    game = sparring.load_game("connect4")

    def predict(planes):
        return {"action_values": np.tile(np.array(values, "f"), (len(planes), 1))}

    method = kind(game, build_settings(tiny_settings(changes)), predict)
    method.stage, count = stage, 20_000
    turn = Turn.at(game.start_states(count), np.zeros(count), np.random.default_rng(0))
    return np.bincount(method.act(turn._replace(draws=turn.draws + draws))["action"], minlength=7) / count


def test_each_game_has_an_alpha_between_the_annealed_one_and_the_first():
    changes, values = {"qzero.alpha": 2, "qzero.final_alpha": 0.4}, np.array([0, 0, 0, 1, 0, 0, 0])
    for progress, draw, alpha in ((0, 0.3, 2), (1, 0, 0.4), (1, 0.5, 1.2), (0.5, 0, 1.2)):
        shares = acting(QZero, changes, values, Stage(progress), draw)
        assert shares == pytest.approx(scipy.special.softmax(values / alpha), abs=0.012)


def test_the_floor_and_the_random_symmetry():
    values = [9, 0, 0, 0, 0, 0, 0]
    floored = acting(QZero, {"qzero.min_probability": 0.1, "qzero.random_symmetry": False}, values, Stage())
    assert floored == pytest.approx(np.array([1, *[0.1] * 6]) / 1.6, abs=0.012)
    assert acting(QZero, {}, values, Stage()) == pytest.approx([0.5, 0, 0, 0, 0, 0, 0.5], abs=0.012)


@pytest.mark.parametrize(("progress", "epsilon"), [(0, 1), (0.0625, 0.525), (0.125, 0.05), (0.9, 0.05)])
def test_epsilon_falls_as_in_appendix_c(progress, epsilon):
    assert acting(Dqn, {}, np.arange(7), Stage(progress))[6] == pytest.approx(1 - epsilon * 6 / 7, abs=0.012)


def test_ignition_learns_the_result_and_then_the_backup():
    game = sparring.load_game("connect4")
    method = QZero(game, build_settings(tiny_settings({"qzero.ignition_updates": 3})), None)
    steps = {"reward": np.array([0, 0, 1.0]), "same_mover": np.array([False, True, False])}
    targets = method.targets(steps | {"last": np.array([False, False, True])})
    batch = {name: torch.from_numpy(column) for name, column in targets.items()}
    batch |= {"next_action_values": torch.full((3, 7), 2.0), "next_legal": torch.eye(7, dtype=bool)[:3]}
    method.stage = Stage(updates=2)
    assert method.wanted(batch).tolist() == [-5, 5, 5]
    method.stage = Stage(updates=3)
    assert method.wanted(batch).tolist() == pytest.approx([-2, 2, 5])


@pytest.mark.parametrize(("rate", "warns"), [(1e-12, True), (0.006, False)])
def test_outputs_that_stay_at_one_value_are_reported_once(tmp_path, caplog, rate, warns):
    train_tiny(
        tmp_path / "run", changes={"learning.rate": rate, "learning.reuse": 50}, method="qzero", iterations=5
    )
    assert caplog.text.count("collapsed") == warns


@pytest.mark.parametrize(("rate", "learns"), [(1e-12, False), (0.012, True)])
def test_history_score_gain_rises_only_by_learning_and_the_pool_is_bounded(
    tmp_path, monkeypatch, rate, learns
):
    """A network that stands still wins half of its games against each of its five earlier selves."""
    monkeypatch.setattr("sparring.training._monitoring.history.QUEUE", 300)
    changes = {"history": {"every": 2, "size": 3}, "selfplay.lanes": 256, "learning.rate": rate}
    changes |= {"learning.replay_size": 5000, "learning.reuse": 1}
    run = train_tiny(tmp_path / "run", changes=changes, method="qzero", iterations=12)
    gains = [line["history_score_gain"] for line in metrics(run.folder) if line["iteration"] % 2 == 0]
    beyond_half = max(gain - count / 2 for count, gain in enumerate(gains))
    assert gains[0] == 0 and 2 < gains[-1] <= 5 and (beyond_half > 0.25) == learns
    assert sorted(file.stem for file in (run.folder / "history").iterdir()) == ["000008", "000010", "000012"]
