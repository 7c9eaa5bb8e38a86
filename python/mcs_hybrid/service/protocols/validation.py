"""Validates the id, time and position of incoming fixes, whichever protocol they came in."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic_core import from_json

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.fix_store import Fix
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.time.time_formats import EARLIEST, EPOCH_UNITS, LATEST, VALID_YEARS
from mcs_hybrid.service.protocols.measurements import MeasurementParser
from mcs_hybrid.times import SECOND, to_micros

_MAX_ID_LENGTH = 200  # Characters in a vehicle's id.
# How far in the future a fix may be. Such a fix counts as its vehicle's latest until then.
_MAX_AHEAD = 15 * 60 * SECOND

# For each unit of epoch time: the range of valid values, and the nanoseconds in one unit.
_EPOCHS = [
    (EARLIEST * 1000 // nanos, LATEST * 1000 // nanos, nanos) for nanos in EPOCH_UNITS.values()
]
_EPOCH_TEXT = re.compile(r"\d{9,19}(\.\d+)?")
_LOST_PLUS = re.compile(r"(?<=:\d\d)([.,]\d+)? (?=\d\d:?\d\d$)")


class RawFix(NamedTuple):
    """A fix as it was sent.

    Attributes:
        error: A reason to skip it that the protocol's parser found.
        fields: Its further fields, which may hold measurements. They are kept despite an `error`.
    """

    user: object
    time: object
    lat: Any
    lon: Any
    error: str = ""
    fields: Mapping[str, Any] | None = None


class WrongVehicle(InputError):
    """A vehicle's token was used for another vehicle."""


@dataclass
class ValidatedFixes:
    """The valid fixes, the index and the reason for each skipped row, and what was measured."""

    fixes: list[Fix] = field(default_factory=list)
    skipped: list[tuple[int, str]] = field(default_factory=list)
    measured: MeasurementParser = field(default_factory=MeasurementParser)

    def __len__(self) -> int:
        return len(self.fixes) + len(self.measured.measurements)


def validate_fixes(
    rows: Iterable[RawFix],
    zone: str,
    now: int,
    token_vehicle: str | None = None,
    measures: tuple[Measure, ...] = (),
    *,
    has_positions: bool = True,
) -> ValidatedFixes:
    """Separate the valid fixes from the invalid ones, and take the values of `measures`.

    `token_vehicle` is the vehicle whose token the request used, if any. A fix without an id is then
    that vehicle's, and a fix with another id raises `WrongVehicle`. A measurement needs only an id
    and a time. Without `has_positions`, the rows are only measurements.
    """
    validated, zone_info = ValidatedFixes(measured=MeasurementParser(measures)), ZoneInfo(zone)
    latest = now + _MAX_AHEAD
    for index, (user, time, lat, lon, problem, fields) in enumerate(rows):
        try:
            name = token_vehicle if token_vehicle and user in (None, "") else _parse_id(user)
            if token_vehicle and name != token_vehicle and (fields or not problem):
                expected, actual = excerpt(token_vehicle), excerpt(name)
                raise WrongVehicle(f"This token is for the vehicle '{expected}', not '{actual}'.")
            micros = _parse_time(time, zone_info, now)
            if micros > latest:
                raise ValueError(f"the time '{excerpt(time, 40)}' is in the future")
            has_values = fields and validated.measured.add(name, micros, fields)
            if problem:
                raise ValueError(problem)
            if has_positions:
                if not (type(lat) is type(lon) is float and abs(lat) <= 90 and abs(lon) <= 180):
                    lat, lon = _parse_degrees(lat, "lat", 90), _parse_degrees(lon, "lon", 180)
                if not (lat or lon):
                    raise ValueError("it is at (0, 0), as from a receiver without a lock")
                validated.fixes.append((name, micros, lat, lon))
            elif not has_values:
                raise ValueError(f"it has no {' or '.join(each.name for each in measures)}")
        except InputError:
            raise
        except ValueError as error:
            validated.skipped.append((index, problem or str(error)))
    return validated


def other_fields(fields: Mapping[str, Any], *used: str) -> dict[str, Any]:
    """A message's fields, without those that its protocol uses."""
    return {name: value for name, value in fields.items() if name not in used}


def _parse_id(value: object) -> str:
    """Normalise an id as the file readers do, so that it matches the history and the costs."""
    name = ""
    if isinstance(value, str):
        name = value
        if not name.isascii():
            name = unicodedata.normalize("NFC", name).replace("\xa0", " ")
    elif type(value) in (int, float):
        name = str(value).removesuffix(".0")
    if not (name := name.strip()):
        raise ValueError("it names no vehicle")
    if len(name) > _MAX_ID_LENGTH:
        raise ValueError(f"the vehicle's id is longer than {_MAX_ID_LENGTH} characters")
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError(f"the id '{excerpt(name, 40)}' holds a control character")
    return name


def parse_json(body: bytes | str, line: int = 1) -> Any:
    """Parse JSON in any Unicode encoding. `line` is where it starts in the request, for errors."""
    with suppress(ValueError, TypeError):
        return from_json(body)  # It is much faster, but takes only valid UTF-8.
    try:
        return json.loads(body.rstrip() if isinstance(body, str) else body)
    except json.JSONDecodeError as error:
        where = f"line {line + error.lineno - 1}, column {error.colno}"
        raise InputError(f"The body isn't JSON at {where}: {error.msg}.") from None
    except (ValueError, RecursionError):
        raise InputError("The body isn't JSON that can be read. Send it as UTF-8.") from None


def get_nested(message: object, *keys: str) -> Any:
    """The value at this path of keys in nested JSON objects, or None."""
    for key in keys:
        message = message.get(key) if isinstance(message, dict) else None
    return message


def _parse_degrees(value: Any, name: str, limit: int) -> float:
    if value is None or value == "":
        raise ValueError(f"it has no {name}")
    try:
        # A phone's locale may write a decimal comma.
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
        if -limit <= number <= limit and not isinstance(value, bool):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} '{excerpt(value, 40)}' isn't a number from -{limit} to {limit}")


def _parse_time(value: object, zone: ZoneInfo, now: int) -> int:
    """Microseconds since 1970, from ISO 8601 or an epoch number whose size shows its unit."""
    if type(value) is int:
        for low, high, nanos in _EPOCHS:
            if low <= value < high:
                return value * nanos // 1000
    elif isinstance(value, float):
        for low, high, nanos in _EPOCHS:
            if low <= value < high:
                return round(value * (nanos / 1000))
    elif value is None or value == "":
        raise ValueError("it has no time")
    elif isinstance(value, str) and _EPOCH_TEXT.fullmatch(value := value.strip()):
        return _parse_time(float(value) if "." in value else int(value), zone, now)
    elif isinstance(value, str) and (parsed := _parse_iso(value)):
        micros = to_micros(parsed) if parsed.tzinfo else _local_to_micros(parsed, zone, now)
        if EARLIEST <= micros < LATEST:
            return micros
    raise ValueError(f"'{excerpt(value, 40)}' isn't an ISO 8601 or epoch time from {VALID_YEARS}")


def _parse_iso(text: str) -> datetime | None:
    if not len("2024-01-08") < len(text) < 50:  # A date without a time is refused.
        return None
    if " " in text[-6:]:  # URL decoding turns an offset's plus sign into a space.
        text = _LOST_PLUS.sub(r"\1+", text)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _local_to_micros(naive: datetime, zone: ZoneInfo, now: int) -> int:
    """Convert a local time. If a clock change repeats it, take the later one once it is past."""
    first, second = (to_micros(naive.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return second if first < second <= now + _MAX_AHEAD else first
