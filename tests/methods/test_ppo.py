import math

import numpy as np
import pytest
import torch

import sparring
from sparring.methods._ppo import Ppo
from sparring.settings import Settings

METHOD = Ppo(sparring.load_game("connect4"), Settings(), None)


def test_advantages_are_the_discounted_sum_of_td_errors():
    values, same_mover, trace = (
        np.array([0.1, -0.3, 0.2, 0.6]),
        np.array([False, True, False, False]),
        math.exp(-1 / 8),
    )
    steps = {"reward": np.array([0, 0, 0, 1.0]), "estimate": values, "same_mover": same_mover}
    targets = METHOD.targets(steps | {"last": np.arange(4) == 3, "log_chance": values})
    signs = np.array([1, -1, -1, 1])  # into the first player's view
    errors = np.append(signs[1:] * values[1:], 1) - signs * values
    expected = [signs[t] * errors[t:] @ trace ** np.arange(4 - t) for t in range(4)]
    assert targets["advantage"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("ratio", "advantage", "moves"),
    [(1.1, 1, True), (1.3, 1, False), (1.3, -1, True), (0.7, -1, False), (0.7, 1, True)],
)
def test_clipping_stops_only_the_steps_that_go_further_out(ratio, advantage, moves):
    logits = torch.zeros(1, 7, requires_grad=True)
    batch = {"planes": None, "legal": torch.ones(1, 7, dtype=bool), "action": torch.tensor([3])}
    batch |= {"log_chance": torch.tensor([1 / 7 / ratio]).log(), "advantage": torch.tensor([advantage])}
    losses = METHOD.loss(
        lambda _: {"policy": logits, "value": torch.zeros(1)}, batch | {"return": torch.zeros(1)}
    )
    losses["loss"].backward()
    assert logits.grad[0, 3].item() == pytest.approx(-advantage * ratio * 6 / 7 * moves, abs=1e-6)
