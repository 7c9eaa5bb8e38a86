"""Estimates and their intervals."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats

from mcs_hybrid.measurements.estimate import MIN_DAYS, MIN_PASSES, estimates

SCHEMA = {"street": pl.String, "day": pl.Date, "mean": pl.Float64}


def table(rows):
    rows = [(street, date(2024, 1, 1) + timedelta(int(day)), mean) for street, day, mean in rows]
    return pl.DataFrame(rows, schema=SCHEMA, orient="row")


def reference(days, means):
    """The interval of one group, by leaving out each unit in turn."""
    units = np.array(days if len(set(days)) >= MIN_DAYS else range(len(days)))
    below = (1 - np.sign(np.array(means) - np.median(means))) / 2
    shares = [below[units != unit].mean() for unit in set(units)]
    variance = max(np.var(shares) * (len(shares) - 1), 0.25 / (len(means) - 1))
    sizes = np.unique_counts(units).counts
    margin = stats.t.ppf(0.975, max(1, sizes.sum() ** 2 / (sizes**2).sum() - 1)) * variance**0.5
    return np.quantile(means, np.clip([0.5 - margin, 0.5 + margin], 0, 1))


def test_groups_keep_their_order_and_may_be_null():
    passes = table([("b", 0, 1), (None, 0, 5), ("b", 1, 100), ("a", 0, 7), ("b", 1, 2)])
    result = estimates(passes.with_columns(group=pl.lit(None, pl.Int8)), ["street", "group"])
    assert result.columns == ["street", "group", "estimate", "low", "high", "passes", "days"]
    assert result.rows() == [
        ("b", None, 2, None, None, 3, 2),
        (None, None, 5, None, None, 1, 1),
        ("a", None, 7, None, None, 1, 1),
    ]


def test_no_passes_give_no_rows():
    some = estimates(table([("a", 0, 1)]), ["street"])
    assert_frame_equal(estimates(table([]), ["street"]), some.clear())


def test_means_that_overflowed_give_finite_results():
    means = [np.inf] * 4 + [-np.inf] * 2 + [np.nan]
    result = estimates(table([("a", 0, mean) for mean in means]), [])
    assert result.row(0) == (1e300, -1e300, 1e300, 6, 1)


def test_the_smallest_interval_spans_all_the_passes():
    rows = [("a", 0, value) for value in range(MIN_PASSES)]
    assert estimates(table(rows), []).row(0)[1:3] == (0, MIN_PASSES - 1)
    assert estimates(table(rows[1:]), []).row(0)[1:3] == (None, None)


def test_more_passes_on_the_same_days_do_not_hide_how_much_days_differ():
    rows = [("a", day, 10 * day + nth / 100) for day in range(MIN_DAYS) for nth in range(100)]
    _, low, high, *_ = estimates(table(rows), []).row(0)
    assert low < 1
    assert high > 10 * (MIN_DAYS - 1)


@given(
    st.lists(
        st.tuples(st.sampled_from("ab"), st.integers(0, 9), st.integers(0, 30)),
        min_size=12,
        max_size=80,
    ),
    st.randoms(),
)
def test_a_group_matches_the_reference_in_any_order_and_company(rows, random):
    result = estimates(table(rows), ["street"])
    random.shuffle(rows)
    for row in result.rows():
        own = [each for each in rows if each[0] == row[0]]
        assert estimates(table(own), ["street"]).rows() == [row]
        if len(own) >= MIN_PASSES:
            _, days, means = zip(*own, strict=True)
            assert row[2:4] == pytest.approx(reference(days, means))


@pytest.mark.parametrize(("days", "each", "day_sd"), [(1, 6, 0), (2, 20, 0), (6, 1, 1), (9, 9, 2)])
def test_intervals_hold_the_true_median_about_as_often_as_they_claim(days, each, day_sd):
    rng, trials = np.random.default_rng(0), 2000
    means = np.exp(rng.normal(0, day_sd, (trials, days, 1)) + rng.normal(size=(trials, days, each)))
    trial, day, _ = np.indices(means.shape).reshape(3, -1)
    passes = pl.DataFrame({"trial": trial, "day": day, "mean": means.ravel()})
    result = estimates(passes.cast({"day": pl.Date}), ["trial"])
    assert 0.935 < ((result["low"] <= 1) & (result["high"] >= 1)).mean() < 0.985
