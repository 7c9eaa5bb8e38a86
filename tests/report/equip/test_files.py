"""What `equip --out` writes."""

import json

import polars as pl
import pytest
import shapely
from pytest import approx

from mcs_hybrid import InputError, equip, write_report
from tests.equip_fleets import PLAIN, WEEK, avenue_fleet, avenues, drive, fleet, four, halves, place
from tests.report.browser import on_viewer, open_report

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
    uncovered = {"covered": 0, "fleet": 1, "weight": 0.5, "covered_0000": 0, "covered_1200": None}
    assert at(1, 29) == uncovered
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


@pytest.fixture(scope="module")
def on_streets():
    streets = avenues().with_columns(pl.col("name").replace("North Avenue", HOSTILE))
    maps = {"streets": streets, "districts": halves(("South", HOSTILE))}
    return equip(avenue_fleet(), sensors=1, **maps, **PLAIN | WEEK)


def test_streets_are_exported_with_their_ids_and_names(on_streets, tmp_path):
    write_report(on_streets, out=tmp_path)
    pieces = pl.DataFrame([f["properties"] for f in features(tmp_path)], infer_schema_length=None)
    covered = pieces.filter(pl.col("covered") > 0)
    assert covered["street", "name"].unique().rows() == [("south", "South Avenue")]
    assert (covered["km"].sum(), pieces["km"].sum()) == approx((4, 10.4), abs=0.01)
    districts = pl.read_csv(tmp_path / "districts.csv")
    assert districts.columns[:3] == ["district", "km", "covered"]
    assert districts["district"].to_list() == ["South", f"'{HOSTILE}"]


def test_the_page_names_streets_and_districts_as_text(on_streets, tmp_path, browser_page):
    open_report(browser_page, write_report(on_streets, out=tmp_path))
    assert f"The worst district is {HOSTILE} (0.0%)" in browser_page.inner_text("main")
    assert HOSTILE in browser_page.inner_text("table.districts")
    labels = (
        "(viewer) => [viewer.layers[0], viewer.districts].map((l) => l.items.map((i) => i.label))"
    )
    streets, districts = on_viewer(browser_page, labels)
    assert {"South Avenue: covered at least half the time", f"{HOSTILE}: not covered"} < {*streets}
    assert districts == ["South", HOSTILE]


def test_only_an_earlier_runs_table_of_districts_is_removed(on_streets, saved, tmp_path):
    write_report(on_streets, out=tmp_path)
    write_report(saved[0], out=tmp_path)
    assert not (tmp_path / "districts.csv").exists()
    (tmp_path / "districts.csv").write_text("mine")
    write_report(saved[0], out=tmp_path)
    with pytest.raises(InputError, match=r"districts\.csv exists"):
        write_report(on_streets, out=tmp_path)
    assert (tmp_path / "districts.csv").read_text() == "mine"
