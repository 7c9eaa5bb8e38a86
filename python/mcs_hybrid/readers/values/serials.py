"""Numbers that stand for days or times of day, such as a spreadsheet's 45436.25."""

import polars as pl

from mcs_hybrid.readers.layout import as_text
from mcs_hybrid.readers.values.numbers import tidy
from mcs_hybrid.readers.values.stamps import DAY, EARLIEST, LATEST, SECOND, join_date_and_time

NOTE = "Numbers such as 45436.25 are read as a spreadsheet's days, counted from 1900."

_DAYS_TO_1970 = 25_569
_FIRST, _LAST = (_DAYS_TO_1970 + micros // DAY for micros in (EARLIEST, LATEST))
_SAMPLE = 20
_LONGEST_PING = 0.09  # Days. Seconds since midnight are the same size, but step by a tenth or more.
_FEW = 10
_LAST_SECOND = 235_959


def has_days(values: pl.Series) -> bool:
    """Whether the first cells hold a day number: a quick look, for a long column."""
    return _numbers(values.head(_SAMPLE)).is_between(_FIRST, _LAST).any()


def spell_days(values: pl.Series, *, dates: bool = False) -> pl.Series | None:
    """The text of these cells, day numbers spelled out; None if there is no day number.

    With `dates`, a whole number is a date alone and not its midnight.
    """
    days = _numbers(values)
    days = days.set(~days.is_between(_FIRST, _LAST, closed="left").fill_null(False), None)
    if not days.count():
        return None
    times = (_micros(days) - _DAYS_TO_1970 * DAY).cast(pl.Datetime("us"))
    text = times.dt.strftime("%Y-%m-%d %H:%M:%S%.3f")
    if dates:
        text = text.str.strip_suffix(" 00:00:00.000")
    return text.zip_with(days.is_not_null(), as_text(values))


def spell_fixes(values: pl.Series) -> pl.Series | None:
    """As `spell_days`, if the numbers also advance as the times of fixes would."""
    if not has_days(values):
        return None
    days = _numbers(values).drop_nulls().unique().sort()
    steps = days.diff().drop_nulls()
    fine = (days.round(3) != days).any()
    if (days.round() == days).all() and len(days) > 1:
        return None
    close = (steps < _LONGEST_PING).any() if len(days) > _FEW else fine or (steps < 1).all()
    return spell_days(values) if close else None


def on_dates(clocks: pl.Series, dates: pl.Series) -> pl.Series:
    """Times of day joined to their dates, however either is written. A whole time is kept."""
    clocks = spell_clocks(clocks)
    if clocks.dtype not in (pl.String, pl.Time):
        return clocks
    days = spell_days(dates, dates=True) if has_days(dates) else None
    return join_date_and_time(as_text(dates if days is None else days), as_text(clocks))


def spell_clocks(values: pl.Series) -> pl.Series:
    """Times of day spelled out, from a duration, a part of a day (0.25) or digits (80000)."""
    if values.dtype == pl.Duration:
        values = values.dt.total_microseconds() / DAY
    first = _numbers(values.head(_SAMPLE))
    if not first.is_between(0, 1, closed="none").any():
        return _spell_digits(values) if first.is_between(0, _LAST_SECOND).any() else values
    part = _numbers(values)
    is_part = part.is_between(0, 1, closed="left").fill_null(False)
    micros = _micros(part.set(~is_part, None)).clip(0, DAY - 1000)
    return (
        micros.cast(pl.Datetime("us"))
        .dt.strftime("%H:%M:%S%.3f")
        .zip_with(is_part, as_text(values))
    )


def _spell_digits(values: pl.Series) -> pl.Series:
    """As a number, hhmmss loses its first zeros. Seconds since midnight soon fail to fit it."""
    text = as_text(values).str.strip_chars()
    digits = text.set(~text.str.contains(r"^\d{1,6}$").fill_null(False), None).str.zfill(6)
    distinct = digits.drop_nulls().unique()
    fits = distinct.str.contains(r"^([01]\d|2[0-3])[0-5]\d[0-5]\d$").all()
    minutes = distinct.filter(distinct >= "01").str.head(4).n_unique()
    told = (text.str.len_bytes() == 6).any() or (len(distinct) >= _FEW and minutes > 2)
    if not (fits and told):
        return values
    return digits.str.replace(r"(..)(..)(..)", "${1}:${2}:${3}").zip_with(
        digits.is_not_null(), text
    )


def _numbers(values: pl.Series) -> pl.Series:
    if values.dtype == pl.String:
        values = tidy(values).str.replace(",", ".", literal=True)
    elif not values.dtype.is_numeric():
        return pl.repeat(None, len(values), dtype=pl.Float64, eager=True)
    return values.cast(pl.Float64, strict=False)


def _micros(days: pl.Series) -> pl.Series:
    """To the millisecond, or to the second where the digits that were saved allow it."""
    digits = next((n for n in range(5, 9) if (days.round(n) == days).all()), 9)
    seconds = days * (DAY // SECOND)
    whole = (seconds - seconds.round()).abs() <= 0.51 * 10.0**-digits * (DAY // SECOND)
    return (seconds.round().zip_with(whole, seconds) * 1000).round().cast(pl.Int64) * 1000
