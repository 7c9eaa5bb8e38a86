"""What a user asks of `equip`, checked before any trace is read."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import excerpt
from mcs_hybrid.options import CommandOptions, parse_box, parse_days, parse_list
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.tasks.money import parse_money
from mcs_hybrid.times import parse_duration

MAX_PARTS = 48
_CELL_M = (10, 100_000)
_LONGEST_GAP = "1d"


def _float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _number(flag: str, value: Any, unit: str, least: float, most: float) -> float:
    if not least <= _float(value) <= most:
        raise InputError(
            f"{flag} must be from {least:,g} to {most:,g} {unit}, not {excerpt(value, 40)}."
        )
    return float(value)


def _share(value: Any) -> float:
    """70%, 70 and 0.7 are all the same."""
    text = str(value).strip()
    number = _float(text.removesuffix("%"))
    share = number / 100 if text.endswith("%") or number > 1 else number
    if not 0 < share <= 1:
        raise InputError(
            f"--target must be a share of up to 100%, such as 70%, not {excerpt(text, 40)}."
        )
    return share


def _gap(value: Any) -> int:
    gap = parse_duration(value, "--max-gap")
    if gap > parse_duration(_LONGEST_GAP, "--max-gap"):
        raise InputError(f"--max-gap can be at most {_LONGEST_GAP}, not {excerpt(value, 40)}.")
    return gap


def _names(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, parse_list(value))))


@dataclass(frozen=True, kw_only=True)
class EquipOptions(CommandOptions):
    """The flags of `mcs-hybrid equip`. Money is in millionths, and `max_gap` in microseconds."""

    parsers: ClassVar = {
        "box": parse_box,
        "budget": lambda amount: parse_money(amount, "--budget"),
        "default_cost": lambda amount: parse_money(amount, "--default-cost"),
        "target": _share,
        "cell": lambda metres: _number("--cell", metres, "metres", *_CELL_M),
        "hours": lambda hours: _number("--hours", hours, "hours", 24 / MAX_PARTS, 24),
        "max_gap": _gap,
        "by": str,
        "weight": str,
        "keep": _names,
        "exclude": _names,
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
        # Among groups, a budget with no prices counts their vehicles.
        if self.budget and not self.by and self.costs is None and self.default_cost is None:
            raise InputError(
                "--budget needs prices: give --costs FILE or --default-cost. To count vehicles, "
                "give --sensors."
            )
        if self.visits is not None:
            check_integer("--visits", self.visits, 1, 3660)
        check_integer("--seed", self.seed, 0, 2**63 - 1)
        if not math.isclose(self.parts * self.hours, 24):
            raise InputError(f"--hours must divide a day, as 3, 6 and 24 do, not {self.hours:g}.")
        if self.radius is not None and self.tasks is None:
            raise InputError("--radius is for --tasks. The size of a cell is --cell.")
        if self.weight is not None and self.tasks is None:
            raise InputError("--weight names a column of --tasks. Cells all weigh the same.")
        if both := [name for name in self.keep if name in self.exclude]:
            raise InputError(f"'{excerpt(both[0], 40)}' is in both --keep and --exclude.")

    @property
    def task_radius(self) -> float | str:
        """For tasks that have none. By default an area's pieces are then the size of a cell."""
        return self.cell / 2 if self.radius is None else self.radius

    @property
    def parts(self) -> int:
        """How many parts a day has."""
        return round(24 / self.hours)

    @property
    def is_priced(self) -> bool:
        """Whether choices are weighed by what they cost, rather than counted."""
        return any(each is not None for each in (self.budget, self.costs, self.default_cost))
