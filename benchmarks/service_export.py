"""Exports an hour of a fleet's measurements with `campaign data`, against a plain table dump."""

import csv
import json
import logging
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import header, in_new_process, peak_megabytes, row
from benchmarks.service_common import MEASURES, Fleet
from mcs_hybrid import Campaign, synthetic_city
from mcs_hybrid.cli.app import app
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.measurement_store import save_measurements

_START = datetime(2024, 1, 4, 8, tzinfo=UTC)
_SECONDS, _STINT = 3600, 300
_FIX_EVERY = 5  # Seconds between the fixes of a stint's path.


def fill_campaign(path: Path, vehicles: int) -> int:
    """Make a campaign in which each vehicle was paid for a whole hour. Count its measurements.

    The ledger is written directly, since no policy would buy this much. The tasks are a grid of
    circles for each measure, so that a measurement lies in about one of them.
    """
    places = product(MEASURES, np.arange(29.95, 30.06, 0.0108), np.arange(-40.08, -39.91, 0.0125))
    tasks = pl.DataFrame(list(places), ["measure", "lat", "lon"], orient="row").with_columns(
        radius_m=700, start=_START, end=_START + timedelta(seconds=_SECONDS)
    )
    history = synthetic_city(vehicles=20, days=3)
    Campaign.create(path, history=history, tasks=tasks, budget=0, stint="5m", measure=MEASURES)
    fleet, first, count = Fleet(vehicles, MEASURES), int(_START.timestamp()), 0
    insert = """INSERT INTO recruits (slot, at, user, cost, start, end, state, path)
        VALUES (0, :start, :user, 0, :start, :end, 'paid', :path)"""
    with transaction(path, write=True) as db:
        for begin, vehicle in product(range(first, first + _SECONDS, _STINT), range(vehicles)):
            fixes = [fleet.fix(vehicle, at) for at in range(begin, begin + _STINT + 1)]
            points = [(f["time"] * 1000, f["lat"], f["lon"]) for f in fixes[::_FIX_EVERY]]
            stint = {"user": f"v{vehicle}", "start": points[0][0], "end": points[-1][0] - 1}
            db.execute(insert, stint | {"path": json.dumps(points)})
            rows = [(f["user"], f["time"] * 1000, m, f[m]) for f in fixes[:-1] for m in MEASURES]
            count += save_measurements(db, rows)
    return count


def _dump(path: Path, out: Path) -> tuple[float, float]:
    """The baseline copies the table to CSV. It judges no value, and finds no place or task."""
    with closing(sqlite3.connect(path)) as db, out.open("w", newline="") as stream:
        began = time.process_time()
        csv.writer(stream).writerows(db.execute("SELECT * FROM measurements"))
    return time.process_time() - began, peak_megabytes()


def _export(path: Path, out: Path, *flags: str) -> tuple[float, float]:
    began = time.process_time()
    app(["campaign", "data", str(path), "--out", str(out), *flags], standalone_mode=False)
    return time.process_time() - began, peak_megabytes()


def _fill_quietly(path: Path, vehicles: int) -> int:
    logging.getLogger("mcs_hybrid").setLevel(logging.ERROR)
    return fill_campaign(path, vehicles)


def export(folder: Path, vehicles: int) -> None:
    """Export in each format, each in a new process, and print its time and peak memory."""
    count = in_new_process(_fill_quietly, path := folder / "export.db", vehicles)
    header(f"{count:,} measurements", "rows", "file", "CPU seconds", "ratio", "peak memory")
    baseline = None
    for name, job, suffix, *flags in (
        ("the table, through Python's csv", _dump, "csv"),
        ("CSV", _export, "csv"),
        ("Parquet", _export, "parquet"),
        ("GeoJSON", _export, "geojson"),
        ("--summary", _export, "csv", "--summary"),
    ):
        seconds, peak = in_new_process(job, path, out := folder / f"data.{suffix}", *flags)
        baseline = baseline or seconds
        size = f"{out.stat().st_size / 1e6:,.0f} MB"
        rows = _count_rows(out) + (job is _dump)  # The dump has no header.
        row(
            name, f"{rows:,}", size, f"{seconds:.1f}", f"{seconds / baseline:.2f}", f"{peak:.0f} MB"
        )
        out.unlink()


def _count_rows(out: Path) -> int:
    if out.suffix == ".parquet":
        return pl.scan_parquet(out).select(pl.len()).collect().item()
    with out.open("rb") as stream:
        return sum(1 for _ in stream) - (2 if out.suffix == ".geojson" else 1)
