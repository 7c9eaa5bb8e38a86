"""The candidates that may be chosen (vehicles, or groups with `--by`), and their costs."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.visits import Visits
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import describe_group, excerpt, join_first, plural
from mcs_hybrid.tasks.money import MILLION, to_decimal

log = logging.getLogger(__name__)

NO_LIMIT = 2**62
"""A budget that is in effect unlimited."""
_MAX_COST = 2**53
"""The largest cost of one candidate, in millionths. A float holds it exactly."""


class SelectionProblem(NamedTuple):
    """The input to the Rust core: add candidates of `pool` to `fixed`, for at most `budget`."""

    fixed: list[int]
    pool: list[int]
    costs: list[int]
    budget: int


@dataclass(frozen=True)
class Ranking:
    """The candidates that a method chose within the limit, and those that it would add next."""

    chosen: list[int]
    further: list[int]

    @property
    def order(self) -> list[int]:
        """The chosen candidates followed by the further ones, as the coverage curve shows them."""
        return self.chosen + self.further


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """The candidates, each identified by its index in `Visits.names`.

    Attributes:
        kept: The candidates of `--keep`, which every choice includes.
        pool: The other candidates that may be chosen.
        costs: Each candidate's cost in millionths, or 1 if there are no prices.
        members: The vehicles of each candidate.
    """

    kept: list[int]
    pool: list[int]
    costs: Ints
    members: list[list[int]]

    def problem(self, limit: int) -> SelectionProblem:
        """The problem of choosing within `limit`, which includes the kept candidates' cost."""
        budget = limit - self.cost(self.kept)
        return SelectionProblem(self.kept, self.pool, self.costs.tolist(), budget)

    def problem_after(self, chosen: list[int]) -> SelectionProblem:
        """The problem of adding more candidates to `chosen`, with no limit on the cost."""
        rest = sorted(set(self.pool) - set(chosen))
        return SelectionProblem(chosen, rest, self.costs.tolist(), NO_LIMIT)

    def vehicle_counts(self, chosen: Sequence[int]) -> list[int]:
        """The vehicles to equip for each candidate. A vehicle in two groups counts in both."""
        return [len(self.members[candidate]) for candidate in chosen]

    def cost(self, chosen: Sequence[int]) -> int:
        """The total cost of some candidates."""
        return sum(self.costs[list(chosen)].tolist())


def check_names(options: EquipOptions, visits: Visits, prices: Mapping[str, int]) -> None:
    """Validate `--keep`, `--exclude` and the ids in `--costs`, before all the days are loaded."""
    names, known = visits.names, set(visits.names)
    for flag, requested in (("--keep", options.keep), ("--exclude", options.exclude)):
        for name in (name for name in requested if name not in known):
            if similar := get_close_matches(name[:100], names, n=1):
                hint = f"Did you mean '{excerpt(similar[0], 40)}'?"
            else:
                hint = f"They have {join_first([excerpt(other, 40) for other in names])}."
            noun = excerpt(options.by or "vehicle")
            raise InputError(f"{flag}: the traces have no {noun} '{excerpt(name, 40)}'. {hint}")
    if options.sensors is not None and len(options.keep) > options.sensors:
        raise InputError(
            f"--keep names {plural(len(options.keep), options.noun)}, which already exceeds "
            f"--sensors {options.sensors}. That number includes the kept {options.noun}s."
        )
    if not options.by and all(name in prices for name in options.keep):
        _check_kept_cost(options, sum(prices[name] for name in options.keep))
    if unknown := sorted(prices.keys() - known - set(visits.vehicles)):
        log.warning(describe_group("id", "in --costs but not in the traces", unknown))


def find_candidates(
    visits: Visits, options: EquipOptions, prices: Mapping[str, int], days: Sequence[date]
) -> CandidateSet:
    """The kept candidates, and all others that covered something on `days` and aren't excluded."""
    index = {name: candidate for candidate, name in enumerate(visits.names)}
    kept = [index[name] for name in options.keep]
    useful = np.flatnonzero(visits.totals(days, visits.weights)).tolist()
    unavailable = {*kept, *(index[name] for name in options.exclude)}
    pool = [candidate for candidate in useful if candidate not in unavailable]
    members = _group_members(visits, days) if options.by else [[i] for i in range(len(index))]
    costs = np.ones(len(index), np.int64)
    if options.is_priced:
        price_of = [
            _price(name, [visits.vehicles[vehicle] for vehicle in vehicles], prices, options)
            for name, vehicles in zip(visits.names, members, strict=True)
        ]
        if unpriced := [visits.names[i] for i in kept + pool if price_of[i] is None]:
            raise InputError(
                f"{describe_group(options.noun, 'with no price in --costs', unpriced)} "
                "Add a price for each, give --default-cost, or --exclude them."
            )
        costs[:] = [min(price or 1, _MAX_COST) for price in price_of]
    return CandidateSet(kept, pool, costs, members)


def check_feasible(candidates: CandidateSet, options: EquipOptions) -> None:
    """Raise `InputError` if the kept candidates exceed the budget, or nothing can be chosen."""
    _check_kept_cost(options, candidates.cost(candidates.kept))
    if candidates.kept:
        return
    if not candidates.pool:
        raise InputError(f"--exclude leaves no {options.noun} that covers anything.")
    cheapest = int(candidates.costs[candidates.pool].min())
    if options.budget is not None and cheapest > options.budget:
        raise InputError(
            f"--budget {to_decimal(options.budget)} buys nothing: the cheapest {options.noun} "
            f"costs {to_decimal(cheapest)}."
        )


def count_group_changers(visits: Visits, days: Sequence[date]) -> int:
    """How many vehicles drove for more than one group on `days`."""
    pairs = np.unique(np.vstack([visits.members[day] for day in days]), axis=0)
    return int((np.bincount(pairs[:, 1]) > 1).sum())


def _group_members(visits: Visits, days: Sequence[date]) -> list[list[int]]:
    """Each group's vehicles: those in no other group, and those of the day when it had the most."""
    daily = [visits.members[day] for day in days]
    all_pairs = np.unique(np.vstack(daily), axis=0)
    in_one_group = all_pairs[np.bincount(all_pairs[:, 1])[all_pairs[:, 1]] == 1]
    group_sizes = [np.bincount(pairs[:, 0], minlength=len(visits.names)) for pairs in daily]
    peak_day = np.argmax(group_sizes, axis=0)
    on_peak_day = [pairs[peak_day[pairs[:, 0]] == day] for day, pairs in enumerate(daily)]
    members: list[list[int]] = [[] for _ in visits.names]
    for group, vehicle in np.unique(np.vstack([in_one_group, *on_peak_day]), axis=0).tolist():
        members[group].append(vehicle)
    return members


def _price(
    name: str, vehicles: list[str], prices: Mapping[str, int], options: EquipOptions
) -> int | None:
    """A candidate's own price, or else the sum for its vehicles. None if a price is missing."""
    if name in prices:
        return prices[name]
    default = options.default_cost or (MILLION if options.costs is None else None)
    vehicle_prices = [prices.get(vehicle, default) for vehicle in vehicles]
    return None if None in vehicle_prices else sum(price or 0 for price in vehicle_prices)


def _check_kept_cost(options: EquipOptions, cost: int) -> None:
    if options.budget is not None and cost > options.budget:
        raise InputError(
            f"The kept {options.noun}s cost {to_decimal(cost)}, which already exceeds --budget "
            f"{to_decimal(options.budget)}. The budget includes them: raise it, or keep fewer."
        )
