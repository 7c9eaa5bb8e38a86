"""Parses batches of rows into vehicles, times and positions.

This includes the columns that modify another column: AM or PM, a UTC offset, and a hemisphere.
"""

import re
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import name_implies_utc
from mcs_hybrid.readers.file_names import folder_above
from mcs_hybrid.readers.formats.converted_parquet import ConvertedLayout
from mcs_hybrid.readers.formats.gps.trips import SINCE_START
from mcs_hybrid.readers.layout import FILE, Batch
from mcs_hybrid.readers.time import excel_serials, time_formats
from mcs_hybrid.readers.time.utc_offsets import parse_offsets
from mcs_hybrid.readers.values import coordinates
from mcs_hybrid.readers.values.coordinate_units import convert_to_degrees
from mcs_hybrid.readers.values.coordinates import parse_degrees, parse_points
from mcs_hybrid.readers.values.text import as_ids, as_text, keep_where
from mcs_hybrid.traces.columns.names import NULL_TEXT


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
    lat, lon = _parse_positions(batch, notes)
    if (wrapped := coordinates.wrap_longitudes(lon)) is not None:
        lon = wrapped
        notes.append(coordinates.WRAPPED_NOTICE)
    times = parse_times(batch, notes)
    return ParsedBatch(batch, times, *vehicle_ids(batch, folder_level), lat, lon, notes)


def parse_times(batch: Batch, notes: list[str]) -> pl.DataFrame:
    """A batch's times, as `split_times` gives them. Any assumption is added to `notes`."""
    rows, layout = batch.rows, batch.layout
    values = rows["time" if "time" in rows.columns else "date"]
    if (as_dates := excel_serials.fix_serials_to_text(values)) is not None:
        values = as_dates
        notes.append(excel_serials.SERIALS_NOTICE)
    elif "date" in rows.columns and "time" in rows.columns:
        values = excel_serials.join_to_dates(values, rows["date"])
        notes += (
            [excel_serials.SERIALS_NOTICE] if excel_serials.are_serial_dates(rows["date"]) else []
        )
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


def vehicle_ids(batch: Batch, folder_level: int) -> tuple[list[str], pl.Series]:
    """The vehicle ids of a batch, and each row's index into them."""
    if "user" in batch.rows.columns:
        is_converted = isinstance(batch.layout, ConvertedLayout)
        return (_factorize if is_converted else labels_of)(batch.rows["user"])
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


def labels_of(values: pl.Series) -> tuple[list[str], pl.Series]:
    """As `_factorize`, but text that means a missing value, such as NULL, becomes blank."""
    names, index = _factorize(values)
    return ["" if re.match(NULL_TEXT, name) else name for name in names], index


def encode(known: dict[str, int], names: list[str], index: pl.Series) -> pl.Series:
    """Each row's number in `known`, to which new names are added. A blank name gives null."""
    codes = [known.setdefault(name, len(known)) if name else None for name in names]
    return pl.Series([*codes, None], dtype=pl.UInt32).gather(index)


def _parse_positions(batch: Batch, notes: list[str]) -> tuple[pl.Series, pl.Series]:
    rows, headings = batch.rows, batch.layout.columns
    if "lat" in rows.columns and "lon" in rows.columns:
        lat, lon = parse_degrees(rows["lat"], "NS"), parse_degrees(rows["lon"], "EW")
        if converted := convert_to_degrees(lat, lon, (headings["lat"], headings["lon"])):
            lat, lon, notice = converted
            notes += [notice] if notice else []
        return _with_hemisphere(lat, rows, "ns"), _with_hemisphere(lon, rows, "ew")
    if "latlon" in rows.columns:
        return parse_points(rows["latlon"], bare=True)
    if "point" in rows.columns:
        return parse_points(rows["point"])[::-1]
    absent = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True)  # A feed of measurements.
    return absent, absent


def _only_dates(values: pl.Series) -> bool:
    if values.dtype != pl.String:
        return values.dtype == pl.Date
    date = r"^\s*\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\s*$"
    return all(part.str.contains(date).fill_null(False).all() for part in (values.head(5), values))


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
