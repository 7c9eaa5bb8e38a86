"""`Equipment`, the result of `equip`, and the functions that build its tables."""

from dataclasses import astuple, dataclass, field
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.equipping.baselines import Comparison
from mcs_hybrid.equipping.candidates import CandidateSet, Ranking
from mcs_hybrid.equipping.evaluate import CoverageEvaluator
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.selector import GasSelector
from mcs_hybrid.equipping.split import DaySplit
from mcs_hybrid.equipping.visits import Visits
from mcs_hybrid.experiment.days_and_vehicles import format_days
from mcs_hybrid.tasks.money import MILLION, json_number, to_decimal
from mcs_hybrid.times import format_duration


@dataclass(frozen=True, eq=False)
class Equipment:
    """The vehicles that should carry the sensors, and the results on the held-out test days.

    Shares are from 0 to 1.

    Attributes:
        chosen: The ids of the vehicles or groups. The kept come first, then the most useful.
        coverage: The coverage on the test days for the keys gas, greedy, busiest and random. The
            key bound holds a proven upper bound.
        random_equivalent: How many random vehicles or groups cover as much, on average.
        cautions: Warnings to read before relying on the choice.
        vehicles: A row for each of `chosen`: rank, user, and the gain expected on future days.
        curve: Coverage on the test days against the number of sensors, for each method.
        settings: The settings as run, with the days that were used.
        districts: With `districts`, a row for each: district, km, covered, covered_km, and fleet,
            which is the whole fleet's coverage. With `fair`, also covered_without_fair.
        km: With `streets`, the length of the line tasks: the total, what is covered, what is
            covered at_least_once, and what the whole_fleet covers.
        coverage_without_fair: With `fair`, the coverage of the choice that is made without it.
    """

    chosen: list[str]
    coverage: dict[str, float]
    random_equivalent: int
    cautions: list[str]
    vehicles: pl.DataFrame = field(repr=False)
    curve: pl.DataFrame = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    districts: pl.DataFrame | None = field(repr=False)
    km: dict[str, float] | None = field(repr=False)
    coverage_without_fair: float | None = field(repr=False)
    _options: EquipOptions = field(repr=False)
    _comparison: Comparison = field(repr=False)
    _test: CoverageEvaluator = field(repr=False)
    _days_covered: Ints = field(repr=False)
    """For each unit, the number of test days on which `chosen` covered it."""
    _evaluated_count: int = field(repr=False)
    """The size of the choice that was evaluated, which differs from `chosen` after some refits."""


def vehicle_table(
    chosen: list[int], selector: GasSelector, visits: Visits, options: EquipOptions
) -> pl.DataFrame:
    """Build `Equipment.vehicles`, with a row for each chosen candidate."""
    candidates = selector.candidates
    columns: dict[str, Any] = {
        "rank": range(1, len(chosen) + 1),
        "user": [visits.names[candidate] for candidate in chosen],
        "gain": selector.expected_gains(chosen),
    }
    if options.is_priced:
        columns["cost"] = candidates.costs[chosen] / MILLION
    if options.by:
        columns["vehicles"] = candidates.vehicle_counts(chosen)
    if options.keep:
        columns["kept"] = [candidate in candidates.kept for candidate in chosen]
    return pl.DataFrame(columns)


def curve_table(
    ranking: Ranking, comparison: Comparison, candidates: CandidateSet, options: EquipOptions
) -> pl.DataFrame:
    """Build `Equipment.curve`, with a row for each number of sensors."""
    columns: dict[str, Any] = {"sensors": range(1, len(ranking.order) + 1)}
    for method, curve in comparison.curves.items():
        columns["coverage" if method == "gas" else method] = curve
    if options.is_priced:
        spent = accumulate(candidates.costs[ranking.order].tolist())
        columns["cost"] = [cost / MILLION for cost in spent]
    if options.by:
        columns["vehicles"] = list(accumulate(candidates.vehicle_counts(ranking.order)))
    return pl.DataFrame(columns)


def settings_as_run(visits: Visits, split: DaySplit, options: EquipOptions) -> dict[str, Any]:
    """Build `Equipment.settings`: the options, with the defaults that depend on the traces."""
    maps: dict[str, Any] = {}
    if options.streets is not None:
        maps["streets"] = _file_name(options.streets)
    if options.districts is not None:
        maps |= {"districts": _file_name(options.districts), "fair": bool(options.fair)}
    return {
        "sensors": options.sensors and int(options.sensors),
        "budget": options.budget and json_number(to_decimal(options.budget)),
        "target": options.target,
        "default_cost": options.default_cost and json_number(to_decimal(options.default_cost)),
        "cell": None if options.has_tasks else options.cell,
        "tasks": _file_name(options.tasks),
        **maps,
        "radius": None if options.tasks is None else options.task_radius,
        "weight": options.weight,
        "hours": options.hours,
        "visits": options.visits and int(options.visits),
        "box": options.box and list(astuple(options.box)),
        "by": options.by,
        "keep": list(options.keep),
        "exclude": list(options.exclude),
        "days": format_days(split.train),
        "test_days": format_days(split.test),
        "final_days": format_days(split.final),
        "max_gap": format_duration(visits.max_gap),
        "seed": int(options.seed),
    }


def _file_name(source: Any) -> str | None:
    """The name of a file without its folder, or None if the source is not a file."""
    return Path(source).name if isinstance(source, str | PathLike) else None
