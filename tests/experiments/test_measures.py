import pytest
from helpers import train_tiny

from sparring.experiments import value_losses, win_rates
from sparring.experiments._measures import summarise_win_rates


def test_the_window_and_the_area_on_a_case_worked_by_hand():
    rates = summarise_win_rates([1, 2, 4], [0.0, 0.5, 1.0], window=3)
    assert rates.windowed == [0.0, 0.25, 0.75]
    assert (rates.area, rates.mean) == (0 + 0.25 + 0.5 + 0.75, 1.5 / 4)


def test_a_stronger_solver_leaves_less_area(tiny_run):
    weak, strong = (win_rates(tiny_run.folder, multiple, games=30) for multiple in (1, 1000))
    assert weak.iterations == [1, 3] and weak.mean > strong.mean + 0.3


def test_a_silent_value_head_loses_1_in_a_game_without_draws(tmp_path):
    run = train_tiny(tmp_path / "run", "hex:size=3", {"learning.rate": 1e-12}, iterations=1)
    losses = value_losses(run.folder, games=10, search_states=30)
    assert (losses.visited, losses.search) == pytest.approx((1, 1))
