"""Numbers and points, however they are spelled. What can't be read becomes null."""

import polars as pl

from mcs_hybrid.reading.layout import as_text

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_POINT = (
    rf"(?i)^\s*(?:(?:SRID=4326;)?POINT\s*Z?M?\s*\(|\[)\s*({_NUMBER})[\s,]+({_NUMBER})"
    rf"(?:[\s,]+{_NUMBER}){{0,2}}\s*[)\]]\s*$"
)
_BARE = rf"^\s*\(?\s*({_NUMBER}[\s,]+{_NUMBER})\s*\)?\s*$"
_WKB_POINT = b"\x01\x01\0\0\0"


def tidy(text: pl.Series) -> pl.Series:
    """Without the padding, leading apostrophe and typographic minus of a spreadsheet."""
    return text.str.strip_chars().str.strip_prefix("'").str.replace("\u2212", "-", literal=True)


def parse_degrees(values: pl.Series, compass: str) -> pl.Series:
    """Decimal degrees. `compass` is "NS" or "EW", the letters that may stand in for the sign."""
    if values.dtype.is_numeric():
        return values.cast(pl.Float64).fill_nan(None)
    text = as_text(values)
    degrees = text.to_frame().lazy().cast(pl.Float64, strict=False).collect().to_series()
    if degrees.null_count() > text.null_count():
        text = tidy(text).str.replace(",", ".", literal=True)
        degrees = text.cast(pl.Float64, strict=False)
    if degrees.null_count() > text.null_count():
        for letter, sign in zip(compass, "+-", strict=True):
            pattern = rf"(?i)^(?:{letter}\s*([\d.]+)\s*°?|([\d.]+)\s*°?\s*{letter})$"
            text = text.str.replace(pattern, sign + "${1}${2}")
        degrees = text.str.strip_suffix("°").cast(pl.Float64, strict=False)
    return degrees.fill_nan(None)


def parse_points(values: pl.Series, *, bare: bool = False) -> tuple[pl.Series, pl.Series]:
    """The first and second coordinates of WKT or WKB points, GeoJSON's pairs, or `bare` pairs."""
    if values.dtype == pl.Binary:
        points = values.set(~values.bin.starts_with(_WKB_POINT).fill_null(False), None)
        first, second = (
            points.bin.slice(at, 8).bin.reinterpret(dtype=pl.Float64) for at in (5, 13)
        )
        return first.fill_nan(None), second.fill_nan(None)
    if isinstance(values.dtype, pl.List | pl.Array):
        pairs = values.arr.to_list() if isinstance(values.dtype, pl.Array) else values
        first, second = (pairs.list.get(at, null_on_oob=True) for at in (0, 1))
        return parse_degrees(first, "EW"), parse_degrees(second, "NS")
    text = as_text(values).rename("point")
    point = pl.col("point")
    opening = "POINT (" if text.head(1).str.starts_with("POINT (").any() else "POINT("
    # The plain spelling is cut up without a regular expression, at a quarter of the cost.
    # Without its closing bracket a point may have lost digits too.
    plain = pl.when(point.str.ends_with(")")).then(point.str.strip_prefix(opening).str.head(-1))
    first, second = _pair(text, plain.str.splitn(" ", 2))
    odd = ((first.is_null() | second.is_null()) & text.is_not_null()).arg_true()
    if len(odd):
        spelled = point.str.replace(_BARE, "[${1}]") if bare else point
        mended = _pair(text.gather(odd), spelled.str.extract_groups(_POINT))
        first, second = first.scatter(odd, mended[0]), second.scatter(odd, mended[1])
    return first, second


def _pair(text: pl.Series, parts: pl.Expr) -> list[pl.Series]:
    pair = text.to_frame().lazy().select(parts.alias("parts")).unnest("parts")
    return pair.cast(pl.Float64, strict=False).fill_nan(None).collect().get_columns()
