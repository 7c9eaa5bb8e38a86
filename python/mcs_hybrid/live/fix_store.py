"""The fixes that a campaign has been given. Their order and repeats leave no mark."""

import logging
import sqlite3
from collections.abc import Sequence

import numpy as np
import polars as pl

from mcs_hybrid.campaign.runner import MAX_VEHICLES
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import spec_store
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Traces, cleaning
from mcs_hybrid.traces.area import centre
from mcs_hybrid.traces.paths import FOREVER
from mcs_hybrid.traces.tracks import gather_tracks

log = logging.getLogger(__name__)

DAY = 86_400_000_000

Fix = tuple[str, int, float, float]
"""User, microseconds since 1970, latitude and longitude."""

_ROW = np.dtype([("user", "u4"), ("time", "i8"), ("lat", "f8"), ("lon", "f8")])
_INTO = """INTO fixes (vehicle, time, lat, lon)
    VALUES ((SELECT number FROM vehicles WHERE id = ?), ?, ?, ?)"""
# Of two fixes at one time the southernmost stays, as in any traces that are read.
_LATEST = """
    INSERT INTO vehicles (id, time, lat, lon) VALUES (?, ?, ?, ?)
    ON CONFLICT (id) DO UPDATE SET time = excluded.time, lat = excluded.lat, lon = excluded.lon
    WHERE (-excluded.time, excluded.lat, excluded.lon) < (-time, lat, lon)"""
_CONFLICT = f"""
    INSERT {_INTO} ON CONFLICT (time, vehicle) DO UPDATE SET lat = excluded.lat, lon = excluded.lon
    WHERE (excluded.lat, excluded.lon) < (lat, lon)"""


def save_fixes(db: sqlite3.Connection, fixes: Sequence[Fix]) -> int:
    """Store fixes whose values have been checked, and return how many were new."""
    db.executemany(_LATEST, fixes)
    [highest] = db.execute("SELECT coalesce(max(number), 0) FROM vehicles").fetchone()
    if (
        highest > MAX_VEHICLES
        and db.execute("SELECT count(*) FROM vehicles").fetchone()[0] > MAX_VEHICLES
    ):
        raise InputError(
            f"The positions bring the campaign past its limit of {MAX_VEHICLES:,} vehicles. Check "
            "that a vehicle keeps its id from one fix to the next."
        )
    new = db.executemany(f"INSERT OR IGNORE {_INTO}", fixes).rowcount
    if new < len(fixes):
        db.executemany(_CONFLICT, fixes)
    return _counted(db, new)


def count_fixes(db: sqlite3.Connection) -> int:
    """How many are stored."""
    return int(db.execute("SELECT json FROM settings WHERE name = 'fixes'").fetchone()[0])


def latest_fixes(db: sqlite3.Connection) -> list[Fix]:
    """Each vehicle's latest fix, in order of id."""
    return db.execute("SELECT id, time, lat, lon FROM vehicles ORDER BY id").fetchall()


def drop_fixes(db: sqlite3.Connection, before: int, most: int = -1) -> int:
    """Drop up to `most` fixes stamped before a time, but none that an unsettled stint needs."""
    if held := held_span(db):
        before = min(before, held[0])
    old = "SELECT time, vehicle FROM fixes WHERE time < ? ORDER BY time LIMIT ?"
    dropped = db.execute(f"DELETE FROM fixes WHERE (time, vehicle) IN ({old})", (before, most))
    if dropped.rowcount:  # A vehicle goes with its last fix, so that no place outlasts the rest.
        db.execute(
            "DELETE FROM vehicles WHERE time < coalesce((SELECT min(time) FROM fixes), ?)",
            (FOREVER,),
        )
    return -_counted(db, -dropped.rowcount)


def _counted(db: sqlite3.Connection, more: int) -> int:
    """SQLite's own count would read every row."""
    if more:
        db.execute("UPDATE settings SET json = json + ? WHERE name = 'fixes'", (more,))
    return more


def held_span(db: sqlite3.Connection) -> tuple[int, int] | None:
    """The times of the fixes that can settle the stints now held, if any is."""
    query = "SELECT min(start), max(end) FROM recruits WHERE state = 'held'"
    first, last = db.execute(query).fetchone()
    if first is None:
        return None
    gap = spec_store.sensing(spec_store.settings(db)).max_gap
    return first - gap, last + gap


def is_nothing(feed: Traces) -> bool:
    """What a failed fetch leaves: not even a header."""
    return not feed.users and not feed.reading.files


def hand_in(db: sqlite3.Connection, feed: Traces) -> int:
    """Store the fixes of a feed that a step could still use, and return how many were new."""
    given, latest, held = spec_store.settings(db), spec_store.latest_step(db)[1], held_span(db)
    first = (latest or given["start"]) - spec_store.sensing(given).lookback
    last = given["start"] + given["period"] * given["slot"] + DAY
    useful = during(feed, [(first, last), *([held] if held else [])])
    if feed.users and useful.is_empty():
        ends = (each.isoformat(" ", "seconds") for each in (feed.first, feed.last))
        log.warning("No step to come can use these positions, which run from %s to %s.", *ends)
    return keep(db, useful)


def during(feed: Traces, spans: list[tuple[int, int]]) -> pl.DataFrame:
    """A feed's fixes in any of these spans of time, as `load_fixes` gives them."""
    time = pl.col("time").to_physical()
    table = feed.fixes.filter(pl.any_horizontal(time.is_between(*span) for span in spans))
    return table.select(pl.col("user").cast(pl.String), time, "lat", "lon")


def keep(db: sqlite3.Connection, fixes: pl.DataFrame) -> int:
    """Store a table of fixes, and drop those from over a day before the latest step."""
    new = sum(save_fixes(db, part.rows()) for part in fixes.sort("time", "user").iter_slices())
    if (latest := spec_store.latest_step(db)[1]) is not None:
        drop_fixes(db, latest - DAY)
    return new


def load_fixes(
    db: sqlite3.Connection, first: int, last: int, *, only_held: bool = False
) -> pl.DataFrame:
    """The fixes from `first` to `last`, as user, time in microseconds, lat and lon."""
    query = "SELECT vehicle, time, lat, lon FROM fixes WHERE time BETWEEN ? AND ?"
    if only_held:
        query += """ AND +vehicle IN (
            SELECT vehicles.number FROM vehicles JOIN recruits ON id = user WHERE state = 'held')"""
    rows = np.fromiter(db.execute(query, (first, last)), _ROW)
    ids = dict(db.execute("SELECT number, id FROM vehicles ORDER BY number"))
    users = pl.Series(ids.values(), dtype=pl.String).gather(
        np.searchsorted(list(ids), rows["user"])
    )
    return pl.DataFrame({"user": users, **{name: rows[name] for name in ("time", "lat", "lon")}})


def latest_time(db: sqlite3.Connection, feed: Traces | None) -> int:
    """That of the latest fix, stored or in a feed; 0 if there is none."""
    [stored] = db.execute("SELECT coalesce(max(time), 0) FROM fixes").fetchone()
    return max(int(stored), to_micros(feed.last) if feed and feed.users else 0)


def newest(db: sqlite3.Connection, most: int) -> pl.DataFrame:
    """About this many of the latest fixes, as `load_fixes` gives them."""
    query = "SELECT time FROM fixes ORDER BY time DESC LIMIT 1 OFFSET ?"
    [first] = db.execute(query, (most,)).fetchone() or [-FOREVER]
    return load_fixes(db, first, FOREVER)


def as_traces(fixes: pl.DataFrame, zone: str) -> Traces:
    """`load_fixes`' table, cleaned by the rules that a replay's traces meet."""
    users = fixes["user"].unique().to_list()
    coded = fixes.with_columns(pl.col("user").cast(pl.Enum(users)).to_physical().cast(pl.UInt32))
    numbers = {user: number for number, user in enumerate(users)}
    tracks = gather_tracks([coded] if users else [], numbers, lambda rows: rows["time"])
    if len(tracks):
        tracks.remove(cleaning.same_time(tracks))
        tracks.remove(cleaning.outliers(tracks, centre(tracks.lat, tracks.lon)))
    return Traces(*tracks.to_frame(), zone, "the positions")
