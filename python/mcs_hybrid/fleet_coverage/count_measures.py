"""`MeasureCounter`: judges measurements, and places the valid ones on streets or cells."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.fleet_coverage.day_paths import DayPaths
from mcs_hybrid.fleet_coverage.fleet_days import FleetDays
from mcs_hybrid.fleet_coverage.measured_passes import BOUNDS, MeasuredPasses
from mcs_hybrid.measurements import validity
from mcs_hybrid.measurements.estimate import COLUMNS
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.columns.measure_columns import missing_measures_message
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.paths import Paths

Locate: TypeAlias = Callable[[DayPaths, Ints, Floats, Floats], tuple[Ints, Floats]]
"""From points, latitudes and longitudes, to places (-1 for none) and bounds for `has_left`."""


def estimate_columns(name: str) -> dict[str, str]:
    """What each column of `estimates` is called for one measure, in the streets or the cells."""
    return {column: name if column == "estimate" else f"{name}_{column}" for column in COLUMNS}


def check_columns(archive: Archive, measures: Sequence[Measure]) -> None:
    """Raise `InputError` if the traces have no column for one of the measures."""
    if missing := [each for each in measures if each.name not in archive.measures]:
        others = [*archive.measures, *archive.unused_numbers]
        raise InputError(missing_measures_message(missing, archive.label, others))


class MeasureCounter:
    """For each day, call `start_day`, and then `add` for each batch of vehicles.

    Attributes:
        measures: The measures, with the units of the files' headings where none was given.
    """

    def __init__(self, fleet: FleetDays, measures: Sequence[Measure], file: SpillFile) -> None:
        self._fleet, archive = fleet, fleet.archive
        self.measures = tuple(
            replace(each, unit=each.unit or archive.units.get(each.name)) for each in measures
        )
        self._passes = {each.name: MeasuredPasses(file) for each in measures}
        self._users = pl.Enum(archive.users)
        self._last_seen = np.zeros(len(archive.users), np.int64)
        self._counts = validity.count_qualities(validity.judge(validity.no_measurements(), ()))
        self._placed = {each.name: np.zeros(len(archive.users), np.int64) for each in measures}

    def start_day(self, day: date) -> None:
        """Load and judge a day's values. A stuck run may reach into the days before and after."""
        self._bounds = start, end = self._fleet.bounds(day)
        context = validity.STUCK_CONTEXT
        table = self._fleet.archive.load_measurements(start - context, end + context)
        judged = validity.judge(table.filter(pl.col("measure").is_in(self._passes)), self.measures)
        judged = judged.filter(pl.col("time").is_between(start, end, "left"))
        counts = pl.concat([self._counts, validity.count_qualities(judged)])
        self._counts = counts.group_by("user", "measure").sum()
        vehicle = pl.col("user").cast(self._users, strict=False).to_physical().cast(pl.Int64)
        self._values = judged.filter(quality=validity.VALID).select(
            "measure", "time", "value", vehicle=vehicle, day=day
        )

    def add(self, batch: Paths, first_vehicle: int, locate: Locate) -> None:
        """Take the day's paths of some vehicles. Track 0 is the vehicle `first_vehicle`."""
        if not len(batch.micros):
            return
        vehicles = range(first_vehicle, first_vehicle + len(batch.users))
        last_seen = self._last_seen[vehicles.start : vehicles.stop]
        paths = DayPaths(batch, self._bounds, self._fleet.max_gap, last_seen)
        values = self._values.filter(pl.col("vehicle").is_between(vehicles[0], vehicles[-1]))
        track = values["vehicle"].to_numpy() - first_vehicle
        point, lat, lon = paths.positions(track, values["time"].to_numpy())
        place, bounds = locate(paths, point, lat, lon)
        values = values.with_columns(place=place, **dict(zip(BOUNDS, bounds.T, strict=True)))
        values = values.filter((point >= 0) & (place >= 0))
        for name, passes in self._passes.items():
            own = values.filter(measure=name)
            passes.add(own, paths, vehicles)
            np.add.at(self._placed[name], own["vehicle"].to_numpy(), 1)

    def estimates(self, place_count: int) -> pl.DataFrame:
        """A row for each street or cell, with the `estimate_columns` of every measure."""
        places, tables = pl.DataFrame({"place": np.arange(place_count, dtype=np.int32)}), []
        for name, passes in self._passes.items():
            table = places.join(passes.estimates(), "place", "left", maintain_order="left")
            table = table.with_columns(
                pl.col("passes", "days").fill_null(0),
                pl.col("estimate", "low", "high").round_sig_figs(6),
            )
            tables.append(table.select(COLUMNS).rename(estimate_columns(name)))
        return pl.DataFrame([column for table in tables for column in table])

    def counts(self) -> pl.DataFrame:
        """For each measure and vehicle, the count of each quality, and of `unplaced` values."""
        users = self._fleet.archive.users
        placed = pl.concat(
            pl.DataFrame({"user": users, "measure": name, "placed": counts})
            for name, counts in self._placed.items()
        )
        table = placed.join(self._counts, ["user", "measure"], "left", maintain_order="left")
        unplaced = pl.col(validity.VALID) - pl.col("placed")
        return table.fill_null(0).with_columns(unplaced=unplaced).drop("placed")
