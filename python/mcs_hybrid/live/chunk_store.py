"""Stores the chunks of fixes from which a long campaign fits its predictor again."""

import io
import sqlite3
from collections.abc import Iterable
from functools import partial

import polars as pl

from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.training import refit
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.live.cache import process_cache
from mcs_hybrid.model.timeline import Timeline


def save_chunks(db: sqlite3.Connection, chunks: Iterable[tuple[int, pl.DataFrame]]) -> None:
    """Add or replace chunks, each with the time at which it ends."""
    for until, fixes in chunks:
        fixes.write_parquet(stream := io.BytesIO(), statistics=False)
        db.execute("REPLACE INTO chunks VALUES (?, ?)", (until, stream.getvalue()))


def training_for(
    db: sqlite3.Connection, spec: CampaignSpec, hours: Timeline
) -> TrainingData | None:
    """The training data for some hours, from the stored chunks. The process keeps the latest."""
    # After an undo, a chunk may be made again with other fixes.
    [undo] = db.execute("SELECT max(number) FROM changes WHERE kind = 'undo'").fetchone()
    cache = process_cache(db)
    if "refitter" not in cache or cache["refitter"][0] != undo:
        new = refit.Refitter(spec.grid, spec.zone, with_paths=spec.sensing.uses_paths)
        cache["refitter"] = undo, new
    refitter: refit.Refitter = cache["refitter"][1]
    return refitter.training_for(hours, _ends(db), partial(_load, db))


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
