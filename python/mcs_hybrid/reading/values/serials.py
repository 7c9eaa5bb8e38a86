"""A spreadsheet's day numbers, such as 45436.25, which a cell shows when it loses its format."""

import polars as pl

from mcs_hybrid.reading.layout import as_text
from mcs_hybrid.reading.values.numbers import tidy
from mcs_hybrid.reading.values.stamps import DAY, EARLIEST, LATEST, SECOND

NOTE = "Numbers such as 45436.25 are read as a spreadsheet's days, counted from 1900."

_DAYS_TO_1970 = 25_569
_FIRST, _LAST = (_DAYS_TO_1970 + micros // DAY for micros in (EARLIEST, LATEST))
_SAMPLE = 20
_LONGEST_PING = 0.09  # Days. Seconds since midnight are the same size, but step by a tenth or more.
_FEW = 10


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


def spell_clocks(values: pl.Series) -> pl.Series:
    """Times of day, with any fraction of a day, such as 0.25, spelled out."""
    if not _numbers(values.head(_SAMPLE)).is_between(0, 1, closed="none").any():
        return values
    part = _numbers(values)
    is_part = part.is_between(0, 1, closed="left").fill_null(False)
    micros = _micros(part.set(~is_part, None)).clip(0, DAY - 1000)
    return (
        micros.cast(pl.Datetime("us"))
        .dt.strftime("%H:%M:%S%.3f")
        .zip_with(is_part, as_text(values))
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
