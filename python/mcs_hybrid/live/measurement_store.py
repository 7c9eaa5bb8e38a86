"""Stores a campaign's measurements. The result is the same in any order, and with any repeats."""

import json
import logging
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mcs_hybrid.campaign.runner import MAX_VEHICLES
from mcs_hybrid.errors import InputError
from mcs_hybrid.live.database import execute_rows
from mcs_hybrid.live.settings import load_settings, measures_from, save_settings
from mcs_hybrid.measurements import validity
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import describe_group
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import FOREVER

log = logging.getLogger(__name__)

Measurement = tuple[str, int, str, float | None]
"""A vehicle's id, microseconds since 1970, a measure's name, and the value or None for a blank."""

_Row = tuple[int, int, float | None]
_SELECT = """
    SELECT time, measure, value FROM measurements
    WHERE sender = (SELECT number FROM senders WHERE id = ?) AND time BETWEEN ? AND ?"""
_INTO_MEASUREMENTS = """INTO measurements
    SELECT (SELECT number FROM senders WHERE id = column1), column2, column3, column4
    FROM (VALUES ...) WHERE 1"""
_UPSERT = f"""
    INSERT {_INTO_MEASUREMENTS} ON CONFLICT (sender, time, measure) DO UPDATE
    SET value = excluded.value WHERE CASE WHEN excluded.value IS NULL OR excluded.value = value
        THEN 0 ELSE is_better(excluded.value, value, measure) END"""
_NOTE_LATE_UPLOADS = """
    REPLACE INTO late_uploads (recruit) SELECT number FROM (VALUES ...)
    CROSS JOIN recruits INDEXED BY recruits_of_user ON user = column1
    WHERE end >= column2 AND start <= column3 AND state = 'paid' """
_COUNTED_AT_ONCE = 24 * 3600 * SECOND
_MAX_IGNORED = 100


def save_measurements(db: sqlite3.Connection, measurements: Sequence[Measurement]) -> int:
    """Store measurements of the campaign's measures, and return how many were new.

    Of two values with the same vehicle, time and measure, the one that `judge` prefers is kept.
    """
    if not measurements:
        return 0
    # The other settings, such as a policy's memory, would be slow to load for each request.
    [text] = db.execute("SELECT json FROM settings WHERE name = 'measures'").fetchone()
    measures = measures_from({"measures": json.loads(text)})
    index = {measure.name: number for number, measure in enumerate(measures)}
    rows = [(user, time, index[name], value) for user, time, name, value in measurements]
    _add_senders(db, {row[0] for row in rows})
    new = execute_rows(db, f"INSERT OR IGNORE {_INTO_MEASUREMENTS}", rows)
    if new < len(rows):
        db.create_function("is_better", 3, lambda a, b, number: _is_better(a, b, measures[number]))
        execute_rows(db, _UPSERT, rows)
    _note_late_uploads(db, measurements)
    return new


def _note_late_uploads(db: sqlite3.Connection, measurements: Sequence[Measurement]) -> None:
    """Record the paid stints that these measurements may be from. Most are later than any."""
    query = "SELECT end FROM recruits WHERE state = 'paid' ORDER BY end DESC LIMIT 1"
    [latest_end] = db.execute(query).fetchone() or [-FOREVER]
    times = defaultdict(list)
    for user, time, _, _ in measurements:
        if time <= latest_end:
            times[user].append(time)
    execute_rows(db, _NOTE_LATE_UPLOADS, [(user, min(t), max(t)) for user, t in times.items()])


def late_uploads(db: sqlite3.Connection, after: int) -> list[tuple[int, int]]:
    """The number and the recruit of each row of `late_uploads` after this number, in order."""
    query = "SELECT number, recruit FROM late_uploads WHERE number > ? ORDER BY number"
    return db.execute(query, (after,)).fetchall()


def _is_better(value: float, stored: float | None, measure: Measure) -> bool:
    if stored is None:
        return True
    return (not measure.holds(value), value) < (not measure.holds(stored), stored)


def _add_senders(db: sqlite3.Connection, users: set[str]) -> None:
    new = execute_rows(db, "INSERT OR IGNORE INTO senders (id) VALUES ...", [*zip(sorted(users))])
    if new and db.execute("SELECT max(number) FROM senders").fetchone()[0] > MAX_VEHICLES:
        raise InputError(
            f"The measurements bring the campaign past its limit of {MAX_VEHICLES:,} vehicles. "
            "Check that a vehicle keeps its id from one measurement to the next."
        )


def save_table(db: sqlite3.Connection, table: pl.DataFrame) -> int:
    """Store a table of measurements, and return how many were new."""
    ordered = table.select(*validity.SCHEMA).sort("user", "time")
    return sum(save_measurements(db, part.rows()) for part in ordered.iter_slices(50_000))


def note_headings(
    db: sqlite3.Connection, units: dict[str, str], unused: Iterable[str]
) -> list[str]:
    """Keep the units that headings give, and warn of numeric columns that the campaign ignores.

    Each such column is named once in a campaign's life. Returns those that are named now.
    """
    settings = load_settings(db)
    measures = measures_from(settings)
    if any(units.get(each.name) and not each.unit for each in measures):
        with_units = (replace(each, unit=each.unit or units.get(each.name)) for each in measures)
        save_settings(db, measures=[vars(each) for each in with_units])
    named = settings["ignored_columns"]
    if new := sorted({name[:100] for name in unused} - set(named))[: _MAX_IGNORED - len(named)]:
        save_settings(db, ignored_columns=named + new)
        log.warning(describe_ignored("numeric column", new))
    return new


def describe_ignored(noun: str, names: Collection[str]) -> str:
    """Say that the values of these columns or fields are left out."""
    problem = "that no --measure of this campaign names, so the values aren't kept"
    return describe_group(noun, problem, sorted(names), 10)


def load_for_stints(
    db: sqlite3.Connection, stints: Iterable[tuple[str, int, int]], until: int = FOREVER
) -> pl.DataFrame:
    """The measurements of each (vehicle, begin, end), with those that show whether they are stuck.

    None is later than `until`. A measurement may appear more than once.
    """
    measures = measures_from(load_settings(db))
    found = [(stint[0], rows_of_stint(db, measures, *stint, until)) for stint in stints]
    return to_table(found, measures)


def rows_of_stint(
    db: sqlite3.Connection,
    measures: Sequence[Measure],
    user: str,
    begin: int,
    end: int,
    until: int = FOREVER,
) -> list[_Row]:
    """What `load_for_stints` loads for one stint, as rows for `to_table`."""
    inside = db.execute(f"{_SELECT} ORDER BY time", (user, begin, min(end, until))).fetchall()
    context = validity.STUCK_CONTEXT
    before = db.execute(f"{_SELECT} ORDER BY time DESC", (user, begin - context, begin - 1))
    after = db.execute(f"{_SELECT} ORDER BY time", (user, end + 1, min(end + context, until)))
    return [
        *inside,
        *_rest_of_runs(inside, before, measures),
        *_rest_of_runs(inside[::-1], after, measures),
    ]


def _rest_of_runs(
    inside: list[_Row], outside: Iterable[_Row], measures: Sequence[Measure]
) -> Iterator[_Row]:
    """The rows of `outside` that repeat the first value in range that each measure has `inside`.

    The row that ends a run is included, or the run would seem to go on in the next stint.
    """
    first: dict[int, float] = {}
    for _, measure, value in inside:
        if measure not in first and value is not None and measures[measure].holds(value):
            first[measure] = value
            if len(first) == len(measures):
                break
    for row in outside:
        _, measure, value = row
        if not first:
            return
        if measure in first and value is not None and measures[measure].holds(value):
            yield row
            if value != first[measure]:
                del first[measure]


def to_table(found: Sequence[tuple[str, list[_Row]]], measures: Sequence[Measure]) -> pl.DataFrame:
    """A table of measurements, from pairs of a name for the column `user` and its rows."""
    users = pl.Series([user for user, _ in found], dtype=pl.String)
    sizes, rows = [len(own) for _, own in found], [row for _, own in found for row in own]
    types = {"time": pl.Int64, "measure": pl.Int64, "value": pl.Float64}
    table = pl.DataFrame(rows, types, orient="row")
    names = pl.Series([measure.name for measure in measures], dtype=pl.String)
    user = users.gather(np.arange(len(sizes)).repeat(sizes))
    return table.with_columns(user=user, measure=names.gather(table["measure"]))[
        list(validity.SCHEMA)
    ]


def count_by_quality(db: sqlite3.Connection, since: int = -FOREVER) -> pl.DataFrame:
    """For each vehicle and measure, how many measurements from `since` on have each quality."""
    measures = measures_from(load_settings(db))
    counts = [validity.count_qualities(validity.judge(validity.no_measurements(), measures))]
    next_time = "SELECT min(time) FROM measurements WHERE sender = ? AND time >= ?"
    for sender, user in db.execute("SELECT number, id FROM senders ORDER BY id").fetchall():
        end = since - 1
        while (begin := db.execute(next_time, (sender, end + 1)).fetchone()[0]) is not None:
            end = begin + _COUNTED_AT_ONCE
            judged = validity.judge(load_for_stints(db, [(user, begin, end)]), measures)
            counts.append(
                validity.count_qualities(judged.filter(pl.col("time").is_between(begin, end)))
            )
    return pl.concat(counts).group_by("user", "measure", maintain_order=True).sum()
