"""Converts and formats timestamps (microseconds since 1970) and durations (microseconds)."""

import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECOND = 1_000_000
"""One second, in microseconds."""
DAY = 86_400 * SECOND

_MAX_DURATION_DAYS = 3660
_NUMBER_AND_UNIT = r"(\d+(?:\.\d+)?|\.\d+) ?([a-z]+) ?"
_UNIT_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}


def to_micros(moment: datetime) -> int:
    """Convert a datetime that has a time zone to a timestamp."""
    return (moment - EPOCH) // timedelta(microseconds=1)


def to_datetime(micros: int, zone: str) -> datetime:
    """Convert a timestamp to a datetime in the time zone `zone`."""
    return (EPOCH + timedelta(microseconds=int(micros))).astimezone(ZoneInfo(zone))


def end_of_day(micros: int, zone: str) -> int:
    """The timestamp of 23:59:59 on the same local day as `micros`."""
    return to_micros(to_datetime(micros, zone).replace(hour=23, minute=59, second=59, fold=1))


def format_time(micros: int, zone: str) -> str:
    """Format a timestamp for a message, such as 2024-05-24 08:00:00+02:00."""
    return to_datetime(micros, zone).isoformat(" ", "seconds")


def parse_duration(value: str | timedelta, label: str) -> int:
    """Parse `30s`, `5m`, `2h`, `1d` or `1h30m` to microseconds. Errors start with `label`."""
    if isinstance(value, timedelta):
        micros = value / timedelta(microseconds=1)
    else:
        text = str(value).strip().lower()[:100]
        parts = (
            re.findall(_NUMBER_AND_UNIT, text)
            if re.fullmatch(f"(?:{_NUMBER_AND_UNIT})+", text)
            else []
        )
        if text != "0" and not (parts and all(unit in _UNIT_SECONDS for _, unit in parts)):
            raise InputError(
                f"{label} '{excerpt(value, 40)}' isn't a duration. Write it as 30s, 5m, 2h or 1d."
            )
        micros = sum(float(number) * _UNIT_SECONDS[unit] * SECOND for number, unit in parts)
    if not 0 <= micros <= _MAX_DURATION_DAYS * _UNIT_SECONDS["d"] * SECOND:
        raise InputError(
            f"{label} must be from 0 to {_MAX_DURATION_DAYS:,} days, not {excerpt(value)}."
        )
    return round(micros)


def format_duration(micros: int) -> str:
    """Format a duration in the largest unit that divides it. `parse_duration` reads it back."""
    for unit in "dhm":
        if micros and micros % (size := _UNIT_SECONDS[unit] * SECOND) == 0:
            return f"{micros // size}{unit}"
    return f"{micros / SECOND:.6f}".rstrip("0").rstrip(".") + "s"


def midnight(day: date, zone: str) -> int:
    """The start of a local day, in microseconds since 1970."""
    return to_micros(datetime.combine(day, time(), ZoneInfo(zone)))
