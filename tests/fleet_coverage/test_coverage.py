"""`coverage` on a few synthetic streets, where the right answer is known."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import shapely

from mcs_hybrid import InputError, coverage, write_report
from mcs_hybrid.fleet_coverage import fleet_days, path_store
from tests.report.browser import open_report, style_counts
from tests.streets.shapes import degrees

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
MIDNIGHT = datetime(2024, 3, 2, tzinfo=UTC)
LINES = {
    "west": [(0, 0), (1000, 0)],
    "east": [(1000, 0), (2000, 0)],
    "north": [(1000, 0), (1000, 500)],
}
STREETS = pl.DataFrame(
    {
        "id": list(LINES),
        "name": ["High Street", "High Street", "<b>Hill</b> Lane"],
        "highway": ["primary", "primary_link", "residential"],
        "days": ["Mon", "Tue", "Wed"],
        "geometry": [shapely.LineString(degrees(line)).wkt for line in LINES.values()],
    }
)
DISTRICTS = pl.DataFrame(
    {
        "name": ["=Left", "Right"],
        "geometry": [
            shapely.box(*degrees([(west, -100), (east, 700)]).ravel()).wkt
            for west, east in ((-100, 500), (500, 2100))
        ],
    }
)


def drive(eastings, start=NOON, user="a", every=10):
    """The fixes of a vehicle at these metres along High Street."""
    lon, lat = degrees([(x, 0) for x in eastings]).T
    times = [start + timedelta(seconds=every * step) for step in range(len(lon))]
    return pl.DataFrame({"user": user, "time": times, "lat": lat, "lon": lon})


def run(*drives, **flags):
    return coverage(pl.concat(drives), **{"streets": STREETS, "tz": "UTC"} | flags)


def column(result, name):
    return result.streets[name].to_list()


WHOLE = range(0, 2001, 100)


def test_passes_vehicles_and_days_are_counted_for_each_street():
    tomorrow = NOON + timedelta(1)
    result = run(drive(WHOLE), drive(WHOLE, user="b"), drive(range(0, 501, 100), tomorrow))
    assert result.streets.select("id", "driven", "passes", "vehicles", "days").rows() == [
        ("west", 1, 3, 2, 2),
        ("east", 1, 2, 2, 1),
        ("north", 0, 0, 0, 0),
    ]
    expected = {"km": 2.5, "covered": 0.8, "covered_km": 2, "daily": 0.5, "daily_km": 1.25}
    assert result.totals == pytest.approx(expected, abs=0.01)
    assert result.classes.select("class", "covered").rows() == [("primary", 1), ("residential", 0)]
    assert result.never_driven.rows() == [("<b>Hill</b> Lane", 0.5, 0.5)]
    assert column(result, "source_days") == ["Mon", "Tue", "Wed"]


def test_a_stop_or_a_gap_does_not_split_a_pass():
    stopping = drive([0, 100, 200, *[300] * 30, 400, 500])
    after_a_gap = drive([500, 600, 700, 800], NOON + timedelta(hours=1))
    result = run(stopping, after_a_gap)
    assert column(result, "passes") == [1, 0, 0]
    assert column(result, "driven") == pytest.approx([0.8, 0, 0], abs=0.01)
    assert result.paths().collect()["part"].unique().to_list() == [0, 1]


def test_driving_back_or_starting_again_is_another_pass():
    out = range(100, 901, 100)
    assert column(run(drive([*out, *out[-2::-1]])), "passes") == [2, 0, 0]
    assert column(run(drive(out), drive(out, NOON + timedelta(hours=1))), "passes") == [2, 0, 0]


def test_entering_a_street_by_a_few_metres_is_not_a_pass():
    result = run(drive(range(18, 1019, 100)))
    assert result.paths().collect()["street"][-1] == "east"
    assert column(result, "passes") == [1, 0, 0]
    assert column(result, "driven")[1] == 0


@pytest.mark.parametrize("seconds", [5, 45, 100, 101, 195])
def test_midnight_splits_neither_a_pass_nor_a_path(seconds):
    by_day = run(drive(WHOLE)).paths().collect()
    result = run(drive(WHOLE, MIDNIGHT - timedelta(seconds=seconds)))
    assert column(result, "passes") == column(result, "days") == [1, 1, 0]
    assert column(result, "driven") == [1, 1, 0]
    assert result.paths().collect().drop("time").equals(by_day.drop("time"))


def test_parking_overnight_does_not_split_a_pass():
    result = run(drive([0, 100, 200, 300]), drive([300, 400, 500], NOON + timedelta(2)))
    assert column(result, "passes") == [1, 0, 0]


def test_the_sizes_of_batches_change_nothing(monkeypatch):
    drives = [drive(WHOLE[n:], MIDNIGHT - timedelta(seconds=50), f"v{n}") for n in range(5)]
    drives.append(drive(WHOLE, NOON - timedelta(3), "z"))
    whole = run(*drives)
    paths = whole.paths().collect()
    monkeypatch.setattr(fleet_days, "BATCH_FIXES", 30)
    monkeypatch.setattr(path_store, "_FRAME_ROWS", 7)
    batched = run(*drives)
    assert batched.streets.equals(whole.streets)
    assert batched.paths().collect().equals(paths)
    assert paths.equals(paths.sort("user", "time", maintain_order=True))
    assert paths["part"].unique().to_list() == list(range(6))
    query = batched.paths().filter(pl.col("user") == "v1").select("lon").head(9)
    assert query.collect().equals(paths.filter(user="v1").select("lon").head(9))
    assert batched.paths().head(9).collect().equals(paths.head(9))


def test_a_street_is_shared_between_the_districts_that_it_crosses():
    table = run(drive(range(0, 1001, 100)), districts=DISTRICTS).districts
    assert table["km"].to_list() == pytest.approx([0.5, 2], abs=0.01)
    assert table["covered"].to_list() == pytest.approx([1, 0.25], abs=0.01)


def test_days_and_box_limit_what_is_counted():
    drives = drive(WHOLE), drive(WHOLE, NOON + timedelta(1))
    box = degrees([(-100, -100), (900, 100)]).ravel()
    result = run(*drives, days="2024-03-02", box=box)
    assert result.streets.select("id", "passes").rows() == [("west", 1)]
    with pytest.raises(InputError, match="no fix on --days 2020-01-01"):
        run(*drives, days="2020-01-01")


def test_driving_off_the_network_is_measured_and_has_no_street():
    result = run(drive(range(0, 4001, 100)))
    assert result.accuracy["off_network"] == pytest.approx(0.5, abs=0.03)
    assert "off the network" in result.cautions[-1]
    assert result.paths().collect()["street"][-1] is None


def test_the_hidden_fix_check_is_reported_or_said_to_be_impossible():
    result = run(*(drive(WHOLE, user=f"v{n}") for n in range(6)))
    assert (result.accuracy["hidden_fixes"], result.accuracy["passed"]) == (60, 1)
    assert result.cautions == []
    lone = run(drive([100]))
    assert lone.totals["covered"] == 0
    assert "can't be made" in lone.cautions[0]


def test_poor_matching_gets_a_caution():
    zigzag = pl.col("lat") + pl.int_range(pl.len()) % 2 * 0.0005
    result = run(*(drive(WHOLE, user=f"v{n}").with_columns(zigzag) for n in range(6)))
    assert "The matching is poor" in result.cautions[0]


def test_a_network_that_is_far_larger_than_the_fleets_area_gets_a_caution():
    far = shapely.LineString(degrees([(2000, 0), (90_000, 0)])).wkt
    streets = pl.concat([STREETS, pl.DataFrame({"id": "far", "geometry": far})], how="diagonal")
    assert "give --box" in run(drive(WHOLE), streets=streets).cautions[-1]


def test_streets_must_overlap_the_fixes_of_some_day():
    far = drive(range(90_000, 95_000, 100))
    with pytest.raises(InputError, match="don't overlap"):
        run(far)
    assert column(run(far, drive(WHOLE, NOON + timedelta(1))), "passes") == [1, 1, 0]


def test_without_streets_cells_are_counted():
    drives = drive([50, 950]), drive([50, 450], NOON + timedelta(1), "b")
    box = degrees([(0, -50), (1990, 140)]).ravel()
    drives = [
        fixes.with_columns(pl.col("time") + pl.duration(minutes=pl.int_range(2)))
        for fixes in drives
    ]
    result = run(*drives, streets=None, cell=100, box=box, districts=DISTRICTS)
    assert result.cells.sort("lon")["vehicles"].to_list() == [2] * 5 + [1] * 5
    assert result.totals == {
        "cells": 40,
        "covered": 0.25,
        "covered_cells": 10,
        "daily": 0.1875,
        "daily_cells": 7.5,
    }
    assert result.districts["covered"].to_list() == pytest.approx([5 / 9.5, 5 / 28.3], abs=0.01)
    with pytest.raises(InputError, match="only with streets"):
        result.paths()
    with pytest.raises(InputError, match="Leave out --cell"):
        run(*drives, cell=100)


def test_the_folder_is_the_same_from_out_and_from_write_report(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    result = run(drive(WHOLE), districts=DISTRICTS, out=first)
    write_report(result, out=second)
    files = json.loads((first / "settings.json").read_bytes())["files"]
    assert sorted(files) == sorted(file.name for file in first.iterdir())
    assert all((first / name).read_bytes() == (second / name).read_bytes() for name in files)
    paths = pl.read_parquet(first / "paths.parquet")
    assert paths.columns == ["user", "time", "lat", "lon", "street", "part"]
    assert paths.equals(result.paths().collect())
    features = json.loads((first / "streets.geojson").read_bytes())["features"]
    assert [feature["properties"] for feature in features] == result.streets.to_dicts()
    assert (first / "districts.csv").read_text().splitlines()[1].startswith("'=Left,")

    run(drive(WHOLE), streets=None, out=first)
    names = {file.name for file in first.iterdir()}
    assert names == {"settings.json", "cells.geojson", "report.html"}


def test_no_other_file_is_overwritten_and_an_interrupt_leaves_nothing(tmp_path, monkeypatch):
    (tmp_path / "streets.geojson").write_text("mine")
    with pytest.raises(InputError, match="isn't from an earlier coverage"):
        run(drive(WHOLE), out=tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("mcs_hybrid.report.coverage.page.write_coverage_page", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(drive(WHOLE), out=tmp_path / "new")
    assert [file.name for file in tmp_path.iterdir()] == ["streets.geojson"]


def test_progress_counts_the_fixes():
    calls = []
    run(drive(WHOLE), drive(WHOLE, NOON + timedelta(1)), progress=lambda *call: calls.append(call))
    assert calls[-2:] == [(21, 42), (42, 42)]


def test_the_report_draws_the_streets_and_shows_names_as_text(tmp_path, browser_page):
    run(drive(WHOLE), districts=DISTRICTS, out=tmp_path)
    open_report(browser_page, tmp_path / "report.html")
    assert style_counts(browser_page) == {0: 1, 1: 2}
    assert "<b>Hill</b> Lane" in browser_page.inner_text("main")


@pytest.mark.parametrize("seconds", [1, 60])
def test_a_real_drive_agrees_with_its_true_route(real_data, seconds):
    folder = sorted((real_data / "true-routes").iterdir())[1]
    fixes = pl.read_csv(folder / "fixes.csv.gz")
    fixes = fixes.filter(
        (pl.int_range(pl.len()) % seconds == 0) | (pl.col("time") == pl.max("time"))
    )
    streets = coverage(fixes, streets=folder / "streets.geojson.gz").streets
    truth = pl.read_csv(folder / "truth.csv", schema_overrides={"id": pl.String})
    both = streets.join(truth, on="id", how="left", suffix="_true").fill_null(0)
    agreed = np.minimum(both["driven"], both["driven_true"]).sum()
    assert agreed > 0.9 * max(both["driven"].sum(), both["driven_true"].sum())
