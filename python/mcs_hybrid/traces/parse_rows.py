"""Parses batches of rows into vehicles, times and positions, and drops the unusable rows.

This includes the columns that modify another column: AM or PM, a UTC offset, and a hemisphere.
"""

import re
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import GROUP, LONG_NAME, name_implies_utc
from mcs_hybrid.readers.file_names import folder_above
from mcs_hybrid.readers.formats.converted_parquet import ConvertedLayout
from mcs_hybrid.readers.formats.gps.trips import SINCE_START
from mcs_hybrid.readers.layout import FILE, IS_MALFORMED, Batch, Layout
from mcs_hybrid.readers.time import excel_serials, time_formats
from mcs_hybrid.readers.time.resolve_to_utc import TimeParser
from mcs_hybrid.readers.time.utc_offsets import parse_offsets
from mcs_hybrid.readers.values import coordinates
from mcs_hybrid.readers.values.coordinates import parse_degrees, parse_points
from mcs_hybrid.readers.values.text import as_ids, as_text, keep_where
from mcs_hybrid.traces import drop_counts
from mcs_hybrid.traces.collect_measurements import MeasurementCollector, has_measurements
from mcs_hybrid.traces.columns.detect import FixColumnDetector
from mcs_hybrid.traces.columns.names import NULL_TEXT, POSITION_FIELDS
from mcs_hybrid.traces.columns.track_stats import SampleFixes
from mcs_hybrid.traces.out_of_core.external_sort import ExternalSorter

_MIN_ROW_NUMBERS = 10  # With fewer rows, ids that all differ may be real.
_MAX_MEAN_SPEED = 45  # Metres a second. A walk is this fast if minutes are read as seconds.


@dataclass(frozen=True)
class ParsedBatch:
    """A batch's values, parsed as far as is possible without the other batches."""

    batch: Batch
    times: pl.DataFrame
    ids: list[str]
    id_index: pl.Series
    lat: pl.Series
    lon: pl.Series
    notes: list[str]  # Warnings about what was assumed.


def parse_batch(batch: Batch, folder_level: int = 0) -> ParsedBatch:
    """Parse one batch. This is most of the work, and it can run in any thread.

    In a file with no user column, the vehicle id is the name of the file, or of the folder that is
    `folder_level` levels above it.
    """
    notes: list[str] = []
    lat, lon = _parse_positions(batch.rows)
    if (wrapped := coordinates.wrap_longitudes(lon)) is not None:
        lon = wrapped
        notes.append(coordinates.WRAPPED_NOTICE)
    times = parse_times(batch, notes)
    return ParsedBatch(batch, times, *vehicle_ids(batch, folder_level), lat, lon, notes)


class RowCollector:
    """Adds the usable rows of each batch to a sorter, and counts the others.

    A row's measurements go to `measurements`, whether or not its position is usable.

    A user column that only numbers the rows is an error, unless it was named or the feed is `live`.
    """

    def __init__(
        self,
        detector: FixColumnDetector,
        sorter: ExternalSorter,
        clock: TimeParser,
        drops: drop_counts.DropCounts,
        measurements: MeasurementCollector,
        *,
        live: bool,
    ) -> None:
        self.layouts: list[Layout] = []
        self.swap_advice: str | None = None  # Set if a swap of lat and lon would fix some rows.
        self._detector = detector
        self._sorter = sorter
        self._clock = clock
        self._drops = drops
        self._measurements = measurements
        self._check_ids = not live and "user" not in detector.named_columns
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
            labels, index = _factorize(batch.rows[GROUP])
            group = encode(self._sorter.groups, _blank_nulls(labels), index)
            chunk = chunk.with_columns(group=group)
        if self._check_ids and not self._sorter.size:
            _check_not_row_numbers(batch, chunk["micros"], self._detector)
        north, east = pl.col("lat"), pl.col("lon")
        faults = {
            drop_counts.MALFORMED: pl.lit(batch.rows[IS_MALFORMED]),
            drop_counts.NO_TIME: pl.col("micros").is_null(),
            drop_counts.NO_POSITION: north.is_null() | east.is_null(),
            drop_counts.NO_USER: pl.col("user").is_null(),
            drop_counts.OUT_OF_RANGE: (north.abs() > 90) | (east.abs() > 180),
            drop_counts.ZERO: (north == 0) & (east == 0),
        }
        if is_measured := has_measurements(batch.layout):
            self._measurements.add(batch, times.with_columns(user=user))
            faults[drop_counts.NO_POSITION] &= ~_has_blank_position(batch.rows)
        reasons = None
        if chunk.select(pl.any_horizontal(faults.values()).any()).item():
            matches = (pl.when(fault).then(pl.lit(reason)) for reason, fault in faults.items())
            reasons = chunk.select(pl.coalesce(matches)).to_series()
            if ((lat.abs() > 90) & lat.is_between(-180, 360) & (lon.abs() <= 90)).any():
                self.swap_advice = self._detector.swap_advice(batch.layout)
            chunk = chunk.filter(reasons.is_null())
        if is_measured:  # A row with measurements alone, or with the same fix again, is no fault.
            chunk = chunk.drop_nulls(["lat", "lon"])
            if LONG_NAME in batch.rows.columns and not isinstance(batch.layout, ConvertedLayout):
                chunk = chunk.unique(maintain_order=True)
        self._drops.add_batch(batch, reasons)
        self._sorter.add(chunk)


def parse_times(batch: Batch, notes: list[str]) -> pl.DataFrame:
    rows, layout = batch.rows, batch.layout
    values = rows["time" if "time" in rows.columns else "date"]
    if (as_dates := excel_serials.fix_serials_to_text(values)) is not None:
        values = as_dates
        notes.append(excel_serials.SERIALS_NOTICE)
    elif "date" in rows.columns and "time" in rows.columns:
        values = excel_serials.join_to_dates(values, rows["date"])
        notes += [excel_serials.SERIALS_NOTICE] if excel_serials.has_serials(rows["date"]) else []
    if len(rows) and _only_dates(values):
        raise InputError(
            f"{batch.quote(0)} has a date but no time of day. "
            "Name both columns: --columns date=COLUMN,time=COLUMN"
        )
    parts = time_formats.split_times(_with_am_pm(values, rows))
    if SINCE_START in rows.columns:  # The points of a trip have times relative to its start.
        parts = parts.with_columns(pl.col("^(micros|calendar)$") + rows[SINCE_START])
    headings = (layout.columns.get(field, "") for field in ("time", "date"))
    if layout.utc or any(map(name_implies_utc, headings)):
        return parts.with_columns(local=False)
    return _with_offset(parts, rows)


def _too_fast_as_epoch(parsed: ParsedBatch, user: pl.Series) -> bool:
    """Whether numeric times give plausible speeds as calendar digits, but not as epoch times."""
    times = parsed.times
    if "calendar" not in times.columns or times["calendar"].count() < times["micros"].count():
        return False
    codes = (user.cast(pl.Int64) + 1).fill_null(0).to_numpy()
    lat, lon = parsed.lat.to_numpy(), parsed.lon.to_numpy()
    epoch, calendar = (
        SampleFixes((times[column] / time_formats.SECOND).to_numpy(), lat, lon).track_stats(codes)
        for column in ("micros", "calendar")
    )
    return calendar.is_smooth and epoch.mean_metres > _MAX_MEAN_SPEED * epoch.median_seconds > 0


def vehicle_ids(batch: Batch, folder_level: int) -> tuple[list[str], pl.Series]:
    """The vehicle ids of a batch, and each row's index into them."""
    if "user" in batch.rows.columns:
        names, index = _factorize(batch.rows["user"])
        is_converted = isinstance(batch.layout, ConvertedLayout)
        return names if is_converted else _blank_nulls(names), index
    files = batch.rows[FILE]
    first, last = (files[0], files[-1]) if len(files) else (0, -1)
    paths = batch.files[first : last + 1]
    from_name = batch.layout.vehicle_from_name
    ids = [folder_above(path, folder_level) or from_name(path) for path in paths]
    return as_ids(pl.Series(ids, dtype=pl.String)).to_list(), files - first


def _factorize(values: pl.Series) -> tuple[list[str], pl.Series]:
    """A column's distinct values as ids, and each row's index into them."""
    text = as_text(values)
    names = text.drop_nulls().unique()
    return as_ids(names).to_list(), text.cast(pl.Enum(names)).to_physical()


def _blank_nulls(names: list[str]) -> list[str]:
    """Replace text that means a missing value, such as NULL, with an empty string."""
    return ["" if re.match(NULL_TEXT, name) else name for name in names]


def encode(known: dict[str, int], names: list[str], index: pl.Series) -> pl.Series:
    """Each row's number in `known`, to which new names are added. A blank name gives null."""
    codes = [known.setdefault(name, len(known)) if name else None for name in names]
    return pl.Series([*codes, None], dtype=pl.UInt32).gather(index)


def _parse_positions(rows: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    if "lat" in rows.columns and "lon" in rows.columns:
        lat, lon = parse_degrees(rows["lat"], "NS"), parse_degrees(rows["lon"], "EW")
        return _with_hemisphere(lat, rows, "ns"), _with_hemisphere(lon, rows, "ew")
    if "latlon" in rows.columns:
        return parse_points(rows["latlon"], bare=True)
    return parse_points(rows["point"])[::-1]


def _has_blank_position(rows: pl.DataFrame) -> pl.Series:
    """Whether each row leaves its position out, as opposed to having one that can't be read."""
    blank = pl.repeat(True, len(rows), eager=True)
    for field in set(POSITION_FIELDS).intersection(rows.columns):
        text = as_text(rows[field]).str.strip_chars()
        blank &= ((text == "") | text.str.contains(NULL_TEXT)).fill_null(True)
    return blank


def _only_dates(values: pl.Series) -> bool:
    if values.dtype != pl.String:
        return values.dtype == pl.Date
    date = r"^\s*\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\s*$"
    return all(part.str.contains(date).fill_null(False).all() for part in (values.head(5), values))


def _check_not_row_numbers(batch: Batch, micros: pl.Series, detector: FixColumnDetector) -> None:
    """Reject a column called `id` that numbers the rows: each fix would become a vehicle."""
    column = batch.layout.columns.get("user", "")
    if not re.fullmatch(r"(?i)\W*(id|object_?id)\W*", column):
        return
    first = batch.rows[FILE] == batch.rows[0, FILE]
    ids = as_text(batch.rows["user"].filter(first)).cast(pl.Int64, strict=False)
    distinct = min(ids.drop_nulls().n_unique(), micros.filter(first).n_unique() * 2)
    if len(ids) >= _MIN_ROW_NUMBERS and distinct == len(ids):
        raise InputError(
            f"{batch.files[batch.rows[0, FILE]]}: '{excerpt(column)}' is different on every row, "
            f"so it may number rows, not vehicles. {detector.id_advice(suggest_column=False)}"
        )


def _with_am_pm(times: pl.Series, rows: pl.DataFrame) -> pl.Series:
    """Append the `ampm` column to the times that have a 12-hour clock and no AM or PM."""
    if "ampm" not in rows.columns or times.dtype != pl.String:
        return times
    is_12_hour = times.str.contains(r"[ T](0?\d|1[012]):\d\d(:[\d.,]+)?\s*$").fill_null(False)
    return (times + " " + as_text(rows["ampm"]).fill_null("")).zip_with(is_12_hour, times)


def _with_offset(parts: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Convert local times to UTC in the rows where the `offset` column has a UTC offset."""
    if "offset" not in rows.columns:
        return parts
    text = as_text(rows["offset"]).str.strip_chars()
    # In such a column, EST or CET names a zone for the whole year, so it is not used as an offset.
    applies = parts["local"] & text.str.contains(r"(?i)\d|^(z|utc|gmt)$")
    offset_micros = keep_where(parse_offsets(text), applies)
    micros = parts["micros"] - offset_micros.fill_null(0)
    return parts.with_columns(micros=micros, local=parts["local"] & offset_micros.is_null())


def _with_hemisphere(degrees: pl.Series, rows: pl.DataFrame, field: str) -> pl.Series:
    """Make the degrees negative where the column `field` (`ns` or `ew`) says south or west."""
    if field not in rows.columns:
        return degrees
    negative = as_text(rows[field]).str.contains(r"(?i)^\s*(s|south|w|west)\s*$").fill_null(False)
    return (-degrees.abs()).zip_with(negative, degrees)
