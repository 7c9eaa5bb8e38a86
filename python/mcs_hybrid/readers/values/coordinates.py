"""Parses degrees and points in any common notation. A value that can't be parsed becomes null."""

import polars as pl

from mcs_hybrid.readers.values.ewkb import convert_to_wkt
from mcs_hybrid.readers.values.text import as_text, strip_formatting

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_POINT = (
    rf"(?i)^\s*(?:(?:SRID=4326;)?POINT\s*Z?M?\s*\(|\[)\s*({_NUMBER})[\s,]+({_NUMBER})"
    rf"(?:[\s,]+{_NUMBER}){{0,2}}\s*[)\]]\s*$"
)
# Two numbers, with or without round brackets.
_BARE_PAIR = rf"^\s*\(?\s*({_NUMBER}[\s,]+{_NUMBER})\s*\)?\s*$"
_WKB_POINT = b"\x01\x01\0\0\0"  # The start of a little-endian 2D point.
_MAX_OUTLIERS = 5  # So few longitudes past 180 may be errors.
_NEAR_DEGREES = 5  # Such a longitude is wrapped only if that puts it this close to the median.

WRAPPED_NOTICE = "Longitudes past 180 are read as running from 0 to 360."


def parse_degrees(values: pl.Series, compass: str) -> pl.Series:
    """Parse decimal degrees, or text with minutes and perhaps seconds, such as 50°04'48"N.

    `compass` is "NS" or "EW": the letters that may replace the sign.
    """
    if values.dtype.is_numeric():
        return values.cast(pl.Float64).fill_nan(None)
    text = as_text(values)
    degrees = text.to_frame().lazy().cast(pl.Float64, strict=False).collect().to_series()
    if degrees.null_count() > text.null_count():
        text = strip_formatting(text).str.replace(",", ".", literal=True)
        degrees = text.str.normalize("NFKC").cast(pl.Float64, strict=False)
    if degrees.null_count() > text.null_count():
        for letter, sign in zip(compass, "+-", strict=True):
            pattern = rf"(?i)^(?:{letter}\s*([\d.]+)\s*°?|([\d.]+)\s*°?\s*{letter})$"
            text = text.str.replace(pattern, sign + "${1}${2}")
        degrees = text.str.strip_suffix("°").str.normalize("NFKC").cast(pl.Float64, strict=False)
    if len(failed := (degrees.is_null() & text.is_not_null()).arg_true()):
        degrees = degrees.scatter(failed, _parse_minutes(text[failed], compass))
    return degrees.fill_nan(None)


def _parse_minutes(text: pl.Series, compass: str) -> pl.Series:
    sign = f"[-+{compass}]?"
    pattern = (
        rf"(?i)^(?<before>{sign})\s*(?<whole>\d{{1,3}})(?:\s*(?:[°º˚d:]|deg)\s*|\s+)"
        r"(?<minutes>[0-5]?\d(?:\.\d+)?)(?:(?:\s*['\u2032\u2019m:]\s*|\s+)"
        r"(?:(?<seconds>[0-5]?\d(?:\.\d+)?)\s*(?:[\x22\u2033\u201d]|'')?)?)?"
        rf"\s*(?<after>[{compass}]?)$"
    )
    parts = text.str.extract_groups(pattern).struct.unnest()
    whole, minutes, seconds = (parts[key].cast(pl.Float64) for key in parts.columns[1:4])
    degrees = (whole + minutes / 60 + seconds.fill_null(0) / 3600).round(9)
    negative = (parts["before"] + parts["after"]).str.contains(f"(?i)[-{compass[1]}]")
    return (-degrees).zip_with(negative.fill_null(False), degrees)


def wrap_longitudes(lon: pl.Series) -> pl.Series | None:
    """Convert longitudes from the range 0..360 to -180..180. Return None if none needs it.

    A few isolated values past 180 are treated as errors, unless wrapping puts them near the others.
    """
    past_180 = lon.is_between(180, 360, closed="right").fill_null(False)
    if not past_180.any():
        return None
    wrapped = (lon - 360).round(10)  # Rounded so that 237.6 - 360 equals -122.4 exactly.
    others = lon.filter(~past_180).drop_nulls()
    if past_180.sum() <= min(_MAX_OUTLIERS, len(others)):
        median = others.sort()[len(others) // 2]
        past_180 &= (((wrapped - median + 180) % 360 - 180).abs() < _NEAR_DEGREES).fill_null(False)
    return wrapped.zip_with(past_180, lon) if past_180.any() else None


def parse_points(values: pl.Series, *, bare: bool = False) -> tuple[pl.Series, pl.Series]:
    """Parse the first and second coordinates of WKT or WKB points, or of GeoJSON pairs.

    With `bare`, a pair of numbers without square brackets is accepted too.
    """
    if values.dtype == pl.Binary and values.bin.starts_with(_WKB_POINT).all():
        first, second = (values.bin.slice(i, 8).bin.reinterpret(dtype=pl.Float64) for i in (5, 13))
        return first.fill_nan(None), second.fill_nan(None)
    if isinstance(values.dtype, pl.List | pl.Array):
        pairs = values.arr.to_list() if isinstance(values.dtype, pl.Array) else values
        first, second = (pairs.list.get(index, null_on_oob=True) for index in (0, 1))
        return parse_degrees(first, "EW"), parse_degrees(second, "NS")
    text = as_text(values).rename("point")
    point = pl.col("point")
    opening = "POINT (" if text.head(1).str.starts_with("POINT (").any() else "POINT("
    # The usual form is split without a regular expression, at a quarter of the cost. A point
    # without its closing bracket is rejected, because it may have lost digits too.
    inside = pl.when(point.str.ends_with(")")).then(point.str.strip_prefix(opening).str.head(-1))
    first, second = _parse_pair(text, inside.str.splitn(" ", 2))
    failed = ((first.is_null() | second.is_null()) & text.is_not_null()).arg_true()
    if len(failed):
        unquoted = point.str.replace_all('"', "", literal=True)  # JSON's numbers may be strings.
        bracketed = unquoted.str.replace(_BARE_PAIR, "[${1}]") if bare else unquoted
        wkt = convert_to_wkt(text.gather(failed))
        retried = _parse_pair(wkt, bracketed.str.extract_groups(_POINT))
        first, second = first.scatter(failed, retried[0]), second.scatter(failed, retried[1])
    return first, second


def _parse_pair(text: pl.Series, parts: pl.Expr) -> list[pl.Series]:
    pair = text.to_frame().lazy().select(parts.alias("parts")).unnest("parts")
    return pair.cast(pl.Float64, strict=False).fill_nan(None).collect().get_columns()
