"""Columns that change what another column means: AM or PM, a UTC offset, a hemisphere."""

import polars as pl

from mcs_hybrid.readers.layout import as_text
from mcs_hybrid.readers.values.stamps import offsets


def with_half_of_day(times: pl.Series, rows: pl.DataFrame) -> pl.Series:
    """The text of times, with the AM or PM of the `ampm` column after a 12-hour clock's."""
    if "ampm" not in rows.columns or times.dtype != pl.String:
        return times
    bare = times.str.contains(r"[ T](0?\d|1[012]):\d\d(:[\d.,]+)?\s*$").fill_null(False)
    return (times + " " + as_text(rows["ampm"]).fill_null("")).zip_with(bare, times)


def with_offset(parts: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Local times, fixed by the `offset` column wherever that holds a UTC offset."""
    if "offset" not in rows.columns:
        return parts
    text = as_text(rows["offset"]).str.strip_chars()
    # As a column's value, EST or CET names a zone all year round, so it is no offset.
    applies = parts["local"] & text.str.contains(r"(?i)\d|^(z|utc|gmt)$")
    ahead = offsets(text).set(~applies.fill_null(False), None)
    return parts.with_columns(
        micros=parts["micros"] - ahead.fill_null(0), local=parts["local"] & ahead.is_null()
    )


def with_hemisphere(degrees: pl.Series, rows: pl.DataFrame, field: str) -> pl.Series:
    """Degrees, made negative where the `ns` or `ew` column says south or west."""
    if field not in rows.columns:
        return degrees
    negative = as_text(rows[field]).str.contains(r"(?i)^\s*(s|south|w|west)\s*$").fill_null(False)
    return (-degrees.abs()).zip_with(negative, degrees)
