"""The `Timeline` class: the start, the length and the number of a campaign's slots."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from numbers import Real
from zoneinfo import ZoneInfo

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.times import to_datetime, to_micros

MAX_SLOTS = 10_000
"""The most slots that a policy is shown at once."""
MAX_CAMPAIGN_SLOTS = 2_000_000


def slot_length(minutes: float) -> int:
    """Convert --slot from minutes to microseconds. It must be from a second to a day."""
    if not isinstance(minutes, Real) or not 1 / 60 <= float(minutes) <= 1440:
        raise InputError(f"--slot must be from a second to a day, in minutes, not {minutes!r}.")
    return round(minutes * 60e6)


@dataclass(frozen=True)
class Timeline:
    """`period` slots from the time `start`, each `length` long. Times are in microseconds.

    The length is elapsed time, so a change to or from summer time doesn't affect it.
    """

    start: int
    length: int
    period: int

    def __post_init__(self) -> None:
        check_integer("The number of slots", self.period, 1, MAX_CAMPAIGN_SLOTS)

    @classmethod
    def on(cls, day: date, start: time, zone: str, length: int, period: int) -> "Timeline":
        """The slots that begin when the clocks of `zone` show `start` on `day`."""
        return cls(to_micros(datetime.combine(day, start, ZoneInfo(zone))), length, period)

    def locate(self, at: int) -> tuple[int, int]:
        """The slot that holds a time, and how long after that slot's start the time is."""
        return divmod(at - self.start, self.length)

    def start_of(self, slot: int) -> int:
        """When a slot starts. It may be outside the campaign."""
        return self.start + slot * self.length

    def first_from(self, at: int) -> int:
        """The first slot that starts at or after a time, from 0 to `period`."""
        return min(max(0, -((self.start - at) // self.length)), self.period)

    def part(self, slots: range) -> "Timeline":
        """Some consecutive slots as a timeline of their own."""
        return Timeline(self.start_of(slots.start), self.length, len(slots))

    def same_hours(self, slot: int, zone: str, hours: int = 24) -> range:
        """The slots that start in the same local day as `slot`, or in the same part of that day."""
        now = to_datetime(self.start_of(slot), zone)
        first = datetime.combine(now.date(), time(now.hour - now.hour % hours), ZoneInfo(zone))
        ends = (self.first_from(to_micros(first + timedelta(hours=h))) for h in (0, hours))
        return range(min(next(ends), slot), max(next(ends), slot + 1))

    @property
    def end(self) -> int:
        """When the last slot ends."""
        return self.start_of(self.period)

    @property
    def times(self) -> Ints:
        """When each slot starts."""
        return self.start + self.length * np.arange(self.period, dtype=np.int64)
