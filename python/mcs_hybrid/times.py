"""Instants, which are microseconds since 1970, and durations, as they are typed and shown."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECOND = 1_000_000

_LONGEST_DAYS = 3660
_PART = r"(\d+(?:\.\d+)?|\.\d+) ?([a-z]+) ?"
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}


def to_micros(moment: datetime) -> int:
    """An aware time as microseconds since 1970."""
    return (moment - EPOCH) // timedelta(microseconds=1)


def to_datetime(micros: int, zone: str) -> datetime:
    """An instant on the clocks of `zone`."""
    return (EPOCH + timedelta(microseconds=int(micros))).astimezone(ZoneInfo(zone))


def end_of_day(micros: int, zone: str) -> int:
    """The last second of the local day that holds an instant."""
    return to_micros(to_datetime(micros, zone).replace(hour=23, minute=59, second=59, fold=1))


def format_time(micros: int, zone: str) -> str:
    """An instant for a message: 2024-05-24 08:00:00+02:00."""
    return to_datetime(micros, zone).isoformat(" ", "seconds")


def parse_duration(given: str | timedelta, what: str) -> int:
    """Microseconds in `30s`, `5m`, `2h`, `1d` or `1h30m`. `what` names it in a refusal."""
    if isinstance(given, timedelta):
        micros = given / timedelta(microseconds=1)
    else:
        text = str(given).strip().lower()[:100]
        parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART})+", text) else []
        if text != "0" and not (parts and all(unit in _UNITS for _, unit in parts)):
            raise InputError(
                f"{what} '{excerpt(given, 40)}' isn't a duration. Write it as 30s, 5m, 2h or 1d."
            )
        micros = sum(float(number) * _UNITS[unit] * SECOND for number, unit in parts)
    if not 0 <= micros <= _LONGEST_DAYS * _UNITS["d"] * SECOND:
        raise InputError(f"{what} must be from 0 to {_LONGEST_DAYS:,} days, not {excerpt(given)}.")
    return round(micros)


def format_duration(micros: int) -> str:
    """A duration as `parse_duration` reads it, in the largest unit that divides it."""
    for unit in "dhm":
        if micros and micros % (size := _UNITS[unit] * SECOND) == 0:
            return f"{micros // size}{unit}"
    return f"{micros / SECOND:.6f}".rstrip("0").rstrip(".") + "s"
