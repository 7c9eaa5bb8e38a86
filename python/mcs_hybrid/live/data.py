"""The data that a campaign has bought: which measurements go to which tasks, and the estimates.

A valid measurement of a paid stint goes to every task of its measure whose range and window it lies
in. A task that the stint served, but in which no measurement lies, gets the one nearest in time.
Nothing of this is stored, so a measurement that comes after its stint was paid is included too.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.sensing.measured import judge_stints
from mcs_hybrid.campaign.sensing.sensors import Sensors
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import measurement_store, requesters, spec_store, state_store
from mcs_hybrid.measurements.estimate import estimates
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import VALID
from mcs_hybrid.model.point_queries import within
from mcs_hybrid.tasks.export import own_columns
from mcs_hybrid.tasks.pieces import NO_STREET
from mcs_hybrid.traces.paths import FOREVER, Paths

_BATCH_ROWS = 100_000
"""About how many measurements are handled at a time."""
_BATCH_STINTS = 256
_BOUGHT = "state = 'paid' AND NOT no_show"
_DELIVERY = pl.Schema(
    {
        **dict.fromkeys(("recruit", "task", "time"), pl.Int64()),
        **dict.fromkeys(("lat", "lon", "value"), pl.Float64()),
        "user": pl.String(),
    }
)


class _Stint(NamedTuple):
    number: int
    user: str
    start: int
    end: int
    path: str


def check_measures(measures: Sequence[Measure]) -> None:
    """Raise `InputError` if the campaign keeps no measurements."""
    if not measures:
        raise InputError(
            "This campaign keeps no measurements. Make one that does with "
            "`mcs-hybrid campaign new --measure NAME`."
        )


def data(db: sqlite3.Connection, requester: str | None = None) -> Iterator[pl.DataFrame]:
    """A row for each measurement and each task that gets it, in batches. The first has no rows.

    With `requester`, it has only that requester's tasks, and no vehicle's id or recruit's number.
    """
    spec = _load_spec(db, requester)
    labels = _task_labels(spec)
    time = pl.from_epoch("time", "us").dt.replace_time_zone("UTC").dt.convert_time_zone(spec.zone)
    private = ("user", "recruit") if requester is None else ()
    for batch in _deliveries(db, spec, requester, "1"):
        own = batch.select(time, "lat", "lon", "value", *private)
        yield labels[batch["task"]].hstack(own)


def summary(db: sqlite3.Connection, requester: str | None = None) -> pl.DataFrame:
    """One row for each task, with its estimate, its interval, and the passes and days behind it.

    The task's own columns, such as its name, come last.
    """
    spec = _load_spec(db, requester)
    is_own = [requester in {None, task.requester} for task in spec.tasks.rows]
    table = summarise(spec, pass_means(db, spec, requester)).filter(is_own)
    tasks = [task for task, own in zip(spec.tasks.rows, is_own, strict=True) if own]
    unlabelled = [replace(task, measure=None, requester=None) for task in tasks]
    return table.with_columns(own_columns(unlabelled, table.columns).values())


def summarise(spec: CampaignSpec, means: pl.DataFrame) -> pl.DataFrame:
    """The table of `summary` for all the tasks, from the table of `pass_means`."""
    day = pl.from_epoch("start", "us").dt.replace_time_zone("UTC").dt.convert_time_zone(spec.zone)
    found = estimates(means.with_columns(day=day.dt.date()), ["task"])
    every_task = pl.DataFrame({"task": np.arange(len(spec.tasks))})
    rows = every_task.join(found, "task", "left", maintain_order="left").drop("task")
    rows = rows.with_columns(
        pl.col("passes", "days").fill_null(0),
        # Otherwise the mean of 9.3 and 9.5 may be written as 9.399999999999999.
        pl.col("estimate", "low", "high").round_sig_figs(12),
    )
    return _task_labels(spec).hstack(rows)


def pass_means(
    db: sqlite3.Connection,
    spec: CampaignSpec,
    requester: str | None = None,
    where: str = "1",
    *values: Any,
) -> pl.DataFrame:
    """The mean of each paid stint's measurements of each task: recruit, task, mean and start.

    `where` is an SQL condition on the table `recruits`.
    """
    types = {"recruit": pl.Int64, "task": pl.Int64, "mean": pl.Float64}
    stints = f"FROM recruits WHERE {_BOUGHT} AND {where}"
    query = f"SELECT recruit, task, mean FROM pass_means WHERE recruit IN (SELECT number {stints})"
    parts = [pl.DataFrame(db.execute(query, values).fetchall(), types, orient="row")]
    for batch in _deliveries(db, spec, requester, where, *values):
        by_pass = batch.group_by("recruit", "task", maintain_order=True)
        parts.append(by_pass.agg(mean=pl.col("value").mean()))
    rows = db.execute(f"SELECT number, start {stints}", values).fetchall()
    starts = pl.DataFrame(rows, {"recruit": pl.Int64, "start": pl.Int64}, orient="row")
    return pl.concat(parts).join(starts, "recruit", maintain_order="left")


def _load_spec(db: sqlite3.Connection, requester: str | None) -> CampaignSpec:
    check_measures(spec_store.load_sensors(db).measures)
    if requester is not None:
        requesters.check_known(db, requester)
    return spec_store.load_spec(db)


def _task_labels(spec: CampaignSpec) -> pl.DataFrame:
    rows = [(task.id, task.requester, task.measure) for task in spec.tasks.rows]
    return pl.DataFrame(rows, dict.fromkeys(("task", "requester", "measure"), str), orient="row")


def _deliveries(
    db: sqlite3.Connection, spec: CampaignSpec, requester: str | None, where: str, *values: Any
) -> Iterator[pl.DataFrame]:
    """Batches of `_DELIVERY`, where `task` is an index. No stint is in two batches."""
    yield pl.DataFrame(schema=_DELIVERY)
    is_own = np.array([requester in {None, task.requester} for task in spec.tasks.rows])
    query = f"""
        SELECT {", ".join(_Stint._fields)} FROM recruits
        WHERE {_BOUGHT} AND path != '[]' AND {where} ORDER BY number"""
    pending, size = map(_Stint._make, db.execute(query, values)), 1
    while True:
        stints, table = _load_batch(db, spec.sensors.measures, pending, size)
        if not stints:
            return
        if len(table):
            batch = _deliver(db, spec, stints, _place(spec, stints, table))
            yield batch.filter(is_own[batch["task"].to_numpy()])
            # Where tasks overlap, each measurement gives several rows.
            size = min(_BATCH_ROWS * len(table) // max(len(batch), len(table)), 2 * len(table))


def _load_batch(
    db: sqlite3.Connection, measures: Sequence[Measure], pending: Iterator[_Stint], size: int
) -> tuple[list[_Stint], pl.DataFrame]:
    """The next stints, up to about `size` measurements, and the table of those.

    Its `user` is the stint's index as text, so that a vehicle's stints are judged separately.
    """
    stints: list[_Stint] = []
    found = []
    for stint in islice(pending, _BATCH_STINTS):
        rows = measurement_store.rows_of_stint(db, measures, stint.user, stint.start, stint.end)
        found.append((str(len(stints)), rows))
        stints.append(stint)
        if (size := size - len(rows)) <= 0:
            break
    return stints, measurement_store.to_table(found, measures)


def _place(spec: CampaignSpec, stints: list[_Stint], table: pl.DataFrame) -> pl.DataFrame:
    """The stints' valid measurements with their place on the path, where that is known."""
    assert isinstance(spec.sensing, StintSensing)
    numbers, users, begin, end, paths = zip(*stints, strict=True)
    sensors = Sensors(spec.sensors.measures)  # The fleet may have changed since the stint.
    labels = list(map(str, range(len(stints))))
    valid = judge_stints(table, sensors, labels, np.array(begin), np.array(end)).filter(
        quality=VALID
    )
    tracks = [json.loads(path) for path in paths]
    fixes = np.array([tuple(fix) for track in tracks for fix in track], "i8, f8, f8")
    columns = (fixes[name].copy() for name in ("f0", "f1", "f2"))
    traced = spec.sensing.trace(Paths(users, np.cumsum([0, *map(len, tracks)]), *columns))
    stint = valid["user"].to_numpy()
    point, lat, lon = traced.positions(stint, valid["time"].to_numpy(), spec.sensing.max_gap)
    return valid.with_columns(
        recruit=np.array(numbers)[stint],
        user=pl.Series(users).gather(stint),
        measure=pl.col("measure").cast(pl.Enum(sensors.names)).to_physical().cast(pl.Int64),
        lat=lat,
        lon=lon,
        street=traced.street_at(point),
    ).filter(point >= 0)


def _deliver(
    db: sqlite3.Connection, spec: CampaignSpec, stints: list[_Stint], placed: pl.DataFrame
) -> pl.DataFrame:
    query = f"""
        SELECT recruit, task, min(at) FROM readings JOIN pieces ON piece = number
        WHERE recruit IN ({", ".join(str(each.number) for each in stints)}) GROUP BY 1, 2"""
    types = dict.fromkeys(("recruit", "task", "served_at"), pl.Int64)
    served = pl.DataFrame(db.execute(query).fetchall(), types, orient="row")
    row, task = _inside(spec, placed)
    inside = placed[row].with_columns(task=task)
    # A cancelled task keeps what was bought for it, but gets nothing more for free.
    is_cancelled = pl.col("task").is_in(state_store.cancelled_tasks(db))
    kept = inside.filter(is_cancelled).join(served, ("recruit", "task"), "semi")
    unmeasured = served.join(inside, ("recruit", "task"), "anti").sort("served_at")
    measure = spec.sensors.wanted_by(spec.tasks)[unmeasured["task"].to_numpy()]
    nearest = unmeasured.with_columns(measure=measure).join_asof(
        placed.sort("time"),
        left_on="served_at",
        right_on="time",
        by=("recruit", "measure"),
        strategy="nearest",
        check_sortedness=False,
    )
    parts = inside.filter(~is_cancelled), kept, nearest.drop_nulls("time")
    return pl.concat(part.select(*_DELIVERY) for part in parts).sort("recruit", "task", "time")


def _inside(spec: CampaignSpec, placed: pl.DataFrame) -> tuple[Ints, Ints]:
    """The distinct (row, task) pairs in which a measurement lies in a piece of its own measure."""
    time, lat, lon, street, measure = (
        placed[name].to_numpy() for name in ("time", "lat", "lon", "street", "measure")
    )
    due = np.flatnonzero(spec.pieces.overlaps(time.min(initial=FOREVER), time.max(initial=0)))
    pieces = spec.pieces.take(due)
    row, piece = within(lat, lon, pieces.lat, pieces.lon, pieces.radius_m)
    is_inside = (pieces.start[piece] <= time[row]) & (time[row] <= pieces.end[piece])
    is_inside &= spec.is_open(due[piece], time[row], time[row])
    is_inside &= spec.piece_measure[due[piece]] == measure[row]
    is_inside &= (pieces.street[piece] == NO_STREET) | (pieces.street[piece] == street[row])
    pairs = np.unique((row * len(spec.tasks) + pieces.task[piece])[is_inside])
    row, task = np.divmod(pairs, len(spec.tasks))
    return row, task
