"""Instants, which are microseconds since 1970, and how they are shown."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def microseconds(moment: datetime) -> int:
    """An aware time as microseconds since 1970."""
    return (moment - EPOCH) // timedelta(microseconds=1)


def local(micros: int, zone: str) -> datetime:
    """An instant on the clocks of `zone`."""
    return (EPOCH + timedelta(microseconds=int(micros))).astimezone(ZoneInfo(zone))


def end_of_day(micros: int, zone: str) -> int:
    """The last second of the local day that holds an instant."""
    return microseconds(local(micros, zone).replace(hour=23, minute=59, second=59, fold=1))


def shown(micros: int, zone: str) -> str:
    """An instant for a message: 2024-05-24 08:00:00+02:00."""
    return local(micros, zone).isoformat(" ", "seconds")
