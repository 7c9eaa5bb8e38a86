import polars as pl
import pytest
from scipy import stats

from mcs_hybrid.experiment.stats import estimate, percent_of, subtract


def runs(*days):
    rows = [(d, r, float(v)) for d, values in enumerate(days) for r, v in enumerate(values)]
    return pl.DataFrame(rows, ["day", "repeat", "value"], orient="row")


def half_width(values):
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    return (high - low) / 2


def test_a_day_is_one_observation_however_often_it_is_repeated():
    expected = (pytest.approx(4), pytest.approx(half_width([1, 3, 8])))
    assert estimate(runs([1], [3], [8])) == expected
    assert estimate(runs([1] * 50, [3] * 50, [8] * 50)) == expected


def test_with_one_day_each_run_is_an_observation_and_one_run_has_no_interval():
    assert estimate(runs([1, 3, 8]))[1] == pytest.approx(half_width([1, 3, 8]))
    assert estimate(runs([5])) == (5, None)
    assert estimate(runs([5]).clear()) is None


def test_pairing_removes_what_days_have_in_common_and_skips_unmatched_runs():
    assert estimate(subtract(runs([12], [52], [92], [999]), runs([10], [50], [90]))) == (2, 0)


def test_a_share_is_the_ratio_of_the_means():
    share, interval = estimate(percent_of(runs([1], [90]), runs([10], [90])))
    assert share == pytest.approx(91)
    assert interval == pytest.approx(100 * half_width([1 - 9.1, 90 - 81.9]) / 50)
    assert estimate(percent_of(runs([0], [0]), runs([0], [0]))) is None
