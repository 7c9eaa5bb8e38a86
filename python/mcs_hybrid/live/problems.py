"""What an operator should look into: failing vehicles, bad sensors and a failing webhook."""

import sqlite3
from collections.abc import Sequence

import polars as pl

from mcs_hybrid.live import measurement_store, queries, spec_store
from mcs_hybrid.measurements.validity import (
    OUT_OF_RANGE,
    STUCK,
    VALID,
    count_qualities,
    judge,
)
from mcs_hybrid.tasks.fleet import Fleet
from mcs_hybrid.times import SECOND

FAILURES_IN_A_ROW = 3
"""A vehicle is failing if at least this many of its latest asks served nothing."""
LATELY_MINUTES = 30
VEHICLES_AT_ONCE = 16
"""The measurements of this many vehicles are loaded at a time."""


def failing_vehicles(db: sqlite3.Connection) -> pl.DataFrame:
    """The rows of `Campaign.vehicles` whose latest asks served nothing, the worst first."""
    failing = queries.vehicles(db).filter(pl.col("failed_in_a_row") >= FAILURES_IN_A_ROW)
    return failing.sort("failed_in_a_row", descending=True, maintain_order=True)


def bad_sensors(db: sqlite3.Connection, users: Sequence[str], now: int) -> pl.DataFrame:
    """The columns of `Campaign.sensors` for the `LATELY_MINUTES` before `now`, where they are bad.

    A sensor is bad if a value was stuck or out of range, or if all were blank. One that --fleet
    says a vehicle doesn't have is left out. `users` must not be empty.
    """
    sensors, since = spec_store.load_sensors(db), now - LATELY_MINUTES * 60 * SECOND
    parts = []
    for first in range(0, len(users), VEHICLES_AT_ONCE):
        spans = [(user, since, now) for user in users[first : first + VEHICLES_AT_ONCE]]
        judged = judge(measurement_store.load_for_stints(db, spans), sensors.measures)
        parts.append(count_qualities(judged.filter(pl.col("time").is_between(since, now))))
    bad = pl.concat(parts).filter((pl.col(OUT_OF_RANGE) + pl.col(STUCK) > 0) | (pl.col(VALID) == 0))
    return only_carried(bad, sensors.fleet)


def only_carried(counts: pl.DataFrame, fleet: Fleet | None) -> pl.DataFrame:
    """Leave out each row whose `measure` has no sensor on its `user`, according to --fleet."""
    rows, sensors_of = counts["user", "measure"].rows(), fleet or {}
    is_carried = [name in sensors_of.get(user, [name]) for user, name in rows]
    return counts.filter(pl.Series(is_carried, dtype=pl.Boolean))


def is_webhook_failing(db: sqlite3.Connection) -> bool:
    """Whether the latest message that the service has tried to send is still undelivered."""
    # A message that was given up has a `delivered` of 0.
    query = "SELECT coalesce(delivered, 0) = 0 FROM outbox WHERE attempts > 0"
    return bool(db.execute(f"{query} ORDER BY number DESC LIMIT 1").fetchone() == (1,))
