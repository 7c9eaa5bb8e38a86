"""Counts the grid cells that a fleet enters, for users who have no street network."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import shapely

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints, Shapes
from mcs_hybrid.equipping.places import MAX_UNITS, CellPlaces
from mcs_hybrid.errors import InputError
from mcs_hybrid.fleet_coverage import cautions, tables
from mcs_hybrid.fleet_coverage.count_measures import MeasureCounter
from mcs_hybrid.fleet_coverage.day_paths import DayPaths
from mcs_hybrid.fleet_coverage.distinct_vehicles import DistinctVehicles
from mcs_hybrid.fleet_coverage.fleet_days import FleetDays, batches
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.streets.districts import Districts
from mcs_hybrid.traces.paths import Paths


class CellCounter:
    """Counts the vehicles and days of each cell that a straight line between two fixes enters."""

    def __init__(
        self,
        fleet: FleetDays,
        districts: Districts | None,
        box: Box | None,
        cell_m: float,
        measures: MeasureCounter | None,
    ) -> None:
        self._fleet, self._districts, self._box, self._cell_m = fleet, districts, box, cell_m
        self._measures = measures
        self._places = CellPlaces(cell_m, box, Paths.of(fleet.sample))
        self._vehicles = DistinctVehicles(len(fleet.archive.users))
        self._days = np.zeros(0, np.int64)

    def add_day(self, day: date, report_share: Callable[[float], None]) -> None:
        """Count the next day. `report_share` is told how much of the day is done."""
        max_gap, edges = self._fleet.max_gap, np.array(self._fleet.bounds(day))
        paths = self._fleet.load(day, max_gap)
        vehicles = np.arange(len(paths.users))
        try:
            visits = self._places.find_visits(paths, max_gap, edges, vehicles, len(vehicles))
        except InputError:  # The message is about the flags of `equip`.
            raise InputError(
                f"The fleet enters more than {MAX_UNITS:,} cells. Give a larger --cell or a --box."
            ) from None
        values = self._places.values
        starts, cells, _ = _core.Visits([visits], values, 1).frequencies(np.ones(len(vehicles)))
        self._vehicles.add(np.repeat(vehicles, np.diff(starts)), cells)
        self._days = np.pad(self._days, (0, len(values) - len(self._days)))
        self._days += np.bincount(cells, minlength=len(values)) > 0
        if self._measures and len(cells):
            entered = np.unique(cells).astype(np.int64)
            locate = partial(_locate, entered, shapely.STRtree(self._places.shapes()[entered]))
            for first_vehicle, batch in batches(paths):
                self._measures.add(batch, first_vehicle, locate)
        report_share(1)

    def result(self, settings: dict[str, Any]) -> Coverage:
        """The coverage of all the days. `settings` describes the run."""
        is_entered = self._days > 0
        shapes, days = self._places.shapes()[is_entered], self._days[is_entered]
        lon, lat = shapely.get_coordinates(shapely.centroid(shapes)).round(7).T
        vehicles = self._vehicles.counts(len(is_entered))[is_entered]
        daily = days / len(self._fleet.fix_counts)
        total = max(self._cells_in_box(), len(days))
        cells = pl.DataFrame({"lat": lat, "lon": lon, "vehicles": vehicles, "days": days})
        if self._measures:
            cells = cells.hstack(self._measures.estimates(len(is_entered)).filter(is_entered))
        return Coverage(
            totals={
                "cells": total,
                "covered": round(len(days) / total, 4),
                "covered_cells": len(days),
                "daily": round(float(daily.sum()) / total, 4),
                "daily_cells": round(float(daily.sum()), 1),
            },
            cells=cells,
            districts=self._district_table(shapes, daily),
            cautions=cautions.about_days(self._fleet.fix_counts),
            settings=settings | {"cell": self._cell_m},
            _shapes=shapes,
            _districts=self._districts,
            _backdrop_fixes=self._fleet.sample,
        )

    def _cells_in_box(self) -> int:
        """The number of cells in `--box`, or 0 without one."""
        if not (box := self._box):
            return 0
        width = (box.east - box.west) * np.cos(np.radians((box.south + box.north) / 2))
        sides = np.array([width, box.north - box.south]) * METRES_PER_DEGREE / self._cell_m
        return int(np.ceil(sides).prod())

    def _district_table(self, cells: Shapes, daily: Floats) -> pl.DataFrame | None:
        """The share of each district's area that is in entered cells."""
        if not (districts := self._districts):
            return None
        areas = districts.shapes
        if box := self._box:
            areas = shapely.intersection(
                areas, shapely.box(box.west, box.south, box.east, box.north)
            )
        district, cell = shapely.STRtree(cells).query(areas, "intersects")
        overlap = shapely.area(shapely.intersection(areas[district], cells[cell]))
        # Each district gets one more item, which is the rest of its area.
        rest = shapely.area(areas) - np.bincount(district, overlap, len(districts))
        weight = np.append(overlap, np.maximum(rest, 0))
        return tables.district_table(
            districts,
            np.append(district, np.arange(len(districts))),
            np.append(daily[cell], np.zeros(len(districts))),
            np.zeros(len(weight)),
            weight,
        )


def _locate(
    cells: Ints, tree: shapely.STRtree, _paths: DayPaths, _point: Ints, lat: Floats, lon: Floats
) -> tuple[Ints, Floats]:
    """The cell of each position and its bounds. `tree` holds the shapes of `cells`."""
    position, shape = tree.query(shapely.points(lon, lat))
    found = np.full(len(lat), -1)
    # A position on an edge is in two cells, and gets the same one each time.
    np.maximum.at(found, position, shape)
    return np.where(found < 0, -1, cells[found]), shapely.bounds(tree.geometries[found])
