"""What `equip --out` writes."""

import json

import polars as pl
import pytest
import shapely
from pytest import approx

from mcs_hybrid import InputError, equip, write_report
from tests.equip_fleets import PLAIN, WEEK, drive, fleet, four, place
from tests.report.browser import open_report

HOSTILE = "=1+<img src=x onerror=alert(1)></script>"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    evening = drive("short", 0, 10, range(5), hour=20)
    traces = pl.concat([four(), fleet(evening, drive(HOSTILE, 3, 40))])
    result = equip(traces, sensors=2, **PLAIN | WEEK | {"hours": 12})
    return result, write_report(result, out=tmp_path_factory.mktemp("saved") / "choice").parent


def features(folder):
    return json.loads((folder / "coverage.geojson").read_text())["features"]


def test_the_tables_hold_the_choice_and_no_formula(saved):
    vehicles, curve = (pl.read_csv(saved[1] / f"{name}.csv") for name in ("vehicles", "curve"))
    assert vehicles.columns[:3] == ["rank", "user", "gain"]
    assert vehicles["rank", "user"].rows() == [(1, "long"), (2, f"'{HOSTILE}")]
    assert curve.columns == ["sensors", "coverage", "greedy", "busiest", "random", "random_sd"]
    assert curve["coverage"][1] == approx(90 / 150)


def test_each_cell_is_where_it_was_driven_with_its_coverage(saved):
    cells = {shapely.geometry.shape(f["geometry"]): f["properties"] for f in features(saved[1])}

    def at(row, column):
        return next(
            p for cell, p in cells.items() if cell.contains(shapely.Point(place(row, column)[::-1]))
        )

    assert len(cells) == 140
    both = {
        "covered": 0.5,
        "fleet": approx(2 / 3),
        "weight": 1,
        "covered_0000": 1,
        "covered_1200": 0,
    }
    assert at(0, 0) == both
    blind = {"covered": 0, "fleet": 1, "weight": 0.5, "covered_0000": 0, "covered_1200": None}
    assert at(1, 29) == blind
    mean = sum(p["covered"] * p["weight"] for p in cells.values()) / 75
    assert mean == approx(saved[0].coverage["gas"])


def test_tasks_keep_their_ids(tmp_path):
    lat, lon = zip(place(0, 3), place(9, 3), strict=True)
    tasks = pl.DataFrame({"id": ["near", "far"], "lat": lat, "lon": lon, "radius_m": 50})
    write_report(equip(four(), sensors=1, tasks=tasks, **PLAIN), out=tmp_path)
    found = [(f["properties"]["id"], f["properties"]["covered"]) for f in features(tmp_path)]
    assert found == [("near", 1), ("far", 0)]


def test_the_page_needs_no_network_and_keeps_ids_as_text(saved, browser_page):
    open_report(browser_page, saved[1] / "report.html")
    text = browser_page.inner_text("main")
    assert "2 chosen vehicles covered 60.0% on the test days" in text
    assert HOSTILE in text and "not covered" in text and "12:00 to 24:00" in text
    browser_page.set_viewport_size({"width": 360, "height": 700})
    assert browser_page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_folder_is_replaced_only_if_this_command_wrote_it(saved, tmp_path):
    result, folder = saved
    marker = json.loads((folder / "settings.json").read_text())
    assert (marker["format"], marker["format_version"]) == ("mcs-hybrid equip", 1)
    assert marker["chosen"] == result.chosen
    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    write_report(result, out=folder)
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before

    (tmp_path / "vehicles.csv").write_text("mine")
    with pytest.raises(InputError, match=r"vehicles\.csv exists"):
        write_report(result, out=tmp_path)
    (tmp_path / "settings.json").write_text(json.dumps(marker | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        write_report(result, out=tmp_path)
    assert (tmp_path / "vehicles.csv").read_text() == "mine"
