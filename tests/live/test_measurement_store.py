"""The stored measurements don't depend on their order, their repeats or their batches."""

import math
import sqlite3
from contextlib import closing
from unittest.mock import patch

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import service_export
from mcs_hybrid import Campaign
from mcs_hybrid.live import data, database, schema
from mcs_hybrid.live.measurement_store import load_for_stints, save_measurements
from mcs_hybrid.live.settings import save_settings
from mcs_hybrid.measurements import validity
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.times import SECOND

MEASURES = Measure("pm25", 0, 10), Measure("no2")
ROW = st.tuples(
    st.sampled_from(["a", "7", "007"]),
    st.integers(0, 1),
    st.sampled_from(["pm25", "no2"]),
    st.sampled_from([None, -9999.0, -1.0, 2.0, 3.0, 11.0, math.inf]),
)


@given(st.lists(st.lists(ROW, max_size=12), max_size=3))
def test_the_store_keeps_the_value_that_judging_prefers(batches):
    with closing(sqlite3.connect(":memory:")) as db, patch.object(database, "_ROWS_AT_ONCE", 3):
        schema.create_tables(db)
        save_settings(db, measures=[vars(each) for each in MEASURES])
        new = sum(save_measurements(db, batch) for batch in batches)
        stored = load_for_stints(db, [(user, 0, 1) for user in ("a", "7", "007")])
    sent = pl.DataFrame([row for batch in batches for row in batch], validity.SCHEMA, orient="row")
    expected = validity.judge(sent, MEASURES).drop("quality")
    assert new == len(expected) and stored.sort("user", "measure", "time").equals(expected)


def test_equal_values_at_the_ends_of_two_stints_are_not_one_stuck_run():
    minute = 60 * SECOND
    values = [7.0] * 6 + [8.0, 9.0] * 4 + [7.0] * 6
    with closing(sqlite3.connect(":memory:")) as db:
        schema.create_tables(db)
        save_settings(db, measures=[vars(each) for each in MEASURES])
        save_measurements(db, [("a", n * minute, "pm25", v) for n, v in enumerate(values)])
        loaded = load_for_stints(db, [("a", 0, 5 * minute), ("a", 14 * minute, 19 * minute)])
    assert set(validity.judge(loaded, MEASURES)["quality"]) == {validity.VALID}


def test_an_export_judges_each_value_about_once_and_in_small_batches(tmp_path, monkeypatch):
    """One vehicle's stints follow each other, so each has the others within an hour of it."""
    count, sizes = service_export.fill_campaign(tmp_path / "c.db", 1), []
    whole, judge = Campaign(tmp_path / "c.db").data(), validity.judge

    def counting(table, *arguments, **options):
        sizes.append(len(table))
        return judge(table, *arguments, **options)

    monkeypatch.setattr(validity, "judge", counting)
    monkeypatch.setattr(data, "_BATCH_ROWS", 3000)
    assert Campaign(tmp_path / "c.db").data().equals(whole) and len(whole) > count / 2
    assert count <= sum(sizes) < 1.1 * count and max(sizes) < 4000
