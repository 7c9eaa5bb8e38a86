"""Numbers and points, however they are spelled. What can't be read becomes null."""

import polars as pl

from mcs_hybrid.readers.layout import as_text
from mcs_hybrid.readers.values.extended import plain_wkt

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_POINT = (
    rf"(?i)^\s*(?:(?:SRID=4326;)?POINT\s*Z?M?\s*\(|\[)\s*({_NUMBER})[\s,]+({_NUMBER})"
    rf"(?:[\s,]+{_NUMBER}){{0,2}}\s*[)\]]\s*$"
)
_BARE = rf"^\s*\(?\s*({_NUMBER}[\s,]+{_NUMBER})\s*\)?\s*$"
_WKB_POINT = b"\x01\x01\0\0\0"
_GROUPED = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,250 or 1.250: a thousand and more, or one and a bit.
_ODD, _NEAR_DEGREES = 5, 5

WRAPPED = "Longitudes past 180 are read as running from 0 to 360."


def tidy(text: pl.Series) -> pl.Series:
    """Without the padding, leading apostrophe and typographic minus of a spreadsheet."""
    return text.str.strip_chars().str.strip_prefix("'").str.replace("\u2212", "-", literal=True)


def plain_numerals(text: pl.Series, everything: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Numbers with a decimal point and no marks between thousands, and which are in doubt.

    `everything` is all the cells of their table, which may show its decimal mark.
    """
    telling = everything.filter(~everything.str.contains(_GROUPED))
    commas = telling.str.contains(r"^[-+]?[\d.]*,(\d\d?|\d{4,})$|^[-+]?0,\d+$").any()
    points = telling.str.contains(r"^[-+]?[\d,]*\.(\d\d?|\d{4,})$|^[-+]?0\.\d+$").any()
    comma_is_decimal = commas and not points
    doubtful = text.str.contains(_GROUPED)
    if commas != points:  # The mark that the table uses for decimals isn't in doubt.
        doubtful &= text.str.contains("." if commas else ",", literal=True) & commas
    elif not commas:
        doubtful &= text.str.contains(",", literal=True)
    cell = pl.col("cell").str.replace_all(r"(\d)[\s'\u2019](\d{3})", "${1}${2}")
    thousands = cell.str.contains(r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$")
    european = cell.str.contains(r"^[-+]?[1-9]\d{0,2}(\.\d{3})+,\d+$")
    numeral = (
        pl.when(thousands & pl.lit(not comma_is_decimal))
        .then(cell.str.replace_all(",", ""))
        .when(european)
        .then(cell.str.replace_all(".", "", literal=True).str.replace(",", "."))
        .otherwise(cell.str.replace(",", "."))
    )
    return text.to_frame("cell").select(numeral).to_series(), doubtful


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


def wrap_longitudes(lon: pl.Series) -> pl.Series | None:
    """Longitudes that run from 0 to 360 as ones from -180 to 180; None if these don't.

    The odd value past 180 is a fault, unless it puts its row among the others.
    """
    over = lon.is_between(180, 360, closed="right").fill_null(False)
    if not over.any():
        return None
    wrapped = (lon - 360).round(10)  # 237.6 - 360 must be the very number that -122.4 is.
    rest = lon.filter(~over).drop_nulls()
    if over.sum() <= min(_ODD, len(rest)):
        usual = rest.sort()[len(rest) // 2]
        over &= (((wrapped - usual + 180) % 360 - 180).abs() < _NEAR_DEGREES).fill_null(False)
    return wrapped.zip_with(over, lon) if over.any() else None


def parse_points(values: pl.Series, *, bare: bool = False) -> tuple[pl.Series, pl.Series]:
    """The first and second coordinates of WKT or WKB points, GeoJSON's pairs, or `bare` pairs."""
    if values.dtype == pl.Binary and values.bin.starts_with(_WKB_POINT).all():
        first, second = (
            values.bin.slice(at, 8).bin.reinterpret(dtype=pl.Float64) for at in (5, 13)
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
        unquoted = point.str.replace_all('"', "", literal=True)  # JSON's numbers may be strings.
        spelled = unquoted.str.replace(_BARE, "[${1}]") if bare else unquoted
        mended = _pair(plain_wkt(text.gather(odd)), spelled.str.extract_groups(_POINT))
        first, second = first.scatter(odd, mended[0]), second.scatter(odd, mended[1])
    return first, second


def _pair(text: pl.Series, parts: pl.Expr) -> list[pl.Series]:
    pair = text.to_frame().lazy().select(parts.alias("parts")).unnest("parts")
    return pair.cast(pl.Float64, strict=False).fill_nan(None).collect().get_columns()
