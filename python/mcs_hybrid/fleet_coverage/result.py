"""`Coverage`, the result of `coverage`."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from mcs_hybrid.arrays import Shapes
from mcs_hybrid.errors import InputError
from mcs_hybrid.fleet_coverage.path_store import PathStore
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.streets.districts import Districts
from mcs_hybrid.traces.fixes import Traces


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coverage:
    """Which streets or cells a fleet drove, and how often. Shares are from 0 to 1.

    In the totals and tables, `covered` is the share that was driven at least once, and `daily` is
    the share that was driven on an average day.

    Attributes:
        totals: `covered` and `daily`. With streets, also `km`, `covered_km` and `daily_km`. With
            cells, also `cells`, `covered_cells` and `daily_cells`.
        streets: Each street's own properties, and id, driven, passes, vehicles and days.
        cells: Without streets, each cell that was entered: lat, lon, vehicles and days.
            For each measure, such as pm25, both also have pm25 (the estimate), pm25_low,
            pm25_high, pm25_passes and pm25_days.
        measurements: With measures, a row for each measure and vehicle: user, measure, and the
            counts valid, blank, out_of_range and stuck. `unplaced` counts the valid values that
            are on no street or cell.
        classes: The totals for each class of street.
        districts: The totals for each district.
        never_driven: The names that have streets with no pass, the longest first: name, never_km,
            and km, which is the length of all the streets of that name.
        accuracy: The hidden-fix check: `hidden_fixes`, and the shares `passed` and
            `passed_by_straight_lines`. `off_network` is the share of the distance on no street.
        cautions: Sentences about what may make the result misleading.
        settings: The data and the options that were used.
    """

    totals: dict[str, float]
    streets: pl.DataFrame | None = None
    cells: pl.DataFrame | None = None
    measurements: pl.DataFrame | None = None
    classes: pl.DataFrame | None = None
    districts: pl.DataFrame | None = None
    never_driven: pl.DataFrame | None = None
    accuracy: dict[str, Any] | None = None
    cautions: list[str]
    settings: dict[str, Any]

    _shapes: Shapes
    """The geometry of each row of `streets` or `cells`."""
    _labels: list[str] | None = None
    """Each street's name, or else its id."""
    _measures: tuple[Measure, ...] = ()
    _districts: Districts | None = None
    _paths: PathStore | None = None
    _backdrop_fixes: Traces | None = None
    """Without streets, one day's fixes, from which the map's backdrop is drawn."""

    def __repr__(self) -> str:
        places = "cells" if self.streets is None else "streets"
        return f"<Coverage of {self.settings['traces']}: {self.totals['covered']:.1%} of {places}>"

    @property
    def _places(self) -> pl.DataFrame:
        """`streets` or `cells`, whichever was counted."""
        table = self.cells if self.streets is None else self.streets
        assert table is not None
        return table

    def paths(self) -> pl.LazyFrame:
        """The matched paths, with the columns of paths.parquet. There may be millions of rows."""
        if self._paths is None:
            raise InputError("Matched paths are kept only with streets= and without paths=False.")
        return self._paths.scan()
