"""`mcs-hybrid convert`, and the format that it stores."""

import dataclasses
import json
from datetime import UTC, datetime

import polars as pl
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import read_traces, write_traces
from tests.samples import CSV, FIXES, rows


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.csv").write_text(CSV, encoding="utf-8")
    return tmp_path / "in" / "a.csv"


def stored(path, about):
    """A file of the first format, written without the package."""
    times = [datetime.fromisoformat(fix[1]).replace(tzinfo=UTC) for fix in FIXES]
    frame = pl.DataFrame(FIXES, ["user", "time", "lat", "lon"], orient="row")
    frame.with_columns(time=pl.Series(times)).write_parquet(
        path, metadata={"mcs_hybrid.traces": json.dumps(about)}
    )
    return path


def test_the_converted_file_needs_no_flags(cli, source, tmp_path):
    (tmp_path / "out.parquet").write_text("old")
    done = cli("convert", "in", "--out", "out.parquet", "--tz", "Asia/Tokyo", "--force")
    assert done.stdout == "Wrote out.parquet: 3 rows, 2 vehicles, zone Asia/Tokyo.\n"
    again = read_traces(tmp_path / "out.parquet")
    assert (rows(again), again.zone) == (rows(read_traces(source, tz="Asia/Tokyo")), "Asia/Tokyo")
    assert pl.read_parquet(tmp_path / "out.parquet")["user"].dtype == pl.String


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["in", "--out", "in/../in/a.csv", "--force"], "one of the inputs"),
        (["-", "--out", "in/a.csv"], "--force"),
        (["in", "--out", "nowhere/out.parquet"], "existing folder"),
    ],
)
def test_nothing_is_overwritten_by_accident(cli, source, args, message):
    done = cli("convert", *args, input=CSV)
    assert (done.returncode, source.read_text(encoding="utf-8")) == (2, CSV)
    assert message in done.stderr


def test_a_failed_write_leaves_the_old_file(source, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_traces(read_traces(source), source)
    assert list(source.parent.iterdir()) == [source]
    assert source.read_text(encoding="utf-8") == CSV


def test_synthetic_traces_stay_synthetic(source, tmp_path):
    write_traces(dataclasses.replace(read_traces(source), synthetic=True), tmp_path / "s")
    assert read_traces(tmp_path / "s").synthetic


def test_format_1_is_read_and_a_newer_one_refused(tmp_path):
    traces = read_traces(stored(tmp_path / "1", {"version": 1, "zone": "UTC", "synthetic": False}))
    assert (rows(traces), traces.zone) == (FIXES, "UTC")
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        read_traces(stored(tmp_path / "2", {"version": 3}))
