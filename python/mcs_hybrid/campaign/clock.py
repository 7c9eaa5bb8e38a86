"""Instants, as people give them and as they are shown."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from mcs_hybrid.model.timeline import microseconds
from mcs_hybrid.traces import parse_time
from mcs_hybrid.traces.fixes import EPOCH


def instant(time: str | datetime, zone: str, date_order: str | None = None) -> int:
    """Microseconds since 1970. A time without an offset is local to `zone`."""
    if isinstance(time, datetime) and time.utcoffset() is not None:
        return microseconds(time)
    return parse_time(str(time), zone, date_order=date_order)


def local(micros: int, zone: str) -> datetime:
    """An instant on the clocks of `zone`."""
    return (EPOCH + timedelta(microseconds=int(micros))).astimezone(ZoneInfo(zone))


def end_of_day(micros: int, zone: str) -> int:
    """The last second of the local day that holds an instant."""
    return microseconds(local(micros, zone).replace(hour=23, minute=59, second=59, fold=1))


def shown(micros: int, zone: str) -> str:
    """An instant for a message: 2024-05-24 08:00:00+02:00."""
    return local(micros, zone).isoformat(" ", "seconds")
