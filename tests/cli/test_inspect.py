"""`mcs-hybrid inspect`."""

import json

import numpy as np
import pytest

from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.report.fleet_figure import presence
from mcs_hybrid.traces import read_traces
from tests.samples import CSV, HEADER, drive

DAY = "\n".join([*drive("0012", 180), *drive("12", 180), ""])
TWO_DAYS = HEADER + DAY + DAY.replace("03-14", "03-15") + "\x1b[2J,soon,1,1\n"


def test_json_from_standard_input(cli):
    facts = json.loads(cli("inspect", "-", "--json", input=TWO_DAYS).stdout)
    expected = {
        "vehicles": 2,
        "ids": ["0012", "12"],
        "fixes": 720,
        "first": "2021-03-14T08:00:00+01:00",
        "last": "2021-03-15T10:59:00+01:00",
        "box": [12.4, 41.85, 12.6, 41.95],
        "dropped": {"unreadable time": 1},
        "zone": "Europe/Rome",
        "ping_seconds": 60,
        "usable_days": ["2021-03-15"],
    }
    assert {key: facts[key] for key in expected} == expected


def test_text_output_and_plot(cli, tmp_path):
    (tmp_path / "$x^$").mkdir()
    (tmp_path / "$x^$" / "a.csv").write_text(CSV + "\x1b[2J,soon,1,1\n", encoding="utf-8")
    (tmp_path / "$x^$" / "stops.txt").write_text("stop,lat,lon\n1,2,3\n", encoding="utf-8")
    done = cli("inspect", "$x^$", "--plot", "fleet.png")
    assert done.returncode == 0, done.stderr
    for fact in (
        "comma-separated text: user=user,time=time,lat=lat,lon=lon",
        "stops.txt: no column for time",
        r"a.csv, line 5: \x1b[2J,soon,1,1",
        "usable days    none",
    ):
        assert fact in done.stdout
    assert (tmp_path / "fleet.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--box", "41.8,12.4,42,12.6"], "swapped"),
        (["--box", "179,-17,-179,-16"], "longitude 180"),
        (["--grid", "1000x1000"], "limit is 250,000"),
        (["--plot", "fleet.csv"], ".png"),
    ],
)
def test_bad_flags_get_one_message(cli, flags, message):
    done = cli("inspect", "-", "--tz", "Europe/Rome", *flags, input=CSV)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_the_counts_behind_the_plot(tmp_path):
    lines = [
        "a,2021-03-14 08:55,41.9,12.5",
        "a,2021-03-14 09:00,41.9,12.5",
        "b,2021-03-14 09:05,42,12",
    ]
    (tmp_path / "a.csv").write_text(HEADER + "\n".join(lines), encoding="utf-8")
    counts = presence(read_traces(tmp_path), Grid(Box(12.4, 41.85, 12.6, 41.95), 2, 1), 5)
    np.testing.assert_allclose(counts.by_cell, [[0], [2 / 3]])
    np.testing.assert_equal(counts.active[7:11], [np.nan, 1, 1, np.nan])
    np.testing.assert_equal(counts.inside[8:10], [1, 0.5])


def test_measurements_are_counted_in_a_converted_file_too(run, tmp_path):
    values = [-9999, "", *[7] * 12, *range(20, 26)]
    lines = [f"{line},{value},3" for line, value in zip(drive("a"), values, strict=True)]
    (tmp_path / "air.csv").write_text("\n".join(["user,time,lat,lon,PM_ug/m3,no2", *lines]))
    assert "20 measurements" in run("convert air.csv --measure pm25=PM --out air.parquet").stdout
    facts = json.loads(run("inspect air.parquet --measure pm25:0..24 --json").stdout)
    counts = {"valid": 5, "blank": 1, "out_of_range": 2, "stuck": 12}
    assert facts["measurements"] == [{"user": "a", "measure": "pm25"} | counts]
    assert facts["measures"] == {"pm25": "ug/m3"}
    error = run("inspect air.csv --measure o3", status=2).stderr
    assert "'PM_ug/m3', 'no2'" in error and "--measure 'o3=HEADING'" in error
