"""Applies columns that modify another column: AM or PM, a UTC offset, or a hemisphere."""

import polars as pl

from mcs_hybrid.readers.time.timestamps import offsets
from mcs_hybrid.readers.values.text import as_text


def with_am_pm(times: pl.Series, rows: pl.DataFrame) -> pl.Series:
    """Append the `ampm` column to the times that have a 12-hour clock and no AM or PM."""
    if "ampm" not in rows.columns or times.dtype != pl.String:
        return times
    is_12_hour = times.str.contains(r"[ T](0?\d|1[012]):\d\d(:[\d.,]+)?\s*$").fill_null(False)
    return (times + " " + as_text(rows["ampm"]).fill_null("")).zip_with(is_12_hour, times)


def with_offset(parts: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Convert local times to UTC in the rows where the `offset` column has a UTC offset."""
    if "offset" not in rows.columns:
        return parts
    text = as_text(rows["offset"]).str.strip_chars()
    # In such a column, EST or CET names a zone for the whole year, so it is not used as an offset.
    applies = parts["local"] & text.str.contains(r"(?i)\d|^(z|utc|gmt)$")
    offset_micros = offsets(text).set(~applies.fill_null(False), None)
    return parts.with_columns(
        micros=parts["micros"] - offset_micros.fill_null(0),
        local=parts["local"] & offset_micros.is_null(),
    )


def with_hemisphere(degrees: pl.Series, rows: pl.DataFrame, field: str) -> pl.Series:
    """Make the degrees negative where the column `field` (`ns` or `ew`) says south or west."""
    if field not in rows.columns:
        return degrees
    negative = as_text(rows[field]).str.contains(r"(?i)^\s*(s|south|w|west)\s*$").fill_null(False)
    return (-degrees.abs()).zip_with(negative, degrees)
