"""The options of `equip`, which are validated before any traces are read."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import excerpt
from mcs_hybrid.options import CommandOptions, parse_box, parse_days, parse_list, parse_target
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.tasks.money import parse_money
from mcs_hybrid.times import parse_duration

MAX_DAY_PARTS = 48
"""The most parts that `--hours` may divide a day into."""
_CELL_RANGE_M = (10, 100_000)
"""The smallest and largest `--cell`, in metres."""
_LONGEST_GAP = "1d"
"""The largest `--max-gap`."""


def _float_or_nan(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _parse_in_range(flag: str, value: Any, unit: str, minimum: float, maximum: float) -> float:
    if not minimum <= _float_or_nan(value) <= maximum:
        raise InputError(
            f"{flag} must be from {minimum:,g} to {maximum:,g} {unit}, not {excerpt(value, 40)}."
        )
    return float(value)


def _parse_max_gap(value: Any) -> int:
    gap = parse_duration(value, "--max-gap")
    if gap > parse_duration(_LONGEST_GAP, "--max-gap"):
        raise InputError(f"--max-gap can be at most {_LONGEST_GAP}, not {excerpt(value, 40)}.")
    return gap


def _parse_ids(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, parse_list(value))))


@dataclass(frozen=True, kw_only=True)
class EquipOptions(CommandOptions):
    """The flags of `mcs-hybrid equip`. Money is in millionths, and `max_gap` in microseconds."""

    parsers: ClassVar = {
        "box": parse_box,
        "budget": lambda amount: parse_money(amount, "--budget"),
        "default_cost": lambda amount: parse_money(amount, "--default-cost"),
        "target": parse_target,
        "cell": lambda metres: _parse_in_range("--cell", metres, "metres", *_CELL_RANGE_M),
        "hours": lambda hours: _parse_in_range("--hours", hours, "hours", 24 / MAX_DAY_PARTS, 24),
        "max_gap": _parse_max_gap,
        "by": str,
        "weight": str,
        "keep": _parse_ids,
        "exclude": _parse_ids,
        "days": parse_days,
        "test_days": lambda days: parse_days(days, "--test-days"),
    }

    sensors: int | None = None
    budget: int | None = None
    target: float | None = None
    costs: Any = None
    default_cost: int | None = None
    cell: float = 200
    hours: float = 6
    visits: int | None = None
    box: Box | None = None
    tasks: Any = None
    streets: Any = None
    districts: Any = None
    fair: bool = False
    radius: float | str | None = None
    weight: str | None = None
    max_gap: int | None = None
    by: str | None = None
    keep: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    days: tuple[date, ...] | None = None
    test_days: tuple[date, ...] | None = None
    seed: int = 0
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        if [self.sensors, self.budget, self.target].count(None) != 2:
            raise InputError(
                "Give one of --sensors 20, --budget 5000 (with --costs) and --target 70%."
            )
        if self.sensors is not None:
            check_integer("--sensors", self.sensors, 1, 1_000_000)
            if self.costs is not None or self.default_cost is not None:
                raise InputError("--sensors takes no prices. To spend money, give --budget.")
        # With --by, a budget without prices is allowed: it is the number of vehicles to equip.
        if self.budget and not self.by and self.costs is None and self.default_cost is None:
            raise InputError(
                "--budget needs prices: give --costs FILE or --default-cost. To count vehicles, "
                "give --sensors."
            )
        if self.visits is not None:
            check_integer("--visits", self.visits, 1, 3660)
        check_integer("--seed", self.seed, 0, 2**63 - 1)
        if not math.isclose(self.day_parts * self.hours, 24):
            raise InputError(f"--hours must divide a day, as 3, 6 and 24 do, not {self.hours:g}.")
        if self.radius is not None and self.tasks is None:
            raise InputError("--radius is for --tasks. The size of a cell is --cell.")
        if self.weight is not None and not self.has_tasks:
            raise InputError(
                "--weight names a column of --tasks or --streets. Cells all weigh the same."
            )
        if both := [name for name in self.keep if name in self.exclude]:
            raise InputError(f"'{excerpt(both[0], 40)}' is in both --keep and --exclude.")

    @property
    def has_tasks(self) -> bool:
        """Whether the places are the pieces of tasks, and not cells."""
        return self.tasks is not None or self.streets is not None

    @property
    def task_radius(self) -> float | str:
        """The radius for tasks that have none. The default makes pieces the size of a cell."""
        return self.cell / 2 if self.radius is None else self.radius

    @property
    def day_parts(self) -> int:
        """How many parts the day is divided into."""
        return round(24 / self.hours)

    @property
    def is_priced(self) -> bool:
        """Whether candidates have prices. Otherwise each one costs 1."""
        return any(flag is not None for flag in (self.budget, self.costs, self.default_cost))

    @property
    def noun(self) -> str:
        """The word for a candidate in messages."""
        return "group" if self.by else "vehicle"
