"""A budget that is given once, or again each day, week or month."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.money import Amount, parse_money, to_decimal
from mcs_hybrid.times import midnight, to_datetime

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
        top_ups: The top-ups of a budget that is renewed. They don't lapse.
    """

    amount: int
    renewal: Renewal
    timeline: Timeline
    zone: str
    top_ups: int = 0

    @property
    def starts(self) -> Ints:
        """The first slot of each of the budget's periods, and then the campaign's end."""
        return _period_starts(self.timeline, self.zone, self.renewal.per)

    @property
    def total(self) -> int:
        """The most that the whole campaign may spend."""
        return self.amount * (len(self.starts) - 1) + self.top_ups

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
            return self.amount * (period + 1) + self.top_ups - sum(spent.values())
        by_period = self._by_period(spent)
        top_ups = self.top_ups - int((by_period - self.amount).clip(0).sum())
        return top_ups if top_ups < 0 else top_ups + max(0, self.amount - int(by_period[period]))

    def overspent(self, spent: Mapping[int, int]) -> int:
        """The most by which the spending up to some period's end exceeds the money up to then."""
        if not self.renewal.carry_over:
            return max(0, -self.left(spent, 0))
        excess = np.cumsum(self._by_period(spent) - self.amount) - self.top_ups
        return int(excess.max(initial=0))

    def _by_period(self, spent: Mapping[int, int]) -> Ints:
        totals = np.zeros(len(self.starts) - 1, np.int64)
        periods = self.starts[1:-1].searchsorted(list(spent), "right")
        np.add.at(totals, periods, np.fromiter(spent.values(), np.int64))
        return totals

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
    while per and (slot := timeline.first_from(midnight(day, zone))) < timeline.period:
        if per == "day" or (day.weekday() == 0 if per == "week" else day.day == 1):
            starts.add(slot)
        day += timedelta(1)
    if timeline.period > 1:  # A campaign that ends at midnight has one slot in the next period.
        starts.discard(timeline.period - 1)
    return np.array(sorted(starts))
