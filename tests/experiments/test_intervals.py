from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from sparring.experiments._intervals import difference, first_reaching, mean_of
from sparring.experiments._standings import _standing
from sparring.experiments._tables import standings_table


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (3, 9)])
def test_intervals_are_scipys(sizes):
    rng = np.random.default_rng(0)
    first, second = (rng.normal(0, spread, size) for spread, size in zip((1, 3), sizes, strict=True))
    assert mean_of(first).interval == pytest.approx(tuple(stats.ttest_1samp(first, 0).confidence_interval()))
    welch = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert difference([first], [second]).interval == pytest.approx(tuple(welch))


def test_a_mean_over_games_covers_the_truth_19_times_in_20():
    rng = np.random.default_rng(0)
    intervals = [mean_of(rng.normal(0.2, 0.05, 3), rng.normal(0.8, 0.1, 3)).interval for _ in range(2000)]
    assert np.mean([low < 0.5 < high for low, high in intervals]) == pytest.approx(0.95, abs=0.02)


def test_the_interval_of_a_share_stays_within_0_and_1():
    runs = [
        SimpleNamespace(area=score, scores=[score], entry=entry(seed)) for seed, score in enumerate((0.2, 1))
    ]
    standing = _standing("connect4", "variant", [runs], [runs])
    assert mean_of([0.2, 1]).interval[1] > 5 and standing.final.interval == standing.area.interval == (0, 1)
    assert standings_table([standing], level=0.5)[1][2] == "60.0 (0.0 to 100.0)"  # and not 60 ± 50


def entry(seed):
    return SimpleNamespace(game=SimpleNamespace(player_count=2), folders=[SimpleNamespace(path=seed)])


def test_one_seed_has_no_interval():
    assert mean_of([0.4]).interval is None


@pytest.mark.parametrize(("level", "cost"), [(0.1, None), (0.5, 1.75), (0.7, 3.8), (0.9, None)])
def test_the_cost_of_a_level_on_a_curve_worked_by_hand(level, cost):
    assert first_reaching(level, [1, 2, 3, 4], [0.2, 0.6, 0.3, 0.8]) == pytest.approx(cost)
