"""The `coverage` command."""

import json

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
        assert part in text


def test_json_is_what_the_folder_stores(run, tmp_path):
    printed = json.loads(run("coverage fixes.csv --streets streets.csv --json --out out").stdout)
    stored = json.loads((tmp_path / "out" / "settings.json").read_bytes())
    assert printed["totals"]["covered"] == 0.8
    assert stored.items() >= (printed | {"format": "mcs-hybrid coverage"}).items()
    assert (tmp_path / "out" / "paths.parquet").exists()


def test_without_streets_it_says_how_to_get_them(run):
    assert "give --streets FILE" in " ".join(run("coverage fixes.csv").stdout.split())
