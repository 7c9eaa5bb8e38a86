"""`CoverageSummary`: how many kilometres of street were driven, and each district's coverage."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.tasks.pieces import NO_STREET
from mcs_hybrid.tasks.task_list import TaskList

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts

_DISTRICT_COLUMNS = {
    "district": pl.String(),
    "km": pl.Float64(),
    "covered": pl.Float64(),
    "covered_km": pl.Float64(),
}


class CoverageSummary:
    """Sums up the passes that a campaign's pieces have had.

    A task's length counts once. If the task repeats or wants several passes, each period and each
    pass covers an equal share of that length.
    """

    def __init__(self, tasks: TaskList, districts: "Districts | None") -> None:
        self._pieces = pieces = tasks.pieces
        self._districts = districts
        self._is_street = pieces.street != NO_STREET
        is_needed = districts is not None or self._is_street.any()
        self._length_m = _piece_lengths_m(tasks) if is_needed else np.zeros(len(pieces))
        if districts is not None:
            self._district = districts.locate(pieces.lat, pieces.lon)

    @property
    def street_km(self) -> float:
        """The length of the tasks that are served by driving along them. It is 0 without any."""
        return float(self._length_m[self._is_street].sum() / 1000)

    @property
    def street_km_by_task(self) -> Floats:
        """Each task's part of `street_km`."""
        return np.bincount(self._pieces.task, self._length_m * self._is_street) / 1000

    def driven_km(self, passes_served: Ints) -> float:
        """How much of `street_km` was served, given the passes that each piece has had."""
        return float((self._length_m * self._covered(passes_served))[self._is_street].sum() / 1000)

    def driven_text(self, passes_served: Ints) -> str | None:
        """Such as "12.0 of 48.0 km driven (25.0%)". None if no task is a street."""
        if not (total := self.street_km):
            return None
        driven = self.driven_km(passes_served)
        return f"{driven:,.1f} of {total:,.1f} km driven ({driven / total:.1%})"

    def districts(self, passes_served: Ints) -> pl.DataFrame:
        """The table of `district_coverage`. It has no rows if the campaign has no districts."""
        if self._districts is None:
            return pl.DataFrame(schema=_DISTRICT_COLUMNS)
        from mcs_hybrid.streets.district_coverage import district_coverage

        weight = self._pieces.value + 1e-300  # Pieces of no value get equal weights.
        covered = self._covered(passes_served)
        return district_coverage(self._districts, self._district, covered, self._length_m, weight)

    def district_note(self, *, fair: bool) -> str:
        """What the table of districts shows, and whether --fair is on."""
        is_line = self._length_m > 0
        measure = "length" if is_line.all() else "value"
        note = f"Covered is the share of the tasks' {measure} in each district."
        if is_line.any() and not is_line.all():
            note += " The kilometres count only the tasks that are lines."
        return note + " --fair is on: the least covered districts are favoured." * fair

    def _covered(self, passes_served: Ints) -> Floats:
        return np.asarray((passes_served / self._pieces.passes).clip(max=1))


def _piece_lengths_m(tasks: TaskList) -> Floats:
    """Divide the length of each task's lines among its pieces, as its value is divided."""
    import shapely

    from mcs_hybrid.streets.district_coverage import line_lengths_m

    shapes = shapely.from_wkt(np.array([task.geometry for task in tasks.rows], object))
    task = tasks.pieces.task
    weight = np.where(tasks.value[task] > 0, tasks.pieces.value, 1.0)
    return np.asarray(line_lengths_m(shapes)[task] * weight / np.bincount(task, weight)[task])
