"""Stores the chunks of fixes from which a long campaign fits its predictor again."""

import io
import sqlite3
from collections.abc import Iterable

import polars as pl

from mcs_hybrid.campaign.training import refit
from mcs_hybrid.model.timeline import Timeline


def save_chunks(db: sqlite3.Connection, chunks: Iterable[tuple[int, pl.DataFrame]]) -> None:
    """Add or replace chunks, each with the time at which it ends."""
    for until, fixes in chunks:
        fixes.write_parquet(stream := io.BytesIO(), statistics=False)
        db.execute("REPLACE INTO chunks VALUES (?, ?)", (until, stream.getvalue()))


def load_chunks(db: sqlite3.Connection, hours: Timeline, zone: str) -> list[pl.DataFrame]:
    """The chunks that the fit for these hours uses."""
    return [_load(db, until) for until in refit.chunks_for(hours, _ends(db), zone)]


def drop_outdated(db: sqlite3.Connection, zone: str) -> None:
    """Drop the chunks that no later fit will use."""
    db.executemany("DELETE FROM chunks WHERE until = ?", zip(refit.outdated(_ends(db), zone)))


def drop_vehicle(db: sqlite3.Connection, user: str) -> None:
    """Take one vehicle's fixes out of every chunk."""
    for until in _ends(db):
        if user in (fixes := _load(db, until))["user"]:
            save_chunks(db, [(until, fixes.filter(pl.col("user") != user))])


def _load(db: sqlite3.Connection, until: int) -> pl.DataFrame:
    query = "SELECT parquet FROM chunks WHERE until = ?"
    return pl.read_parquet(db.execute(query, (until,)).fetchone()[0])


def _ends(db: sqlite3.Connection) -> list[int]:
    return [until for (until,) in db.execute("SELECT until FROM chunks")]
