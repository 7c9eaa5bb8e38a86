"""Sorting on disk gives the same results as sorting in memory. The tests lower the size limits."""

import json
import random
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from mcs_hybrid.cli.app import app
from mcs_hybrid.errors import InputError
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import convert, read_traces, write_traces
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.out_of_core import external_sort, spill_file

DAYS = [date(2021, 10, 30), date(2021, 10, 31), date(2021, 11, 2)]


def dirty_csv(seed):
    """Twelve vehicles across a change of the clocks, with every fault that cleaning knows."""
    rng, lines = random.Random(seed), []
    for user in range(12):
        for day in DAYS:
            for minute in rng.sample(range(1440), rng.randrange(40)):
                time = datetime(day.year, day.month, day.day) + timedelta(minutes=minute)
                time -= timedelta(weeks=1024 * (user == 7))
                stamp = rng.choice([f"{time}", f"{time:%d/%m/%Y %H:%M}"])
                lat = 41.9 + rng.random() / 100 + 30 * (rng.random() < 0.01)
                lines.append(f"v{user},{stamp},{lat:.5f},12.5,{rng.choice(['A', 'B', ''])}")
    lines += rng.sample(lines, 9) + [line.replace("12.5,", "12.501,") for line in lines[:4]]
    lines += ["v3,2015-01-01 08:00,41.9,12.5,A", "v4,soon,41.9,12.5,A", "zz,2021-10-30 09:00,5,5,"]
    rng.shuffle(lines)
    return "\n".join(["user,time,lat,lon,route_id", *lines, ""])


@pytest.fixture
def shrink(monkeypatch):
    """Makes converted files indexed. Calling the result makes a few hundred rows spill to disk."""
    monkeypatch.setattr(convert, "MAX_UNINDEXED_FIXES", 100)
    monkeypatch.setattr(decoding, "BLOCK", 2048)

    def shrink(part=130):
        monkeypatch.setattr(external_sort, "MAX_ROWS_IN_MEMORY", 200)
        monkeypatch.setattr(external_sort, "PARTITION_ROWS", part)

    return shrink


def run(*args):
    done = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
    return done.stdout, done.stderr


@pytest.mark.parametrize(("seed", "part"), [(0, 130), (1, 30), (2, 5000)])
def test_convert_and_inspect_give_the_same_output_on_disk(write, tmp_path, shrink, seed, part):
    path, out, picture = write(dirty_csv(seed)), tmp_path / "out.parquet", tmp_path / "fleet.png"

    def results():
        plot = ["--plot", picture] * (seed == 0)
        printed = (
            run("inspect", path, "--json", *plot),
            run("convert", path, "--out", out, "--force"),
        )
        drawn = picture.read_bytes() if plot else None
        return printed, drawn, pl.read_parquet(out).rows(), pl.read_parquet_metadata(out)

    in_memory = results()
    shrink(part)
    assert results() == in_memory
    facts, traces = json.loads(in_memory[0][0][0]), read_traces(path)
    assert len(facts["dropped"]) == 5
    assert (facts["ping_seconds"], facts["fixes"]) == (traces.ping_seconds, len(traces.fixes))
    assert read_traces(out).fixes.equals(traces.fixes)


@pytest.mark.parametrize("kind", ["memory", "disk", "converted", "reordered", "other zone"])
def test_an_archive_loads_any_span(write, tmp_path, shrink, kind):
    source, tz = write(dirty_csv(3)), "Asia/Tokyo" if kind == "other zone" else None
    with open_traces(source, by="route") as archive:
        whole = archive.load()
    assert whole.fixes.drop("group").equals(read_traces(source).fixes)
    assert set(whole.fixes["group"]) == {"A", "B", None}
    if kind == "disk":
        shrink()
    elif kind != "memory":
        write_traces(whole, source := tmp_path / "[a].parquet")
    if kind == "reordered":
        rows, metadata = pl.read_parquet(source, glob=False), pl.read_parquet_metadata(source)
        metadata.pop("ARROW:schema")
        rows.sort("lat").write_parquet(source, metadata=metadata)
    with open_traces(source, ReadOptions(tz), by="route") as archive:
        assert (archive.users, archive.first, archive.last) == (
            whole.users,
            whole.first,
            whole.last,
        )
        days = whole.fixes["time"].dt.convert_time_zone(archive.zone).dt.date()
        assert list(archive.days.items()) == days.value_counts().sort("time").rows()
        for day in [*DAYS, date(2021, 11, 1), date(2000, 1, 1)]:
            assert archive.load_days(day).fixes.equals(whole.fixes.filter(days == day))
        start, end = np.sort(whole.fixes["time"].to_physical())[[100, -100]]
        inside = pl.col("time").to_physical().is_between(start, end, closed="left")
        assert archive.load(start, end).fixes.equals(whole.fixes.filter(inside))
        assert archive.load().fixes.schema == whole.fixes.schema
        assert np.isnan(archive.load(0, 1).positions(np.array([start]), 10**9)).all()


def test_a_day_of_a_converted_file_is_loaded_without_the_rest(write, tmp_path, shrink, monkeypatch):
    """The last day's rows are overwritten on disk, so only loading that day can fail."""
    monkeypatch.setattr(convert, "_ROW_GROUP_ROWS", 50)
    traces = read_traces(write(dirty_csv(4)))
    write_traces(traces, path := tmp_path / "a.parquet")
    data = path.read_bytes()
    end = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    path.write_bytes(data[: end // 2] + bytes(end - end // 2) + data[end:])
    with open_traces(path) as archive:
        early = pl.col("time").to_physical() < archive.midnight(DAYS[1])
        assert archive.load_days(DAYS[0]).fixes.equals(traces.fixes.filter(early))
        with pytest.raises(InputError, match="damaged"):
            archive.load(to_micros(traces.last))


@pytest.mark.parametrize("large", [False, True])
def test_by_needs_the_column_that_was_kept(write, tmp_path, monkeypatch, large):
    monkeypatch.setattr(convert, "MAX_UNINDEXED_FIXES", 100 if large else 10**6)
    source, bare, kept = write(dirty_csv(5)), tmp_path / "bare.parquet", tmp_path / "kept.parquet"
    run("convert", source, "--out", bare)
    run("convert", source, "--out", kept, "--by", "route")
    assert "group" in open_traces(kept, by="route_id").load().fixes
    assert open_traces(kept).load().fixes.equals(read_traces(bare).fixes)
    with pytest.raises(InputError, match="converted without 'route'"):
        open_traces(bare, by="route")
    with pytest.raises(InputError, match="with the column 'route_id' and without 'depot'"):
        open_traces(kept, by="depot")
    with pytest.raises(InputError, match=r"depot.*route_id"):
        open_traces(source, by="depot")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_read_that_fails_leaves_no_files(write, tmp_path, shrink, monkeypatch, failure):
    source, opened, real = write(dirty_csv(6)), [], spill_file.tempfile.TemporaryFile

    def second_fails(**options):
        if opened:
            raise failure
        opened.append(real(**options))
        return opened[0]

    shrink()
    monkeypatch.setattr(spill_file.tempfile, "TemporaryFile", second_fails)
    done = CliRunner().invoke(app, ["convert", str(source), "--out", str(tmp_path / "out.parquet")])
    assert done.exit_code == 130 or "Set TMPDIR" in str(done.exception)
    assert (opened[0].closed, list(tmp_path.iterdir())) == (True, [source])
