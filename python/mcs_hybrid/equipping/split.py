"""Splits the days into training days, on which the choice is made, and test days."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from statistics import median

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import format_days

log = logging.getLogger(__name__)

Days = tuple[date, ...]

_PARTIAL_DAY_SHARE = 0.1
"""A first or last day with less than this share of the median day's fixes is left out."""


@dataclass(frozen=True)
class DaySplit:
    """A choice is made on `train` and evaluated on `test`.

    The choice that is returned to the user is made on `final`.
    """

    train: Days
    test: Days
    final: Days

    @property
    def is_refitted(self) -> bool:
        """Whether the choice is made again after the evaluation, with the test days included."""
        return self.final != self.train


def split_days(
    fix_counts: Mapping[date, int], days: Days | None, test_days: Days | None
) -> DaySplit:
    """Split the days as `--days` and `--test-days` ask. By default, test on the last third."""
    if days and test_days and (overlap := tuple(sorted({*days} & {*test_days}))):
        raise InputError(
            f"{format_days(overlap)} is in both --days and --test-days. A day that is used to "
            "make the choice can't be used to test it."
        )
    train = days_with_fixes(fix_counts, days, "--days") if days else None
    test = days_with_fixes(fix_counts, test_days, "--test-days") if test_days else None
    if train and test:
        return DaySplit(train, test, train)
    full_days = _full_days(fix_counts)
    if test:
        if not (train := tuple(day for day in full_days if day < test[0])):
            raise InputError(
                f"The traces have no day before {test[0]} to choose on. Give later --test-days."
            )
        return DaySplit(train, test, train)
    if train and (later := tuple(day for day in full_days if day > train[-1])):
        return DaySplit(train, later, train)
    all_days = train or full_days
    if len(all_days) < 2:
        raise InputError(
            f"Too few days for a test: there is only {all_days[0]}. At least 2 days are "
            "needed, one to choose on and one to test on, and 2 weeks are better."
        )
    train_count = len(all_days) - round(len(all_days) / 3)
    return DaySplit(all_days[:train_count], all_days[train_count:], all_days)


def days_with_fixes(fix_counts: Mapping[date, int], requested: Days, flag: str) -> Days:
    """The `requested` days that have a fix. It is an error if none has. `flag` is for messages."""
    found = tuple(day for day in requested if day in fix_counts)
    if not found:
        raise InputError(
            f"The traces have no fix on {flag} {format_days(requested)}. They run from "
            f"{min(fix_counts)} to {max(fix_counts)}."
        )
    if missing := tuple(day for day in requested if day not in fix_counts):
        log.warning("Left out of %s, with no fix: %s.", flag, format_days(missing))
    return found


def partial_days(fix_counts: Mapping[date, int], min_share: float) -> Days:
    """The first and the last day, if they have less than `min_share` of the median day's fixes."""
    min_fixes = min_share * median(fix_counts.values())
    ends = sorted({min(fix_counts), max(fix_counts)})
    return tuple(day for day in ends if fix_counts[day] < min_fixes)


def _full_days(fix_counts: Mapping[date, int]) -> Days:
    """All days, except a first or last day that the export covers only partly."""
    if partial := partial_days(fix_counts, _PARTIAL_DAY_SHARE):
        log.info("Left out, with too few fixes for a full day: %s.", format_days(partial))
    return tuple(day for day in sorted(fix_counts) if day not in partial)
