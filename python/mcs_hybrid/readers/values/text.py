"""Converts cells of any type to text, and normalises that text."""

from collections.abc import Sequence

import polars as pl

from mcs_hybrid.readers.values.decimals import normalise_numbers

# The label of a row that a spreadsheet adds below the data.
TOTAL_LABEL = r"(?i)^\W*((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|totale|totaal|average)\W*$"


def to_valid_text(value: object) -> str | None:
    """Convert a value to text, replacing lone surrogates. JSON allows them, but polars does not."""
    return None if value is None else str(value).encode(errors="replace").decode()


def text_series(values: Sequence[object]) -> pl.Series:
    """Convert Python values to a column of text. None is null."""
    return pl.Series([to_valid_text(value) for value in values], dtype=pl.String)


def typed_series(values: Sequence[object]) -> pl.Series:
    """Convert Python values to a column of booleans, integers or floats, or else of text."""
    types = set(map(type, values)) - {type(None)}
    if types in ({bool}, {int}, {float}, {int, float}):
        dtype = pl.Float64 if float in types else pl.Int64 if int in types else pl.Boolean
        series = pl.Series(values, dtype=dtype, strict=False)
        if series.null_count() == values.count(None):  # An integer that is too large becomes null.
            return series
    return text_series(values)


def as_ids(text: pl.Series) -> pl.Series:
    """Normalise ids, so that those that look the same are equal: compose accents, trim spaces."""
    if (text.str.len_bytes() != text.str.len_chars()).any():  # ASCII is normalised already.
        text = text.str.normalize("NFC").str.replace_all("\u00a0", " ", literal=True)
    return text.str.strip_chars()


def as_text(values: pl.Series) -> pl.Series:
    """Format values as a person would type them: 12, not 12.0. Null where that isn't possible."""
    if values.dtype.is_float():
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if values.dtype == pl.Binary:
        # Hive and Impala store text as bytes without marking it as text.
        hex_digits = values.bin.encode("hex")
        is_text = hex_digits.str.contains("^([2-6].|7[^f])*$").fill_null(False)
        return values.set(~is_text, None).cast(pl.String).zip_with(is_text, hex_digits)
    if values.dtype in (pl.Datetime, pl.Date):  # polars panics at a database's date "infinity".
        values = keep_where(values, values.dt.year().is_between(0, 9999))
    if values.dtype == pl.Object:
        texts = [None if value is None else str(value) for value in values]
        return pl.Series(texts, dtype=pl.String)
    if values.dtype.is_nested() or values.dtype == pl.Duration:
        return pl.repeat(None, len(values), dtype=pl.String, eager=True)
    return values.cast(pl.String)


def keep_where(values: pl.Series, condition: pl.Series) -> pl.Series:
    """The values, with null wherever `condition` is false or null."""
    return values.set(~condition.fill_null(False), None)


def parse_floats(text: pl.Series) -> pl.Series:
    """Parse numbers that may have a decimal comma. Other text becomes null."""
    return strip_formatting(text).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def parse_numbers(values: pl.Series) -> pl.Series:
    """Convert cells of any type to floats. NaN and anything that isn't a number become null."""
    if values.dtype == pl.Float32:  # By way of text, so that 0.1 stays 0.1.
        values = values.cast(pl.String)
    if values.dtype.is_numeric():
        return values.cast(pl.Float64).fill_nan(None)
    text = as_text(values)
    numbers = text.cast(pl.Float64, strict=False)
    if not text.filter(numbers.is_null()).str.contains(r"\d").any():
        return numbers.fill_nan(None)
    text = strip_formatting(text.str.normalize("NFKC"))
    numerals, ambiguous = normalise_numbers(text, text)
    # What is still ambiguous is 1.250 among decimal commas, or 1,250 with nothing to compare it to.
    settled = text.str.replace(".", "", literal=True).str.replace(",", ".", literal=True)
    numerals = settled.zip_with(ambiguous.fill_null(False), numerals)
    return numerals.cast(pl.Float64, strict=False).fill_nan(None)


def strip_formatting(text: pl.Series) -> pl.Series:
    """Remove a spreadsheet's padding and leading apostrophe, and replace its typographic minus."""
    return text.str.strip_chars().str.strip_prefix("'").str.replace("\u2212", "-", literal=True)
