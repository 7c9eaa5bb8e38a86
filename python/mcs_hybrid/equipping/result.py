"""What `equip` returns, and its tables."""

from dataclasses import astuple, dataclass, field
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.equipping.baselines import Standings
from mcs_hybrid.equipping.candidates import Offers
from mcs_hybrid.equipping.choose import Chooser
from mcs_hybrid.equipping.evaluate import Choice, Judge
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.split import Split
from mcs_hybrid.equipping.visits import Survey
from mcs_hybrid.experiment.days import describe_days
from mcs_hybrid.tasks.money import MILLION, json_number, to_decimal
from mcs_hybrid.times import format_duration


@dataclass(frozen=True, eq=False)
class Equipment:
    """Which vehicles should carry the sensors, and how well choosing did on days held back.

    Shares are from 0 to 1.

    Attributes:
        chosen: The ids of the vehicles, or groups: the kept, and then the most useful first.
        coverage: On the test days, for gas, greedy, busiest and random, and the proven bound.
        random_equivalent: How many chosen at random do as well, on average.
        cautions: What to know before trusting the choice.
        vehicles: A row for each of `chosen`: rank, user, and the gain expected on days to come.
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
    _brief: EquipOptions = field(repr=False)
    _standings: Standings = field(repr=False)
    _test: Judge = field(repr=False)
    _days_covered: Ints = field(repr=False)
    """For each unit, on how many test days `chosen` covered it."""
    _judged: int = field(repr=False)
    """How many were in the choice that was judged."""


def vehicle_table(
    chosen: list[int], chooser: Chooser, survey: Survey, brief: EquipOptions
) -> pl.DataFrame:
    """A row for each of the chosen."""
    offers = chooser.offers
    columns: dict[str, Any] = {
        "rank": range(1, len(chosen) + 1),
        "user": [survey.names[each] for each in chosen],
        "gain": chooser.expected(chosen),
    }
    if brief.is_priced:
        columns["cost"] = offers.costs[chosen] / MILLION
    if brief.by:
        columns["vehicles"] = [offers.sensors([each]) for each in chosen]
    if brief.keep:
        columns["kept"] = [each in offers.kept for each in chosen]
    return pl.DataFrame(columns)


def curve_table(
    ours: Choice, standings: Standings, offers: Offers, brief: EquipOptions
) -> pl.DataFrame:
    """A row for each number of sensors."""
    columns: dict[str, Any] = {"sensors": range(1, len(ours.order) + 1)}
    columns |= {"coverage" if name == "gas" else name: at for name, at in standings.curves.items()}
    if brief.is_priced:
        columns["cost"] = [cost / MILLION for cost in accumulate(offers.costs[ours.order].tolist())]
    if brief.by:
        columns["vehicles"] = list(accumulate(offers.sensors([each]) for each in ours.order))
    return pl.DataFrame(columns)


def settings_as_run(survey: Survey, split: Split, brief: EquipOptions) -> dict[str, Any]:
    """The settings, with those that the traces decided."""
    return {
        "sensors": brief.sensors and int(brief.sensors),
        "budget": brief.budget and json_number(to_decimal(brief.budget)),
        "target": brief.target,
        "default_cost": brief.default_cost and json_number(to_decimal(brief.default_cost)),
        "cell": brief.cell if brief.tasks is None else None,
        "tasks": Path(brief.tasks).name if isinstance(brief.tasks, str | PathLike) else None,
        "radius": None if brief.tasks is None else brief.task_radius,
        "weight": brief.weight,
        "hours": brief.hours,
        "visits": brief.visits and int(brief.visits),
        "box": brief.box and list(astuple(brief.box)),
        "by": brief.by,
        "keep": list(brief.keep),
        "exclude": list(brief.exclude),
        "days": describe_days(split.past),
        "test_days": describe_days(split.test),
        "final_days": describe_days(split.final),
        "max_gap": format_duration(survey.max_gap),
        "seed": int(brief.seed),
    }
