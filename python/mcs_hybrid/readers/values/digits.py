"""Dates and times run together, such as 2405240800, which can pass for an epoch number."""

import re
import time
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from mcs_hybrid.readers.layout import as_text

# By their number of digits. The first that fits a column is taken.
_FORMS = {
    10: ("YYMMDDhhmm", "YYYYMMDDhh"),
    12: ("YYYYMMDDhhmm", "YYMMDDhhmmss"),
    16: ("YYYYMMDDhhmmssff",),
    17: ("YYYYMMDDhhmmssfff",),
}
_SAMPLE = 20
_MOST = 0.9  # The share of a column that must fit, since it may hold some rubbish.
_YEAR = 366 * 86_400_000_000


@dataclass(frozen=True)
class Digits:
    """A column read as a calendar: its `form`, and the `micros` of local time for each row."""

    form: str
    micros: pl.Series


def read_digits(values: pl.Series) -> Digits | None:
    """The calendar reading of a column of whole numbers, if nearly all of them have one."""
    if not (values.dtype.is_numeric() or values.dtype == pl.String):
        return None
    head = _text(values.head(_SAMPLE)).drop_nulls().to_list()
    for size, forms in _FORMS.items():
        for form in forms:
            if 2 * sum(len(cell) == size and _fits(cell, form) for cell in head) > len(head):
                text = _text(values)
                micros = _micros(text.set(text.str.len_bytes().fill_null(0) != size, None), form)
                if micros.count() >= _MOST * text.count():
                    return Digits(form, micros)
    return None


def is_calendar(calendar: pl.Series, epoch: pl.Series) -> bool:
    """Whether numbers that have both readings can't be believed as epoch numbers.

    Seconds since 1970 fit a calendar for 40 minutes at most, and within those for a minute at a
    time, unless they are all round.
    """
    epochs = epoch.filter(calendar.is_not_null()).drop_nulls()
    if 2 * len(epochs) < calendar.count():
        return True
    if (epochs > time.time() * 1e6 + _YEAR).all():
        return True
    times = calendar.drop_nulls().unique().cast(pl.Datetime("us"))
    days, hours = (times.dt.truncate(unit).n_unique() for unit in ("1d", "1h"))
    every_row_fits = len(epochs) == epoch.count()
    return every_row_fits and len(times) >= (5 if days > 1 else _SAMPLE) and hours > 1 + (days == 1)


def _text(values: pl.Series) -> pl.Series:
    """Only cells of digits. A number has lost the zero that began a year before 2010."""
    text = as_text(values).str.strip_chars()
    text = text.set(~text.str.contains("^[0-9]{9,17}$").fill_null(False), None)
    return text.str.replace("^([0-9]{9}|[0-9]{11})$", "0${1}")


def _fits(cell: str, form: str) -> bool:
    parts = {run[0][0]: int(cell[slice(*run.span())]) for run in re.finditer(r"(.)\1+", form)}
    year = parts["Y"] + (0 if "YYYY" in form else 1900 if parts["Y"] >= 80 else 2000)
    try:
        datetime(year, parts["M"], parts["D"], parts["h"], parts.get("m", 0), parts.get("s", 0))
    except ValueError:
        return False
    return 1981 <= year < 2100


def _micros(text: pl.Series, form: str) -> pl.Series:
    whole, fraction = form.rstrip("f"), form.count("f")
    stamp = text.str.head(len(whole))
    if "YYYY" not in form:
        stamp = ("19" + stamp).zip_with(stamp >= "8", "20" + stamp)
    times = stamp.str.pad_end(14, "0").str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False)
    rest = text.str.slice(len(whole)).str.pad_end(6, "0").cast(pl.Int64) if fraction else 0
    return times.to_physical() + rest
