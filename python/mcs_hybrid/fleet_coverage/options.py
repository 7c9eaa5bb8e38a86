"""The options of `coverage`, which are validated before any file is read."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar

from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.estimate import COLUMNS
from mcs_hybrid.measurements.measure import Measure, parse_measures
from mcs_hybrid.options import CommandOptions
from mcs_hybrid.readers.options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class CoverageOptions(CommandOptions):
    """The flags of `mcs-hybrid coverage`. `max_gap` is in microseconds."""

    parsers: ClassVar = {
        name: EquipOptions.parsers[name] for name in ("box", "cell", "days", "max_gap")
    } | {"measure": parse_measures}

    streets: Any = None
    districts: Any = None
    days: tuple[date, ...] | None = None
    box: Box | None = None
    cell: float | None = None
    max_gap: int | None = None
    measure: tuple[Measure, ...] = ()
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        if self.streets is not None and self.cell is not None:
            raise InputError("With --streets, streets are counted and not cells. Leave out --cell.")
        taken = ["driven", "passes", "vehicles", "days"]
        taken += [f"{each.name}_{column}" for each in self.measure for column in COLUMNS[1:]]
        for name in (each.name for each in self.measure if each.name.casefold() in taken):
            raise InputError(
                f"--measure can't be called '{name}', since the result has a column of that name. "
                f"Give it another name, such as 'sensor={name}'."
            )

    @property
    def cell_m(self) -> float:
        """The side of a cell in metres. The default is that of `equip`."""
        return self.cell or EquipOptions.cell
