"""A budget that is given once, or again each day, week or month."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.money import Amount, parse_money, to_decimal
from mcs_hybrid.times import to_datetime, to_micros

_PER = "day", "week", "month"


@dataclass(frozen=True)
class Renewal:
    """How often a budget is given again, and whether what is left of it is carried over.

    Days, weeks from Monday and months follow the local calendar. Each that the campaign touches
    gets the whole amount.
    """

    per: str | None = None
    carry_over: bool = False

    def __post_init__(self) -> None:
        if self.carry_over and self.per is None:
            raise InputError(
                "--carry-over is for a budget such as 100/day, 500/week or 2000/month."
            )


def parse_budget(amount: Amount) -> tuple[int, str | None]:
    """Parse a budget such as 50 or 100/day: the millionths, and the word after the slash."""
    money, slash, word = str(amount).partition("/")
    per = next((each for each in _PER if word.strip().lower() in {each, each[0]}), None)
    if slash and per is None:
        raise InputError(f"--budget '{excerpt(amount, 40)}' must end in /day, /week or /month.")
    return parse_money(money, "--budget", allow_zero=True), per


@dataclass(frozen=True)
class Budget:
    """A campaign's money, in millionths. `spent` is always a mapping from slots to their pay.

    Attributes:
        amount: What each of the budget's periods gets. Without renewal there is one period.
        extra: The top-ups of a budget that is renewed. They don't lapse.
    """

    amount: int
    renewal: Renewal
    timeline: Timeline
    zone: str
    extra: int = 0

    @property
    def starts(self) -> Ints:
        """The first slot of each of the budget's periods, and then the campaign's end."""
        return _period_starts(self.timeline, self.zone, self.renewal.per)

    @property
    def total(self) -> int:
        """The most that the whole campaign may spend."""
        return self.amount * (len(self.starts) - 1) + self.extra

    def describe(self) -> str | None:
        """Such as "100 a day, carried over". None if the budget isn't renewed."""
        carried = ", carried over" * self.renewal.carry_over
        return self.renewal.per and f"{to_decimal(self.amount)} a {self.renewal.per}{carried}"

    def period_of(self, slot: int) -> int:
        """The index of the period that holds a slot, or of the nearest one."""
        return int(self.starts[1:-1].searchsorted(slot, "right"))

    def left(self, spent: Mapping[int, int], slot: int) -> int:
        """What may still be spent in a slot. It is negative if too much has been spent."""
        period = self.period_of(slot)
        if self.renewal.per is None or self.renewal.carry_over:
            return self.amount * (period + 1) + self.extra - sum(spent.values())
        by_period = np.zeros(len(self.starts), np.int64)
        periods = self.starts[1:-1].searchsorted(list(spent), "right")
        np.add.at(by_period, periods, np.fromiter(spent.values(), np.int64))
        extra = self.extra - int((by_period - self.amount).clip(0).sum())
        return extra if extra < 0 else extra + max(0, self.amount - int(by_period[period]))

    def limits(self) -> list[tuple[int, int, int]]:
        """Each limit tighter than `total`: a first slot, an end, and the most in between."""
        ends = self.starts[1:].tolist()
        if self.renewal.carry_over:
            return [(0, end, self.amount * count) for count, end in enumerate(ends[:-1], 1)]
        firsts = self.starts[:-1].tolist() if len(ends) > 1 else []
        return [(first, end, self.amount) for first, end in zip(firsts, ends, strict=False)]


@lru_cache(maxsize=4)
def _period_starts(timeline: Timeline, zone: str, per: str | None) -> Ints:
    starts, day = {0, timeline.period}, to_datetime(timeline.start, zone).date()
    while per and (slot := timeline.first_from(_midnight(day, zone))) < timeline.period:
        if per == "day" or (day.weekday() == 0 if per == "week" else day.day == 1):
            starts.add(slot)
        day += timedelta(1)
    return np.array(sorted(starts))


def _midnight(day: date, zone: str) -> int:
    return to_micros(datetime.combine(day, time(), ZoneInfo(zone)))
