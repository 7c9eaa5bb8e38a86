"""`RowCollector`: passes on the usable rows of each parsed batch, and counts the others."""

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import GROUP, LONG_NAME, has_measures
from mcs_hybrid.readers.formats.converted_parquet import ConvertedLayout
from mcs_hybrid.readers.layout import FILE, IS_MALFORMED, IS_SIMULATED, Layout
from mcs_hybrid.readers.time.resolve_to_utc import TimeParser
from mcs_hybrid.readers.values.text import TOTAL_LABEL, as_text
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces import drop_counts
from mcs_hybrid.traces.collect_measurements import MeasurementCollector
from mcs_hybrid.traces.columns.detect import FixColumnDetector
from mcs_hybrid.traces.columns.names import POSITION_FIELDS
from mcs_hybrid.traces.columns.sample import text_or_null
from mcs_hybrid.traces.columns.track_stats import SampleFixes
from mcs_hybrid.traces.out_of_core.external_sort import ExternalSorter
from mcs_hybrid.traces.parse_rows import ParsedBatch, encode, labels_of

# Metres a second. Reading compact times as epoch seconds makes even a walker faster than this.
_MAX_MEAN_SPEED = 45


class RowCollector:
    """Adds the usable rows of each batch to a sorter, and counts the others.

    A row's measurements go to `measurements`, whether or not its position is usable.
    """

    def __init__(
        self,
        detector: FixColumnDetector,
        sorter: ExternalSorter,
        clock: TimeParser,
        drops: drop_counts.DropCounts,
        measurements: MeasurementCollector,
    ) -> None:
        self.layouts: list[Layout] = []
        self.swap_advice: str | None = None  # Set if a swap of lat and lon would fix some rows.
        self._detector = detector
        self._sorter = sorter
        self._clock = clock
        self._drops = drops
        self._measurements = measurements
        self._by = detector.named_columns.get(GROUP)

    def add(self, parsed: ParsedBatch) -> None:
        """Validate a parsed batch and add its usable rows."""
        batch, lat, lon = parsed.batch, parsed.lat, parsed.lon
        if batch.layout not in self.layouts:
            self.layouts.append(batch.layout)
            self._measurements.add_layout(batch.layout)
        if batch.rows.is_empty():
            return
        name = batch.files[batch.rows[0, FILE]]
        if isinstance(batch.layout, ConvertedLayout):
            batch.layout.check_by(self._by, name)
        elif self._by is not None and GROUP not in batch.rows.columns:
            raise InputError(f"{name} is {batch.layout.format}, which has no column for --by.")
        self._clock.notes |= dict.fromkeys(parsed.notes)
        user = encode(self._sorter.users, parsed.ids, parsed.id_index)
        too_fast = _too_fast_as_epoch(parsed, user)
        files = batch.rows[FILE]
        times = self._clock.add_batch(parsed.times, files, batch.where, prefer_calendar=too_fast)
        chunk = times.with_columns(user=user, lat=lat, lon=lon)
        if self._sorter.groups is not None:
            group = encode(self._sorter.groups, *labels_of(batch.rows[GROUP]))
            chunk = chunk.with_columns(group=group)
        north, east = pl.col("lat"), pl.col("lon")
        faults = {
            drop_counts.MALFORMED: pl.lit(batch.rows[IS_MALFORMED]),
            drop_counts.NO_TIME: pl.col("micros").is_null(),
            drop_counts.NO_POSITION: north.is_null() | east.is_null(),
            drop_counts.NO_USER: pl.col("user").is_null(),
            drop_counts.OUT_OF_RANGE: (north.abs() > 90) | (east.abs() > 180),
            drop_counts.ZERO: (north == 0) & (east == 0),
        }
        if IS_SIMULATED in batch.rows.columns:
            faults = {drop_counts.SIMULATED: pl.lit(batch.rows[IS_SIMULATED])} | faults
        if is_measured := has_measures(batch.layout.columns):
            self._measurements.add(batch, times.with_columns(user=user))
            faults[drop_counts.NO_POSITION] &= ~_has_blank_position(batch.rows)
        reasons = None
        if chunk.select(pl.any_horizontal(faults.values()).any()).item():
            faults = {drop_counts.TOTAL: _is_total(batch.rows, chunk["micros"])} | faults
            matches = (pl.when(fault).then(pl.lit(reason)) for reason, fault in faults.items())
            reasons = chunk.select(pl.coalesce(matches)).to_series()
            swapped = (lat.abs() > 90) & lat.is_between(-180, 360) & (lon.abs() <= 90)
            out_of_range = reasons == drop_counts.OUT_OF_RANGE
            if 2 * (swapped & out_of_range).sum() > out_of_range.sum():
                self.swap_advice = self._detector.swap_advice(batch.layout)
            chunk = chunk.filter(reasons.is_null())
        if is_measured:  # Rows with no position, or with a repeated fix, aren't counted as dropped.
            chunk = chunk.drop_nulls(["lat", "lon"])
            if LONG_NAME in batch.rows.columns and not isinstance(batch.layout, ConvertedLayout):
                chunk = chunk.unique(maintain_order=True)
        self._drops.add_batch(batch, reasons)
        self._sorter.add(chunk)


def _too_fast_as_epoch(parsed: ParsedBatch, user: pl.Series) -> bool:
    """Whether numeric times give plausible speeds as calendar digits, but not as epoch times."""
    times = parsed.times
    if "calendar" not in times.columns or times["calendar"].count() < times["micros"].count():
        return False
    codes = (user.cast(pl.Int64) + 1).fill_null(0).to_numpy()
    lat, lon = parsed.lat.to_numpy(), parsed.lon.to_numpy()
    epoch, calendar = (
        SampleFixes((times[column] / SECOND).to_numpy(), lat, lon).track_stats(codes)
        for column in ("micros", "calendar")
    )
    return calendar.is_smooth and epoch.mean_metres > _MAX_MEAN_SPEED * epoch.median_seconds > 0


def _is_total(rows: pl.DataFrame, micros: pl.Series) -> pl.Expr:
    """Whether each row has no time, and a label such as "Total" for its vehicle or its time."""
    timeless = micros.is_null().arg_true()
    found = pl.repeat(False, len(rows), eager=True)
    for field in {"user", "time", "date"}.intersection(rows.columns):
        labelled = as_text(rows[field][timeless]).str.contains(TOTAL_LABEL)
        found.scatter(timeless.filter(labelled), True)
    return pl.lit(found)


def _has_blank_position(rows: pl.DataFrame) -> pl.Series:
    """Whether each row leaves its position out, as opposed to having one that can't be read."""
    blank = pl.repeat(True, len(rows), eager=True)
    for field in set(POSITION_FIELDS).intersection(rows.columns):
        blank &= text_or_null(rows[field]).is_null()
    return blank
