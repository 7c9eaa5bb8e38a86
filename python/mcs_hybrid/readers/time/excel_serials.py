"""Converts Excel's serial dates (45436.25), and other numeric times of day, to text."""

import polars as pl

from mcs_hybrid.readers.time.time_formats import EARLIEST, LATEST, join_date_and_time
from mcs_hybrid.readers.values.text import as_text, keep_where, parse_floats
from mcs_hybrid.times import DAY, SECOND

SERIALS_NOTICE = "Numbers such as 45436.25 are read as a spreadsheet's days, counted from 1900."

_DAYS_TO_1970 = 25_569  # The serial number of 1 January 1970.
_MIN_SERIAL = _DAYS_TO_1970 + EARLIEST // DAY
_MAX_SERIAL = _DAYS_TO_1970 + LATEST // DAY
_SAMPLE_ROWS = 20
# Some fixes must be closer together than this. Seconds since midnight are numbers of the same size
# as serials, but their steps are 0.1 or more.
_MAX_FIX_GAP_DAYS = 0.09
_FEW_VALUES = 10  # So few distinct values are weak evidence.
_MAX_HHMMSS = 235_959
_DATE_WITHOUT_ZERO = r"^[1-9](0[1-9]|[12]\d|3[01])\d\d$"  # Such as dmmyy or mddyy.


def has_serials(values: pl.Series) -> bool:
    """Whether any of the first cells is a serial date. This is a quick check for a long column."""
    return _to_floats(values.head(_SAMPLE_ROWS)).is_between(_MIN_SERIAL, _MAX_SERIAL).any()


def are_serial_dates(dates: pl.Series) -> bool:
    """Whether a column of dates holds serials, and not dates of six digits saved as numbers.

    Such a date loses its leading zero, so 050408 becomes 50408, which is also a serial of 2038.
    """
    if not has_serials(dates):
        return False
    cells = as_text(dates).drop_nulls().unique().str.strip_chars()
    if cells.str.contains(r"^\d{6}$").any():
        return False
    numbers = cells.filter(cells.str.contains(r"^\d{5}"))
    # Of these numbers, only those that start with 4 are likely serials: they are from 2009 to 2018.
    are_unlikely = 2 * numbers.str.starts_with("4").sum() <= len(numbers)
    return not (are_unlikely and numbers.str.contains(_DATE_WITHOUT_ZERO).all())


def serials_to_text(values: pl.Series, *, dates: bool = False) -> pl.Series | None:
    """Return the cells as text, with serial dates written out; None if there is no serial date.

    With `dates`, a whole number is written as a date alone, without the time 00:00.
    """
    days = _to_floats(values)
    days = keep_where(days, days.is_between(_MIN_SERIAL, _MAX_SERIAL, closed="left"))
    if not days.count():
        return None
    times = (_days_to_micros(days) - _DAYS_TO_1970 * DAY).cast(pl.Datetime("us"))
    text = times.dt.strftime("%Y-%m-%d %H:%M:%S%.3f")
    if dates:
        text = text.str.strip_suffix(" 00:00:00.000")
    return text.zip_with(days.is_not_null(), as_text(values))


def fix_serials_to_text(values: pl.Series) -> pl.Series | None:
    """As `serials_to_text`, but only if the numbers are spaced as the times of fixes would be."""
    if not has_serials(values):
        return None
    days = _to_floats(values).drop_nulls().unique().sort()
    steps = days.diff().drop_nulls()
    precise = (days.round(3) != days).any()
    if (days.round() == days).all() and len(days) > 1:
        return None
    if len(days) > _FEW_VALUES:
        like_fixes = (steps < _MAX_FIX_GAP_DAYS).any()
    else:
        like_fixes = precise or (steps < 1).all()
    return serials_to_text(values) if like_fixes else None


def join_to_dates(times: pl.Series, dates: pl.Series) -> pl.Series:
    """Join times of day to their dates, in any format. A time that has its own date keeps it."""
    times = times_of_day_to_text(times)
    if times.dtype not in (pl.String, pl.Time):
        return times
    days = serials_to_text(dates, dates=True) if are_serial_dates(dates) else None
    return join_date_and_time(as_text(dates if days is None else days), as_text(times))


def times_of_day_to_text(values: pl.Series) -> pl.Series:
    """Convert times of day to text, from durations, fractions of a day (0.25) or hhmmss (80000)."""
    if values.dtype == pl.Duration:
        values = values.dt.total_microseconds() / DAY
    first = _to_floats(values.head(_SAMPLE_ROWS))
    if not first.is_between(0, 1, closed="none").any():
        return _hhmmss_to_text(values) if first.is_between(0, _MAX_HHMMSS).any() else values
    fraction = _to_floats(values)
    is_fraction = fraction.is_between(0, 1, closed="left").fill_null(False)
    micros = _days_to_micros(fraction.set(~is_fraction, None)).clip(0, DAY - 1000)
    text = micros.cast(pl.Datetime("us")).dt.strftime("%H:%M:%S%.3f")
    return text.zip_with(is_fraction, as_text(values))


def _hhmmss_to_text(values: pl.Series) -> pl.Series:
    """Convert numbers in the form hhmmss, which lose their leading zeros, to text.

    Other values are returned unchanged. A column of seconds since midnight soon has a value that
    isn't a valid hhmmss.
    """
    cells = as_text(values).str.strip_chars()
    text, fraction = cells.str.replace(r"\.\d+$", ""), cells.str.extract(r"(\.\d+)$").fill_null("")
    digits = keep_where(text, text.str.contains(r"^\d{1,6}$")).str.zfill(6)
    distinct = digits.drop_nulls().unique()
    fits = distinct.str.contains(r"^([01]\d|2[0-3])[0-5]\d[0-5]\d$").all()
    minutes = distinct.filter(distinct >= "01").str.head(4).n_unique()
    certain = (text.str.len_bytes() == 6).any() or (len(distinct) >= _FEW_VALUES and minutes > 2)
    if not (fits and certain):
        return values
    with_colons = digits.str.replace(r"(..)(..)(..)", "${1}:${2}:${3}") + fraction
    return with_colons.zip_with(digits.is_not_null(), cells)


def _to_floats(values: pl.Series) -> pl.Series:
    if values.dtype == pl.String:
        return parse_floats(values)
    if not values.dtype.is_numeric():
        return pl.repeat(None, len(values), dtype=pl.Float64, eager=True)
    return values.cast(pl.Float64, strict=False)


def _days_to_micros(days: pl.Series) -> pl.Series:
    """Convert days to microseconds, rounded to the millisecond.

    A value is rounded to the second if it is a whole second within the precision of the file.
    """
    digits = next((count for count in range(5, 9) if (days.round(count) == days).all()), 9)
    seconds = days * (DAY // SECOND)
    is_whole_second = (seconds - seconds.round()).abs() <= 0.51 * 10.0**-digits * (DAY // SECOND)
    return (seconds.round().zip_with(is_whole_second, seconds) * 1000).round().cast(pl.Int64) * 1000
