"""Parses compact times, such as 2405240800 (YYMMDDhhmm), which can look like epoch numbers."""

import re
import time
from datetime import datetime

import polars as pl

from mcs_hybrid.readers.values.text import as_text, keep_where

# The patterns for each number of digits. The first that fits a column is used.
_PATTERNS = {
    10: ("YYMMDDhhmm", "YYYYMMDDhh"),
    12: ("YYYYMMDDhhmm", "YYMMDDhhmmss"),
    16: ("YYYYMMDDhhmmssff",),
    17: ("YYYYMMDDhhmmssfff",),
}
_SAMPLE_ROWS = 20
_MIN_VALID_SHARE = 0.9  # The share of a column that must fit a pattern. The rest may be bad values.
_YEAR_MICROS = 366 * 86_400_000_000  # A leap year.


def parse_compact(values: pl.Series) -> tuple[str, pl.Series] | None:
    """Parse whole numbers as compact times. Return the pattern and the local microseconds.

    Return None unless nearly all the values fit one pattern.
    """
    if not (values.dtype.is_numeric() or values.dtype == pl.String):
        return None
    head = _digit_cells(values.head(_SAMPLE_ROWS)).drop_nulls().to_list()
    for size, patterns in _PATTERNS.items():
        for pattern in patterns:
            fitting = sum(len(cell) == size and _fits_pattern(cell, pattern) for cell in head)
            if 2 * fitting > len(head):
                text = _digit_cells(values)
                micros = _parse_pattern(keep_where(text, text.str.len_bytes() == size), pattern)
                if micros.count() >= _MIN_VALID_SHARE * text.count():
                    return pattern, micros
    return None


def is_compact(compact: pl.Series, epoch: pl.Series) -> bool:
    """Whether numbers that parse both ways are compact times, being implausible as epoch numbers.

    Consecutive seconds since 1970 are valid compact times for at most 40 minutes, and within those
    only for a minute at a time, unless they are all round numbers.
    """
    epochs = epoch.filter(compact.is_not_null()).drop_nulls()
    if 2 * len(epochs) < compact.count():
        return True
    if (epochs > time.time() * 1e6 + _YEAR_MICROS).all():
        return True
    times = compact.drop_nulls().unique().cast(pl.Datetime("us"))
    days, hours = (times.dt.truncate(unit).n_unique() for unit in ("1d", "1h"))
    every_row_fits = len(epochs) == epoch.count()
    has_enough_times = len(times) >= (5 if days > 1 else _SAMPLE_ROWS)
    return every_row_fits and has_enough_times and hours > 1 + (days == 1)


def _digit_cells(values: pl.Series) -> pl.Series:
    """The cells that are all digits, as text. Restores the leading zero of a year before 2010."""
    text = as_text(values).str.strip_chars()
    text = keep_where(text, text.str.contains("^[0-9]{9,17}$"))
    return text.str.replace("^([0-9]{9}|[0-9]{11})$", "0${1}")


def _fits_pattern(cell: str, pattern: str) -> bool:
    parts = {run[0][0]: int(cell[slice(*run.span())]) for run in re.finditer(r"(.)\1+", pattern)}
    year = parts["Y"] + (0 if "YYYY" in pattern else 1900 if parts["Y"] >= 80 else 2000)
    try:
        datetime(year, parts["M"], parts["D"], parts["h"], parts.get("m", 0), parts.get("s", 0))
    except ValueError:
        return False
    return 1981 <= year < 2100


def _parse_pattern(text: pl.Series, pattern: str) -> pl.Series:
    whole, decimals = pattern.rstrip("f"), pattern.count("f")
    digits = text.str.head(len(whole))
    if "YYYY" not in pattern:
        digits = ("19" + digits).zip_with(digits >= "8", "20" + digits)
    digits = digits.str.pad_end(14, "0")
    times = digits.str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False)
    fraction = text.str.slice(len(whole)).str.pad_end(6, "0").cast(pl.Int64) if decimals else 0
    return times.to_physical() + fraction
