"""The fixes that a campaign has been given. Their order and repeats leave no mark."""

import sqlite3
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from mcs_hybrid.campaign.stepping import MAX_USERS
from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import Traces, cleaning
from mcs_hybrid.traces.area import centre
from mcs_hybrid.traces.tracks import gather_tracks

Fix = tuple[str, int, float, float]
"""User, microseconds since 1970, latitude and longitude."""

_ROW = np.dtype([("user", "u4"), ("time", "i8"), ("lat", "f8"), ("lon", "f8")])
_VEHICLE = "(SELECT number FROM vehicles WHERE id = ?1)"
# Of two fixes at one time the southernmost stays, as in any traces that are read.
_LATEST = """
    INSERT INTO vehicles (id, time, lat, lon) VALUES (?, ?, ?, ?)
    ON CONFLICT (id) DO UPDATE SET time = excluded.time, lat = excluded.lat, lon = excluded.lon
    WHERE (-excluded.time, excluded.lat, excluded.lon) < (-time, lat, lon)"""
_CONFLICT = f"""
    UPDATE fixes SET lat = ?3, lon = ?4
    WHERE time = ?2 AND vehicle = {_VEHICLE} AND (?3, ?4) < (lat, lon)"""


def save_fixes(db: sqlite3.Connection, fixes: Sequence[Fix]) -> int:
    """Store fixes whose values have been checked, and return how many were new."""
    db.executemany(_LATEST, fixes)
    if (db.execute("SELECT max(number) FROM vehicles").fetchone()[0] or 0) > MAX_USERS:
        raise InputError(
            f"The positions bring the campaign past its limit of {MAX_USERS:,} vehicles. Check "
            "that a vehicle keeps its id from one fix to the next."
        )
    insert = f"INSERT OR IGNORE INTO fixes VALUES (?2, {_VEHICLE}, ?3, ?4)"
    new = db.executemany(insert, fixes).rowcount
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
    [needed] = db.execute("SELECT min(start) FROM recruits WHERE state = 'held'").fetchone()
    if needed is not None:
        before = min(before, needed - 3_600_000_000)
    old = "SELECT time, vehicle FROM fixes WHERE time < ? ORDER BY time LIMIT ?"
    dropped = db.execute(f"DELETE FROM fixes WHERE (time, vehicle) IN ({old})", (before, most))
    return -_counted(db, -dropped.rowcount)


def _counted(db: sqlite3.Connection, more: int) -> int:
    """SQLite's own count would read every row."""
    if more:
        db.execute("UPDATE settings SET json = json + ? WHERE name = 'fixes'", (more,))
    return more


def fixes_of(feed: Traces, spans: Iterable[tuple[int, int]]) -> list[Fix]:
    """The feed's fixes that lie in any of these spans of time, ends included."""
    table = feed.fixes.with_columns(pl.col("time").to_physical())
    inside = pl.any_horizontal(pl.col("time").is_between(*span) for span in spans)
    return table.filter(inside).sort("time", maintain_order=True).rows()


def load_fixes(db: sqlite3.Connection, first: int, last: int) -> pl.DataFrame:
    """The fixes from `first` to `last`, as user, time in microseconds, lat and lon."""
    query = "SELECT vehicle, time, lat, lon FROM fixes WHERE time BETWEEN ? AND ?"
    rows = np.fromiter(db.execute(query, (first, last)), _ROW)
    ids = [name for (name,) in db.execute("SELECT id FROM vehicles ORDER BY number")]
    users = pl.Series(ids, dtype=pl.String).gather(rows["user"] - 1)
    return pl.DataFrame({"user": users, **{name: rows[name] for name in ("time", "lat", "lon")}})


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
