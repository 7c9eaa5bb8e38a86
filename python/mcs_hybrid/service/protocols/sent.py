"""A fix as it was sent, and the checks that make it one to store, whatever brought it."""

import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.fix_store import Fix
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.values.stamps import EARLIEST, LATEST, SECOND, UNITS, YEARS
from mcs_hybrid.times import to_micros

MAX_ID = 200
MAX_AHEAD = 15 * 60 * SECOND  # A fix from the future would stand as its vehicle's latest.

_EPOCHS = [(EARLIEST * 1000 // nanos, LATEST * 1000 // nanos, nanos) for nanos in UNITS.values()]
_NUMBER = re.compile(r"\d{9,19}(\.\d+)?")
_LOST_PLUS = re.compile(r"(?<=:\d\d)([.,]\d+)? (?=\d\d:?\d\d$)")


class Sent(NamedTuple):
    """Unchecked values. `fault` is what the sender's own format shows to be wrong with them."""

    user: object
    time: object
    lat: object
    lon: object
    fault: str = ""


class NotYours(InputError):
    """A vehicle's token was used for another vehicle."""


@dataclass
class Checked:
    """The fixes to store, and the place from 0 and the reason of each that is skipped."""

    fixes: list[Fix] = field(default_factory=list)
    skipped: list[tuple[int, str]] = field(default_factory=list)


def check_fixes(rows: Iterable[Sent], zone: str, now: int, owner: str | None = None) -> Checked:
    """Sort rows into usable and not. With `owner`, every one must be that vehicle's or unnamed."""
    checked, local = Checked(), ZoneInfo(zone)
    for index, (user, time, lat, lon, fault) in enumerate(rows):
        try:
            if fault:
                raise ValueError(fault)
            name = owner if owner and user in (None, "") else vehicle_id(user)
            if owner and name != owner:
                raise NotYours(
                    f"This token is for the vehicle '{excerpt(owner)}', not '{excerpt(name)}'."
                )
            north, east = _degrees(lat, "lat", 90), _degrees(lon, "lon", 180)
            if north == east == 0:
                raise ValueError("it is at (0, 0), as from a receiver without a lock")
            micros = _instant(time, local, now)
            if micros > now + MAX_AHEAD:
                raise ValueError(f"the time '{excerpt(time, 40)}' is in the future")
            checked.fixes.append((name, micros, north, east))
        except NotYours:
            raise
        except ValueError as error:
            checked.skipped.append((index, str(error)))
    return checked


def vehicle_id(value: object) -> str:
    """An id as a file of traces would give it, so that the history and the costs know it."""
    if isinstance(value, str):
        name = (
            value if value.isascii() else unicodedata.normalize("NFC", value).replace("\xa0", " ")
        )
    elif type(value) in (int, float):
        name = str(value).removesuffix(".0")
    else:
        name = ""
    if not (name := name.strip()):
        raise ValueError("it names no vehicle")
    if len(name) > MAX_ID:
        raise ValueError(f"the vehicle's id is longer than {MAX_ID} characters")
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError(f"the id '{excerpt(name, 40)}' holds a control character")
    return name


def parse_json(body: bytes | str, line: int = 1) -> Any:
    """The JSON that starts on this line of a request, in any Unicode encoding."""
    try:
        return json.loads(body.rstrip() if isinstance(body, str) else body)
    except json.JSONDecodeError as error:
        where = f"line {line + error.lineno - 1}, column {error.colno}"
        raise InputError(f"The body isn't JSON at {where}: {error.msg}.") from None
    except (ValueError, RecursionError):
        raise InputError("The body isn't JSON that can be read. Send it as UTF-8.") from None


def part(message: object, *keys: str) -> Any:
    """What lies under these keys in nested JSON objects, or None."""
    for key in keys:
        message = message.get(key) if isinstance(message, dict) else None
    return message


def _degrees(value: Any, name: str, most: int) -> float:
    if value is None or value == "":
        raise ValueError(f"it has no {name}")
    try:
        # A phone's locale may write a decimal comma.
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
        if -most <= number <= most and not isinstance(value, bool):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} '{excerpt(value, 40)}' isn't a number from -{most} to {most}")


def _instant(value: object, zone: ZoneInfo, now: int) -> int:
    """Microseconds since 1970, from ISO 8601 or an epoch number whose size shows its unit."""
    if value is None or value == "":
        raise ValueError("it has no time")
    if isinstance(value, str) and _NUMBER.fullmatch(value := value.strip()):
        value = float(value) if "." in value else int(value)
    if isinstance(value, int | float):
        for low, high, nanos in _EPOCHS:
            if low <= value < high:
                whole = isinstance(value, int)
                return int(value * nanos // 1000) if whole else round(value * (nanos / 1000))
    elif isinstance(value, str) and (moment := _iso(value)):
        micros = to_micros(moment) if moment.tzinfo else _local(moment, zone, now)
        if EARLIEST <= micros < LATEST:
            return micros
    raise ValueError(f"'{excerpt(value, 40)}' isn't an ISO 8601 or epoch time from {YEARS}")


def _iso(text: str) -> datetime | None:
    if not len("2024-01-08") < len(text) < 50:  # A date alone is no time of day.
        return None
    if " " in text[-6:]:  # A URL turns the plus of an offset into a space.
        text = _LOST_PLUS.sub(r"\1+", text)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _local(wall: datetime, zone: ZoneInfo, now: int) -> int:
    """In the hour that the clocks repeat, a time is the later one once that has come."""
    first, second = (to_micros(wall.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return second if first < second <= now + MAX_AHEAD else first
