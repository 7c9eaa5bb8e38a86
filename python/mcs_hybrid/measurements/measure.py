"""`Measure`, a quantity that sensors report, and the parser of --measure."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

MAX_MEASURES = 32

_NO_VALUE = -999
"""Loggers write -999 or -9999 for "no value", so a range with no lower end starts above this."""
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf":\s*({_NUMBER})?\s*\.\.\s*({_NUMBER})?\s*([^\d.:,\s-][^:]*)?$")
_UNIT_IN_HEADING = re.compile(
    r"\s*\(([^()]+)\)$|\s*\[([^\[\]]+)\]$"
    r"|[_ ]([^_ ]+/[^_ ]+|%|pp[mbt]v?|ugm3|deg[CF]|°[CF]|dB[AC]?|hPa)$",
    re.IGNORECASE,
)
_RESERVED = ("user", "time", "lat", "lon", "id", "task", "measure", "value", "geometry")
_EXAMPLES = "pm25, pm25:0..1000 or 'pm25=PM2.5 (ug/m3):0..1000'"


@dataclass(frozen=True)
class Measure:
    """A quantity, such as pm25, and the range of its valid values.

    Attributes:
        low: The least valid value. `high` is the greatest. None means that no limit was given.
        heading: The heading of its column in the user's files, if that isn't its name.
    """

    name: str
    low: float | None = None
    high: float | None = None
    heading: str | None = None
    unit: str | None = None

    def matches(self, heading: str) -> bool:
        """Whether a column or an attribute holds this quantity. Case and punctuation are ignored.

        A unit at the end of the heading is ignored too, so pm25 matches "PM2.5 (ug/m3)".
        """
        own = {_letters(self.name), _letters(self.heading or self.name)}
        return not own.isdisjoint((_letters(heading), _letters(_UNIT_IN_HEADING.sub("", heading))))

    def holds(self, value: float) -> bool:
        """Whether one value is finite and in the range."""
        is_above = value > _NO_VALUE if self.low is None else value >= self.low
        return math.isfinite(value) and is_above and (self.high is None or value <= self.high)

    def in_range(self, values: Floats) -> Bools:
        """Which values are finite and in the range."""
        above = values > _NO_VALUE if self.low is None else values >= self.low
        return (
            np.isfinite(values) & above & (values <= (np.inf if self.high is None else self.high))
        )


def unit_in(heading: str) -> str | None:
    """The unit at the end of a heading, such as "ug/m3" in "PM2.5 (ug/m3)"."""
    found = _UNIT_IN_HEADING.search(heading)
    return next(filter(None, found.groups())).strip() if found else None


def parse_measures(value: Any) -> tuple[Measure, ...]:
    """Parse one --measure, or a list of them. Each is NAME[=HEADING][:LOW..HIGH[ UNIT]]."""
    texts = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    measures = [each if isinstance(each, Measure) else _parse_one(str(each)) for each in texts]
    if len(measures) > MAX_MEASURES:
        raise InputError(f"Give --measure at most {MAX_MEASURES} times, not {len(measures):,}.")
    names = [_letters(each.name) for each in measures]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise InputError(f"--measure names '{measures[index].name}' twice.")
    return tuple(measures)


def _parse_one(text: str) -> Measure:
    limits = _RANGE.search(text)
    name, _, heading = (part.strip() for part in text[: limits and limits.start()].partition("="))
    if not _letters(name) or len(name) > 100 or re.search(r"[:,;]", name):
        raise InputError(
            f"--measure can't read '{excerpt(text, 60)}'. Give one quantity, such as {_EXAMPLES}, "
            "and repeat the flag for another."
        )
    if name.casefold() in _RESERVED:
        raise InputError(
            f"--measure can't be called '{name}', since exports have a column of that name. "
            f"Give it another name, such as 'sensor={name}'."
        )
    low, high, unit = limits.groups() if limits else (None, None, None)
    low, high = (None if end is None else float(end) for end in (low, high))
    if low is not None and high is not None and low >= high:
        raise InputError(f"The range of --measure '{excerpt(text, 60)}' must go from low to high.")
    return Measure(name, low, high, heading or None, unit or unit_in(heading or name))


def _letters(text: str) -> str:
    """The text without punctuation. PM1.0 becomes pm1, or it would equal PM10."""
    return re.sub(r"(?<=\d)[._,]0(?!\d)|[\W_]", "", text.casefold())
