"""Who may be chosen, at what price, and which vehicles each stands for."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.visits import Survey
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import describe_group, excerpt, join_first, plural
from mcs_hybrid.tasks.money import MILLION, to_decimal

log = logging.getLogger(__name__)

NO_LIMIT = 2**62
_DEAREST = 2**53


class Terms(NamedTuple):
    """A choice as the Rust core takes it: some of `pool` join `given`, for at most `money`."""

    given: list[int]
    pool: list[int]
    costs: list[int]
    money: int


@dataclass(frozen=True, eq=False)
class Offers:
    """Each candidate's cost (millionths, or 1 where they are counted) and vehicles."""

    kept: list[int]
    pool: list[int]
    costs: Ints
    crews: list[list[int]]

    def terms(self, limit: int) -> Terms:
        """The choice within a limit on the total cost, which includes that of the kept."""
        return Terms(self.kept, self.pool, self.costs.tolist(), limit - self.cost(self.kept))

    def after(self, chosen: list[int]) -> Terms:
        """The choice of further candidates, at any cost."""
        rest = sorted(set(self.pool) - set(chosen))
        return Terms(chosen, rest, self.costs.tolist(), NO_LIMIT)

    def sensors(self, chosen: Sequence[int]) -> int:
        """How many sensors some candidates take. Each group has its own, so none is shared."""
        return sum(len(self.crews[each]) for each in chosen)

    def cost(self, chosen: Sequence[int]) -> int:
        """What some candidates cost together."""
        return sum(self.costs[list(chosen)].tolist())


def noun_of(brief: EquipOptions) -> str:
    """What is chosen."""
    return "group" if brief.by else "vehicle"


def check_names(brief: EquipOptions, survey: Survey, listed: Mapping[str, int]) -> None:
    """Refuse what is wrong with `--keep` and `--exclude`, before the days are traced."""
    names, known = survey.names, set(survey.names)
    for flag, wanted in (("--keep", brief.keep), ("--exclude", brief.exclude)):
        for name in (name for name in wanted if name not in known):
            near = get_close_matches(name[:100], names, n=1)
            hint = f"Did you mean '{excerpt(near[0], 40)}'?" if near else "They have "
            hint += "" if near else f"{join_first([excerpt(each, 40) for each in names])}."
            what = excerpt(brief.by) if brief.by else "vehicle"
            raise InputError(f"{flag}: the traces have no {what} '{excerpt(name, 40)}'. {hint}")
    if brief.sensors is not None and len(brief.keep) > brief.sensors:
        raise InputError(
            f"--keep names {plural(len(brief.keep), noun_of(brief))}, which already exceeds "
            f"--sensors {brief.sensors}. The kept count among the sensors."
        )
    if not brief.by and all(name in listed for name in brief.keep):
        _check_budget(brief, sum(listed[name] for name in brief.keep))
    if strangers := sorted(listed.keys() - known - set(survey.vehicles)):
        log.warning(describe_group("id", "in --costs but not in the traces", strangers))


def make_offers(
    survey: Survey, brief: EquipOptions, listed: Mapping[str, int], days: Sequence[date]
) -> Offers:
    """The kept, and whoever else covered something on `days` and isn't excluded."""
    index = {name: each for each, name in enumerate(survey.names)}
    kept = [index[name] for name in brief.keep]
    weights = survey.weights
    covered = survey.span(days, weights).tally(weights, np.zeros(len(weights), np.int64), 1)
    useful = np.flatnonzero(covered.reshape(len(days), -1).any(axis=0)).tolist()
    barred = {*kept, *(index[name] for name in brief.exclude)}
    pool = [each for each in useful if each not in barred]
    crews = _crews(survey, days) if brief.by else [[each] for each in range(len(index))]
    costs = np.ones(len(index), np.int64)
    if brief.is_priced:
        prices = [_price(survey, brief, listed, each, crews[each]) for each in range(len(index))]
        if unpriced := [survey.names[each] for each in kept + pool if prices[each] is None]:
            raise InputError(
                f"{describe_group(noun_of(brief), 'with no price in --costs', unpriced)} "
                "Add a price for each, give --default-cost, or --exclude them."
            )
        costs[:] = [min(price or 1, _DEAREST) for price in prices]
    return Offers(kept, pool, costs, crews)


def check_offers(offers: Offers, brief: EquipOptions) -> None:
    """Refuse a choice that can't be made."""
    _check_budget(brief, offers.cost(offers.kept))
    if offers.kept:
        return
    if not offers.pool:
        raise InputError(f"--exclude leaves no {noun_of(brief)} that covers anything.")
    if brief.budget is not None and (least := int(offers.costs[offers.pool].min())) > brief.budget:
        raise InputError(
            f"--budget {to_decimal(brief.budget)} buys nothing: the cheapest {noun_of(brief)} "
            f"costs {to_decimal(least)}."
        )


def changes_group(survey: Survey, days: Sequence[date]) -> int:
    """How many vehicles drove under more than one group's name."""
    pairs = np.unique(np.vstack([survey.crews[day] for day in days]), axis=0)
    return int((np.bincount(pairs[:, 1]) > 1).sum())


def _crews(survey: Survey, days: Sequence[date]) -> list[list[int]]:
    """A group's vehicles: those that only ever drove for it, and those of its fullest day."""
    daily = [survey.crews[day] for day in days]
    pairs = np.unique(np.vstack(daily), axis=0)
    loyal = pairs[np.bincount(pairs[:, 1])[pairs[:, 1]] == 1]
    fullest = np.argmax([np.bincount(day[:, 0], minlength=len(survey.names)) for day in daily], 0)
    crews: list[list[int]] = [[] for _ in survey.names]
    theirs = [pairs[fullest[pairs[:, 0]] == day] for day, pairs in enumerate(daily)]
    for group, vehicle in np.unique(np.vstack([loyal, *theirs]), axis=0).tolist():
        crews[group].append(vehicle)
    return crews


def _price(
    survey: Survey, brief: EquipOptions, listed: Mapping[str, int], candidate: int, crew: list[int]
) -> int | None:
    """A group that isn't listed itself costs what its vehicles do."""
    if survey.names[candidate] in listed:
        return listed[survey.names[candidate]]
    default = brief.default_cost or (MILLION if brief.costs is None else None)
    prices = [listed.get(survey.vehicles[vehicle], default) for vehicle in crew]
    return None if None in prices else sum(price or 0 for price in prices)


def _check_budget(brief: EquipOptions, kept: int) -> None:
    if brief.budget is not None and kept > brief.budget:
        raise InputError(
            f"The kept {noun_of(brief)}s cost {to_decimal(kept)}, which already exceeds --budget "
            f"{to_decimal(brief.budget)}. The budget includes them: raise it, or keep fewer."
        )
