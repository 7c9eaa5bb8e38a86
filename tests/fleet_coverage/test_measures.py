"""`coverage(measure=)` on a few synthetic streets and cells, where the right answer is known."""

import json
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid import InputError, coverage, read_traces
from mcs_hybrid.fleet_coverage import fleet_days, measured_passes
from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.validity import QUALITIES, SCHEMA
from mcs_hybrid.report.coverage.measure_text import vehicle_table
from mcs_hybrid.report.coverage.text import coverage_text
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.times import to_micros
from tests.fleet_coverage.test_coverage import (
    DISTRICTS,
    MIDNIGHT,
    NOON,
    STREETS,
    column,
    drive,
    run,
)
from tests.report.browser import on_viewer, open_report, style_counts
from tests.report.test_maps import settle
from tests.streets.shapes import degrees

# Cells of 200 m in one row, whose edges are at 0, 200, 400 m and so on along High Street.
ON_CELLS = {"streets": None, "box": Box(*degrees([(0, -100), (2000, 100)]).ravel())}


def measuring(eastings, values, *args, **keywords):
    """A drive with a pm25 column. One number is varied a little, so that no value is stuck."""
    fixes = drive(eastings, *args, **keywords)
    if np.isscalar(values):
        values = values + np.arange(len(fixes)) % 2 * 1e-9
    return fixes.with_columns(pm25=pl.Series(values, dtype=pl.Float64))


def measure(*drives, **flags):
    return run(*drives, **{"measure": "pm25"} | flags)


def measured_cells(result):
    return result.cells.filter(pl.col("pm25_passes") > 0).sort("lon")


def test_a_vehicle_that_stood_for_an_hour_counts_once():
    there = range(50, 2000, 100)
    result = measure(
        measuring([50, 150, *[250] * 360, 350], 90),
        measuring(there, [1, 3] * 5 + [7] * 10, user="b"),
        measuring(there, 4, NOON + timedelta(1), user="b"),
    )
    assert result.streets.select("pm25", "pm25_passes", "pm25_days", "pm25_low").rows() == [
        (4, 3, 2, None),
        (5.5, 2, 2, None),
        (None, 0, 0, None),
    ]


def test_a_return_is_another_pass_even_if_nothing_was_measured_elsewhere():
    out = [850, 950, 1050, 1150, 1250]
    result = measure(measuring(out + out[::-1], [1, 1, *[None] * 6, 5, 5]))
    assert (column(result, "pm25"), column(result, "pm25_passes")) == ([3, None, None], [2, 0, 0])


@pytest.mark.parametrize("flags", [{}, ON_CELLS], ids=["streets", "cells"])
def test_gps_noise_at_an_edge_makes_one_pass_on_each_side(flags):
    eastings = 1000 + np.random.default_rng(0).normal(0, 8, 1000)
    result = measure(measuring(eastings, 5, MIDNIGHT - timedelta(hours=1)), **flags)
    assert result._places["pm25_passes"].max() == 1


def test_a_long_silence_ends_a_pass_and_a_short_one_does_not():
    starts = [MIDNIGHT + timedelta(minutes=minutes) for minutes in (-25, 25, 120, 3000)]
    result = measure(*(measuring([100] * 3, [1, 2, 3], start) for start in starts), **ON_CELLS)
    assert measured_cells(result).select("pm25_passes", "pm25_days").rows() == [(3, 3)]


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.sampled_from([30, 100, 170, 230, 290, 500]), st.none() | st.integers(0, 9)),
        min_size=2,
        max_size=19,
    ),
    st.integers(0, 19),
)
def test_passes_of_cells_match_a_reference_wherever_midnight_falls(steps, before_midnight):
    expected = {}
    for cell in range(3):
        passes = [[]]
        for x, value in steps:
            if not 200 * cell - 50 <= x <= 200 * cell + 250:
                passes.append([])
            elif x // 200 == cell and value is not None:
                passes[-1].append(value)
        if means := [np.mean(each) for each in passes if each]:
            expected[cell] = pytest.approx((np.median(means), len(means)), rel=1e-5)
    start = MIDNIGHT - timedelta(seconds=30 * before_midnight)
    # The other vehicle keeps the column from being empty, and is outside the box.
    other = measuring([-900, -900], 1, start, user="other")
    result = measure(measuring(*zip(*steps, strict=True), start, every=30), other, **ON_CELLS)
    assert measured_cells(result).select("pm25", "pm25_passes").rows() == list(expected.values())


def test_a_measurement_between_fixes_is_on_the_path_and_one_in_a_gap_is_nowhere():
    fixes = pl.concat([drive([100, 900], every=80), drive([900, 950], NOON + timedelta(hours=1))])
    seconds = {-5: 1.0, 40: 2.0, 1000: 3.0, 9000: 4.0}
    rows = [("a", to_micros(NOON) + 10**6 * key, "pm25", value) for key, value in seconds.items()]
    table = pl.DataFrame(rows, SCHEMA, orient="row")
    traces = replace(read_traces(fixes, tz="UTC"), measurements=table)
    result = coverage(traces, measure="pm25", **ON_CELLS)
    assert measured_cells(result).select("lon", "pm25").rows() == [
        pytest.approx((degrees([(500, 0)])[0, 0], 2), abs=1e-5)
    ]
    assert result.measurements.select("valid", "unplaced").rows() == [(4, 3)]


def test_invalid_values_are_counted_and_never_used():
    # Neither day has enough of the stuck run to show that it is stuck.
    stuck = measuring([100] * 16, [50] * 16, MIDNIGHT - timedelta(minutes=40), user="b", every=300)
    faulty = measuring(range(100, 700, 100), [2, None, -9999, 1001, 4, None])
    result = measure(faulty, stuck, measure="pm25:0..1000", max_gap="10m")
    assert result.measurements.rows() == [
        ("a", "pm25", 2, 2, 2, 0, 0),
        ("b", "pm25", 0, 0, 0, 16, 0),
    ]
    assert column(result, "pm25") == [3, None, None]
    text = " ".join(coverage_text(result).split())
    assert "Values used: 2 of 22. Left out: 2 blank, 2 out of range, 16 stuck." in text
    assert "b 0 0 0 16 0 a 2 2 2 0 0" in text
    one_day = measure(faulty, stuck, days="2024-03-02", max_gap="10m")
    assert one_day.measurements["stuck"].to_list() == [0, 8]
    assert "No street got an estimate of pm25." in coverage_text(one_day)


def test_streets_outside_the_box_get_nothing():
    box = Box(*degrees([(0, -100), (900, 100)]).ravel())
    result = measure(measuring(range(50, 2000, 100), 4), box=box)
    assert column(result, "pm25") == [4]
    assert result.measurements["unplaced"].to_list() == [10]


def test_a_missing_column_and_a_taken_name_are_refused():
    fixes = measuring([100, 200], 4).with_columns(ozone=3.5)
    with pytest.raises(InputError, match=r"no column for no2.* are 'pm25', 'ozone'.*no2=HEADING"):
        measure(fixes, measure=["pm25", "no2"])
    for names in (["Days=pm25"], ["pm25", "pm25_low=ozone"]):
        with pytest.raises(InputError, match="the result has a column of that name"):
            measure(fixes, measure=names)


def test_the_town_s_estimates_follow_its_field_however_the_work_is_split(monkeypatch):
    town = synthetic_town(vehicles=12, days=2)
    traces, streets = town.measured_traces(), town.streets
    result = coverage(traces, streets=streets, measure="pm25", paths=False)
    often = result.streets["pm25_passes"].to_numpy() >= 10
    lon, lat = shapely.get_coordinates(shapely.centroid(result._shapes[often])).T
    truth = town.pollution().median(lat, lon)
    assert often.sum() > 100
    assert np.corrcoef(truth, result.streets["pm25"].filter(often))[0, 1] > 0.9
    monkeypatch.setattr(fleet_days, "BATCH_FIXES", 2000)
    monkeypatch.setattr(measured_passes, "_PASSES_IN_MEMORY", 1000)
    split = coverage(traces, streets=streets, measure="pm25", paths=False)
    assert split.streets.equals(result.streets)


def test_the_folder_has_the_estimates_and_the_map_opens_on_them(tmp_path, browser_page):
    drives = [measuring([100, 300], day, NOON + timedelta(day), user="<i>") for day in range(7)]
    fixes = pl.concat(drives).with_columns(pl.lit(-9999).alias("O3 (ppb)"))
    streets = STREETS.with_columns(pm25=pl.lit("own"))
    measure(fixes, measure=["pm25", "o3"], streets=streets, districts=DISTRICTS, out=tmp_path)
    features = json.loads((tmp_path / "streets.geojson").read_text())["features"]
    west, east, _ = (feature["properties"] for feature in features)
    expected = {"pm25": 3, "pm25_passes": 7, "pm25_days": 7, "source_pm25": "own"}
    assert expected.items() <= west.items()
    assert west["pm25_low"] < 1 < 5 < west["pm25_high"]
    assert (east["pm25"], east["pm25_passes"]) == (None, 0)
    saved = json.loads((tmp_path / "settings.json").read_text())
    assert [(each["unit"], each["places"]) for each in saved["measures"]] == [(None, 1), ("ppb", 0)]
    assert [each["out_of_range"] for each in saved["measurements"]] == [0, 14]
    page = browser_page
    open_report(page, tmp_path / "report.html")
    assert page.inner_text(".legend-title") == "pm25"
    assert sorted(style_counts(page).values()) == [1, 2]
    assert page.get_by_role("rowheader", name="<i>").count() == 2
    page.select_option("select", "Estimate of o3")
    assert page.inner_text(".legend-title") == "o3 (ppb)"
    assert style_counts(page) == {"none": 3}


def test_the_map_opens_on_the_passes_and_zooms_out_to_a_far_trip(tmp_path, browser_page):
    near = [x for a, b in pairwise([100, 900] * 80) for x in (a, (a + b) / 2)]
    far = measuring([20_000, 20_010], 9, user="far")
    measure(measuring(near, 4, every=30), far, streets=None, out=tmp_path)
    page = browser_page
    open_report(page, tmp_path / "report.html")
    lon, lat = degrees([(20_000, 0)])[0]
    shows = "({ map }, place) => map.getBounds().contains(place)"
    assert not on_viewer(page, shows, [lat, lon])
    zoom_out = "({ map }) => { map.setZoom(0); }"
    settle(page, "moveend", lambda: on_viewer(page, zoom_out))
    assert on_viewer(page, shows, [lat, lon])


def test_a_published_salt_lake_file_is_mapped_with_its_units(real_data):
    file = real_data / "salt-lake-air" / "BUS03_2023_01.csv.gz"
    heading = "ES642_PM2.5_Concentration_ug/m3"
    result = coverage(file, measure=f"pm25={heading}")
    values = pl.read_csv(file, columns=[heading])[heading]
    assert result.measurements.select(pl.sum_horizontal(QUALITIES)).item() == len(values)
    assert values.min() <= result.cells["pm25"].min() < result.cells["pm25"].max() <= values.max()
    # The bus stood for most of its values, and each stay is one pass.
    assert result.cells["pm25_passes"].sum() < len(values) / 3
    assert " ug/m3." in " ".join(coverage_text(result).split())


def test_vehicles_that_drove_only_on_other_days_are_not_counted():
    later = measuring([100, 200], 4, NOON + timedelta(1), user="later")
    result = measure(measuring([100, 200], 4), later, days=str(NOON.date()))
    assert result.settings["vehicles"] == 1
    _, rows = vehicle_table(result, *result._measures, only_faulty=False)
    assert [row[0] for row in rows] == ["a"]
