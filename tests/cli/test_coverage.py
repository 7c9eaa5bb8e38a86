"""The `coverage` command."""

import json

import polars as pl
import pytest

from tests.fleet_coverage.test_coverage import DISTRICTS, STREETS, WHOLE, drive


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, table in (("fixes", drive(WHOLE)), ("streets", STREETS), ("wards", DISTRICTS)):
        table.write_csv(tmp_path / f"{name}.csv")


def test_the_summary_has_the_totals_the_tables_and_the_check(run):
    text = run("coverage fixes.csv --streets streets.csv --districts wards.csv").stdout
    assert "drove 2.0 of 2.5 km of streets (80.0%) at least once" in text
    for part in ("residential", "Right", "Hill</b> Lane", "hidden fixes", "Caution:"):
        assert part in " ".join(text.split())


def test_json_is_what_the_folder_stores(run, tmp_path):
    printed = json.loads(run("coverage fixes.csv --streets streets.csv --json --out out").stdout)
    stored = json.loads((tmp_path / "out" / "settings.json").read_bytes())
    assert printed["totals"]["covered"] == 0.8
    assert stored.items() >= (printed | {"format": "mcs-hybrid coverage"}).items()
    assert (tmp_path / "out" / "paths.parquet").exists()


def test_without_streets_it_says_how_to_get_them(run):
    assert "give --streets FILE" in " ".join(run("coverage fixes.csv").stdout.split())


def test_measure_may_be_repeated_and_gives_a_heading_a_name(run, tmp_path):
    columns = {"PM2.5 (ug/m3)": pl.int_range(pl.len()), "no2": pl.lit(-9999)}
    drive(WHOLE).with_columns(**columns).write_csv(tmp_path / "air.csv")
    printed = run("coverage air.csv --streets streets.csv --measure pm25 --measure gas=no2 --json")
    pm25, gas = json.loads(printed.stdout)["measures"]
    assert (pm25["unit"], pm25["valid"], pm25["places"]) == ("ug/m3", 21, 2)
    assert (gas["measure"], gas["out_of_range"], gas["median"]) == ("gas", 21, None)


def test_a_cell_may_be_given_with_a_unit(run):
    assert "cells of 250 m" in run("coverage fixes.csv --cell 0.25km").stdout
    assert "'--cell': 'big' isn't a length" in run("coverage fixes.csv --cell big", status=2).stderr
