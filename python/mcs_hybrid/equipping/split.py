"""Which days the choice learns from, and which are held back to judge it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from statistics import median

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days import describe_days

log = logging.getLogger(__name__)

Days = tuple[date, ...]

_STUB = 0.1
"""A first or last day with less than this share of the usual fixes is the edge of an export."""


@dataclass(frozen=True)
class Split:
    """A choice made on `past` is judged on `test`. The one that is given out is made on `final`."""

    past: Days
    test: Days
    final: Days

    @property
    def is_refitted(self) -> bool:
        """Whether the test days judge the method, and then take part in the final choice."""
        return self.final != self.past


def split_days(fixes: Mapping[date, int], days: Days | None, test_days: Days | None) -> Split:
    """The split that `--days` and `--test-days` ask for, given the number of fixes on each day."""
    if days and test_days and (both := tuple(sorted({*days} & {*test_days}))):
        raise InputError(
            f"{describe_days(both)} is in both --days and --test-days. A day that takes part in "
            "the choice can't judge it."
        )
    past = _recorded(fixes, days, "--days") if days else None
    test = _recorded(fixes, test_days, "--test-days") if test_days else None
    if past and test:
        return Split(past, test, past)
    whole = _whole_days(fixes)
    if test:
        if not (past := tuple(day for day in whole if day < test[0])):
            raise InputError(
                f"The traces have no day before {test[0]} to choose on. Give later --test-days."
            )
        return Split(past, test, past)
    if past and (later := tuple(day for day in whole if day > past[-1])):
        return Split(past, later, past)
    every = past or whole
    if len(every) < 2:
        raise InputError(
            f"Too few days to hold any back: there is only {every[0]}. A choice needs at least 2 "
            "days, one to be made on and one to be judged on, and 2 weeks are better."
        )
    cut = len(every) - round(len(every) / 3)
    return Split(every[:cut], every[cut:], every)


def _recorded(fixes: Mapping[date, int], wanted: Days, flag: str) -> Days:
    found = tuple(day for day in wanted if day in fixes)
    if not found:
        raise InputError(
            f"The traces have no fix on {flag} {describe_days(wanted)}. They run from "
            f"{min(fixes)} to {max(fixes)}."
        )
    if missing := tuple(day for day in wanted if day not in fixes):
        log.warning("Left out of %s, with no fix: %s.", flag, describe_days(missing))
    return found


def _whole_days(fixes: Mapping[date, int]) -> Days:
    days, least = sorted(fixes), _STUB * median(fixes.values())
    stubs = tuple(day for day in sorted({days[0], days[-1]}) if fixes[day] < least)
    if stubs:
        log.info("Left out, as the traces hold little of it: %s.", describe_days(stubs))
    return tuple(day for day in days if day not in stubs)
