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
    """

    chosen: list[str]
    coverage: dict[str, float]
    random_equivalent: int
    cautions: list[str]
    vehicles: pl.DataFrame = field(repr=False)
    curve: pl.DataFrame = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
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
    return {
        "sensors": options.sensors and int(options.sensors),
        "budget": options.budget and json_number(to_decimal(options.budget)),
        "target": options.target,
        "default_cost": options.default_cost and json_number(to_decimal(options.default_cost)),
        "cell": options.cell if options.tasks is None else None,
        "tasks": Path(options.tasks).name if isinstance(options.tasks, str | PathLike) else None,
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
