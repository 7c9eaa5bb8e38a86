"""Stores a campaign's fixes. The result is the same in any order, and with any repeats."""

import json
import logging
import sqlite3
from collections.abc import Sequence

import numpy as np
import polars as pl

from mcs_hybrid.campaign.runner import MAX_VEHICLES
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import measurement_store
from mcs_hybrid.live.database import execute_rows
from mcs_hybrid.live.settings import load_settings, sensing_from, timeline_from
from mcs_hybrid.live.state_store import latest_step
from mcs_hybrid.times import DAY, SECOND, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import FOREVER

log = logging.getLogger(__name__)

Fix = tuple[str, int, float, float]
"""A vehicle's id, microseconds since 1970, latitude and longitude."""

_FIX_ROW = np.dtype([("user", "u4"), ("time", "i8"), ("lat", "f8"), ("lon", "f8")])
_PERIOD = 10 * SECOND  # The length of the periods in `fix_periods`, which is part of the format.
_THIS_WRITE = "(SELECT json + 0 FROM settings WHERE name = 'fix_writes')"
_INTO_FIXES = f"""INTO fixes (vehicle, time, lat, lon, write)
    SELECT (SELECT number FROM vehicles WHERE id = column1), column2, column3, column4,
        {_THIS_WRITE}
    FROM (VALUES ...) WHERE 1"""
# Of a vehicle's two fixes with the same time, the southern one is kept, as `read_traces` does.
_UPSERT_VEHICLE = """
    INSERT INTO vehicles (id, time, lat, lon) VALUES ...
    ON CONFLICT (id) DO UPDATE SET time = excluded.time, lat = excluded.lat, lon = excluded.lon
    WHERE (-excluded.time, excluded.lat, excluded.lon) < (-time, lat, lon)"""
_UPSERT_FIX = f"""
    INSERT {_INTO_FIXES}
    ON CONFLICT (time, vehicle)
    DO UPDATE SET lat = excluded.lat, lon = excluded.lon, write = excluded.write
    WHERE (excluded.lat, excluded.lon) < (lat, lon)"""


def save_fixes(db: sqlite3.Connection, fixes: Sequence[Fix]) -> int:
    """Store fixes that have been validated, and return how many were new."""
    if not fixes:
        return 0
    execute_rows(db, _UPSERT_VEHICLE, fixes)
    # Counting reads every row, so the highest number, which is at least the count, is tried first.
    [highest] = db.execute("SELECT coalesce(max(number), 0) FROM vehicles").fetchone()
    count = "SELECT count(*) FROM vehicles"
    if highest > MAX_VEHICLES and db.execute(count).fetchone()[0] > MAX_VEHICLES:
        raise InputError(
            f"The positions bring the campaign past its limit of {MAX_VEHICLES:,} vehicles. Check "
            "that a vehicle keeps its id from one fix to the next."
        )
    new = execute_rows(db, f"INSERT OR IGNORE {_INTO_FIXES}", fixes)
    replaced = execute_rows(db, _UPSERT_FIX, fixes) if new < len(fixes) else 0
    if not (new or replaced):
        return 0  # Repeats leave the file as it was.
    _add_to_count(db, new)
    periods = [(period * _PERIOD,) for period in {fix[1] // _PERIOD for fix in fixes}]
    execute_rows(db, f"REPLACE INTO fix_periods SELECT *, {_THIS_WRITE} FROM (VALUES ...)", periods)
    db.execute("UPDATE settings SET json = json + 1 WHERE name = 'fix_writes'")
    return new


def count_fixes(db: sqlite3.Connection) -> int:
    """How many fixes are stored."""
    return int(db.execute("SELECT json FROM settings WHERE name = 'fixes'").fetchone()[0])


def latest_fixes(db: sqlite3.Connection) -> list[Fix]:
    """Each vehicle's latest fix, in order of id."""
    return db.execute("SELECT id, time, lat, lon FROM vehicles ORDER BY id").fetchall()


def drop_fixes(db: sqlite3.Connection, before: int, limit: int = -1) -> int:
    """Drop up to `limit` fixes stamped before a time, and return how many were dropped.

    Fixes that a held stint needs are kept. A negative `limit` means no limit.
    """
    if held := held_span(db):
        before = min(before, held[0])
    old = "SELECT time, vehicle FROM fixes WHERE time < ? ORDER BY time LIMIT ?"
    count, latest = db.execute(
        f"SELECT count(*), max(time) FROM ({old})", (before, limit)
    ).fetchone()
    if count:
        db.execute(f"DELETE FROM fixes WHERE (time, vehicle) IN ({old})", (before, limit))
        # A vehicle's row holds a position, so it is dropped with its last fix.
        oldest = "coalesce((SELECT min(time) FROM fixes), ?)"
        db.execute(f"DELETE FROM vehicles WHERE time < {oldest}", (FOREVER,))
        update = "UPDATE settings SET json = max(json + 0, ?) WHERE name = 'dropped_until'"
        db.execute(update, (latest,))
        db.execute("DELETE FROM fix_periods WHERE start < ?", (latest - _PERIOD,))
        _add_to_count(db, -count)
    return int(count)


def drop_vehicle(db: sqlite3.Connection, user: str) -> None:
    """Drop all the fixes of one vehicle."""
    own = "vehicle = (SELECT number FROM vehicles WHERE id = ?)"
    _add_to_count(db, -db.execute(f"DELETE FROM fixes WHERE {own}", (user,)).rowcount)
    db.execute("DELETE FROM vehicles WHERE id = ?", (user,))


def _add_to_count(db: sqlite3.Connection, change: int) -> None:
    """Update the stored number of fixes. It is stored because `count(*)` reads every row."""
    if change:
        db.execute("UPDATE settings SET json = json + ? WHERE name = 'fixes'", (change,))


def held_span(db: sqlite3.Connection) -> tuple[int, int] | None:
    """The first and last time of a fix that could settle a held stint. None if none is held."""
    query = "SELECT min(start), max(end) FROM recruits WHERE state = 'held'"
    first, last = db.execute(query).fetchone()
    if first is None:
        return None
    gap = sensing_from(load_settings(db)).max_gap
    return first - gap, last + gap


def is_failed_fetch(feed: Traces) -> bool:
    """Whether a feed had no content at all, not even a header, as after a failed download."""
    return not feed.users and not feed.read_summary.files


def save_measurements_of(db: sqlite3.Connection, feed: Traces) -> None:
    """Store the measurements that came with a feed's fixes."""
    measurement_store.note_headings(db, feed.read_summary.units, feed.read_summary.unused_numbers)
    measurement_store.save_table(db, feed.measurements)


def is_outage(db: sqlite3.Connection, at: int, window: int) -> bool:
    """Whether under half as many vehicles report now as when the oldest held stint was asked.

    A vehicle reports if it has a fix in the `window` before that time. Later fixes don't count.
    """

    def reporting(time: int, limit: int) -> int:
        vehicles = "SELECT DISTINCT vehicle FROM fixes WHERE time > ? AND time <= ? LIMIT ?"
        query = f"SELECT count(*) FROM ({vehicles})"
        return int(db.execute(query, (time - window, time, limit)).fetchone()[0])

    [asked] = db.execute("SELECT min(at) FROM recruits WHERE state = 'held'").fetchone()
    # A large fleet has many fixes in a window, so each count stops as soon as the answer is known.
    query = "SELECT count(*) FROM vehicles WHERE time > ?"
    [most_then] = db.execute(query, (asked - window,)).fetchone()
    now = reporting(at, most_then // 2 + 1)
    return now == 0 or (2 * now < most_then and 2 * now < reporting(asked, 2 * now + 1))


def save_feed(db: sqlite3.Connection, feed: Traces) -> int:
    """Store the fixes of a feed that a step could still use, and return how many were new."""
    settings, held = load_settings(db), held_span(db)
    first = (latest_step(db)[1] or settings["start"]) - sensing_from(settings).lookback
    useful = fixes_during(
        feed, [(first, timeline_from(settings).end + DAY), *([held] if held else [])]
    )
    if feed.users and useful.is_empty():
        ends = (each.isoformat(" ", "seconds") for each in (feed.first, feed.last))
        log.warning("No step to come can use these positions, which run from %s to %s.", *ends)
    save_measurements_of(db, feed)
    return save_frame(db, useful)


def fixes_during(feed: Traces, spans: list[tuple[int, int]]) -> pl.DataFrame:
    """A feed's fixes in any of these spans of time, with the columns of `load_fixes`."""
    time = pl.col("time").to_physical()
    table = feed.fixes.filter(pl.any_horizontal(time.is_between(*span) for span in spans))
    return table.select(pl.col("user").cast(pl.String), time, "lat", "lon")


def save_frame(db: sqlite3.Connection, fixes: pl.DataFrame) -> int:
    """Store a frame of fixes, and return how many were new.

    Fixes from over a day before the latest step are then dropped.
    """
    new = sum(save_fixes(db, part.rows()) for part in fixes.sort("time", "user").iter_slices())
    if (latest := latest_step(db)[1]) is not None:
        drop_fixes(db, latest - DAY)
    return new


def load_fixes(
    db: sqlite3.Connection, first: int, last: int, *, only_held: bool = False
) -> pl.DataFrame:
    """The fixes from `first` to `last`, with the columns user, time (microseconds), lat and lon.

    `only_held` limits them to the vehicles that have a held stint.
    """
    # The + keeps SQLite from using this condition to search an index.
    is_held = """+vehicle IN (
        SELECT vehicles.number FROM vehicles JOIN recruits ON id = user WHERE state = 'held')"""
    return _load(
        db, f"fixes WHERE time BETWEEN ? AND ? AND {is_held if only_held else 1}", first, last
    )


def load_written_since(db: sqlite3.Connection, first: int, last: int, write: int) -> pl.DataFrame:
    """Those of `load_fixes` that were stored since the setting `fix_writes` had this value."""
    source = f"""fix_periods CROSS JOIN fixes
        ON time BETWEEN max(start, ?1) AND min(start + {_PERIOD} - 1, ?2)
        WHERE start BETWEEN ?1 - {_PERIOD} AND ?2
        AND fix_periods.write >= ?3 AND fixes.write >= ?3"""
    return _load(db, source, first, last, write)


def _load(db: sqlite3.Connection, source: str, *values: int) -> pl.DataFrame:
    query = f"SELECT vehicle, time, lat, lon FROM {source}"
    rows = np.fromiter(db.execute(query, values), _FIX_ROW)
    numbers, index = np.unique(rows["user"], return_inverse=True)
    # The ids come as one value, because fetching each row would let the other threads run first.
    query = """SELECT json_group_object(number || '', vehicles.id)
        FROM json_each(?) JOIN vehicles ON number = value"""
    ids = json.loads(db.execute(query, (str(numbers.tolist()),)).fetchone()[0])
    users = pl.Series([ids[str(n)] for n in numbers.tolist()], dtype=pl.String).gather(index)
    return pl.DataFrame({"user": users, **{name: rows[name] for name in ("time", "lat", "lon")}})


def latest_time(db: sqlite3.Connection, feed: Traces | None) -> int:
    """The time of the latest fix that is stored or in `feed`, or 0 if there is none."""
    [stored] = db.execute("SELECT coalesce(max(time), 0) FROM fixes").fetchone()
    return max(int(stored), to_micros(feed.last) if feed and feed.users else 0)


def load_newest(db: sqlite3.Connection, count: int) -> pl.DataFrame:
    """About `count` of the newest fixes, with the columns of `load_fixes`."""
    query = "SELECT time FROM fixes ORDER BY time DESC LIMIT 1 OFFSET ?"
    [first] = db.execute(query, (count,)).fetchone() or [-FOREVER]
    return load_fixes(db, first, FOREVER)
