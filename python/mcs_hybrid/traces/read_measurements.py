"""`read_measurements`: reads measurements that arrive separately from the fixes."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import no_measurements
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.any_source import Reader
from mcs_hybrid.readers.columns_by_name import has_measures
from mcs_hybrid.readers.layout import FILE, IS_MALFORMED, Batch
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.time.resolve_to_utc import TimeParser
from mcs_hybrid.readers.time.zones import check_zone
from mcs_hybrid.readers.values.text import as_ids, text_series
from mcs_hybrid.traces import drop_counts
from mcs_hybrid.traces.collect_measurements import MeasurementCollector
from mcs_hybrid.traces.columns.detect import MeasurementColumnDetector
from mcs_hybrid.traces.columns.measure_columns import missing_measures_message
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.parse_rows import encode, parse_times, vehicle_ids
from mcs_hybrid.traces.read import Source

logger = logging.getLogger(__name__)


def read_measurements(
    source: Source, options: ReadOptions, measures: Sequence[Measure], *, vehicle: str | None = None
) -> Iterator[pl.DataFrame]:
    """Yield tables of measurements from rows of a vehicle, a time and values, wide or long.

    Positions are ignored. A row's vehicle is in its own column, or else it is `vehicle`, or else
    the file's name. Times with no offset are in `options.source_tz`, or else in `options.tz`.

    The whole source is read and checked before the first table is yielded, so bad input raises
    `InputError` before the caller has stored anything. A large source is kept on disk. An empty
    source gives one table with no rows.
    """
    if isinstance(source, Traces):
        yield source.measurements.filter(pl.col("measure").is_in([each.name for each in measures]))
        return
    zone = options.source_tz or options.tz
    zone = zone and check_zone(zone, "--source-tz" if options.source_tz else "--tz")
    detector = MeasurementColumnDetector(options.columns, measures)
    if vehicle:
        detector.trust_no_other_ids()
    reader = Reader(source, detector, encoding=options.encoding)
    clock, drops = TimeParser(options.date_order), drop_counts.DropCounts([])
    users: dict[str, int] = {}
    with closing(SpillFile()) as spill_file:
        collector = MeasurementCollector(measures, spill_file)
        for batch, parts, notes in reader.batches(_with_times):
            collector.add_layout(batch.layout)
            if batch.rows.is_empty() or not has_measures(batch.layout.columns):
                continue
            clock.notes |= dict.fromkeys(notes)
            stamps = clock.add_batch(parts, batch.rows[FILE], batch.where)
            if not zone and (local := (stamps["local"] & stamps["micros"].is_not_null())).any():
                where = batch.where(local.arg_true()[0])
                raise InputError(f"{where}: the time has no UTC offset. Give its zone with --tz.")
            stamps = stamps.with_columns(user=_vehicles(batch, users, vehicle, reader))
            drops.add_batch(batch, _faults(batch, stamps))
            collector.add(batch, stamps)
        unused = [*detector.unused_numbers, *collector.unused]
        if not collector.found and reader.files:
            raise InputError(
                missing_measures_message(measures, reader.label, unused, has_flag=False)
            )
        if not len(collector):
            drops.check_mostly_usable(reader.files, reader.label, None)
        _log_left_out(drops, unused, reader.label)
        if not len(collector):
            yield no_measurements()
        yield from collector.tables(list(users), partial(clock.resolve, zone=zone or "UTC"))
        clock.log_assumptions(zone or "UTC")


def _with_times(batch: Batch) -> tuple[Batch, pl.DataFrame, list[str]]:
    notes: list[str] = []
    return batch, parse_times(batch, notes), notes


def _vehicles(
    batch: Batch, users: dict[str, int], vehicle: str | None, reader: Reader
) -> pl.Series:
    """Each row's number in `users`, or null."""
    ids, index = vehicle_ids(batch, 0)
    has_column = "user" in batch.rows.columns
    if vehicle:
        given = users.setdefault(as_ids(text_series([vehicle])).item(), len(users))
        return encode(users, ids if has_column else [""] * len(ids), index).fill_null(given)
    if not has_column and not (reader.paths and reader.can_reread):
        raise InputError(
            f"No column of {reader.label} names the vehicle. Add a column 'user', or name its "
            "column with --columns user=COLUMN."
        )
    return encode(users, ids, index)


def _faults(batch: Batch, stamps: pl.DataFrame) -> pl.Series:
    """Why each row can't be used, or null."""
    return stamps.select(
        pl.when(batch.rows[IS_MALFORMED])
        .then(pl.lit(drop_counts.MALFORMED))
        .when(pl.col("micros").is_null())
        .then(pl.lit(drop_counts.NO_TIME))
        .when(pl.col("user").is_null())
        .then(pl.lit(drop_counts.NO_USER))
    ).to_series()


def _log_left_out(drops: drop_counts.DropCounts, unused: Sequence[str], label: str) -> None:
    if counts := drops.counts:
        reasons = (f"{n:,} {why}, such as {drops.examples[why]}" for why, n in counts.items())
        logger.warning("Dropped %s: %s.", plural(counts.total(), "row"), "; ".join(reasons))
    if unused:
        names = join_first([f"'{excerpt(name, 60)}'" for name in unused], 10)
        logger.info("%s also has %s, which no --measure names. They are not kept.", label, names)
