"""Records which units each candidate visited on each day, loading one day of fixes at a time."""

from collections.abc import Container, Sequence
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.places import CellPlaces, Places, TaskPlaces
from mcs_hybrid.equipping.split import DaySplit
from mcs_hybrid.readers.columns_by_name import GROUP
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.paths import Paths, default_max_gap
from mcs_hybrid.traces.spikes import without_spikes

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts
    from mcs_hybrid.streets.fleet_matcher import FleetMatcher


class Visits:
    """The units that each candidate (a vehicle or a group) visited on each day that was added.

    Attributes:
        sample: The fixes of the training day that has the most. The grid, the default `max_gap`
            and the turns that the map matcher prefers are derived from this day, so no test day can
            affect them.
        districts: The districts of `--districts`, if it was given.
        names: The id of each candidate.
        vehicles: The id of each vehicle. Without `--by`, this is the same as `names`.
        days: The visits of each day, as the Rust core stores them.
        members: For each day, a row (candidate, vehicle) for each such pair that drove.
    """

    def __init__(
        self, archive: Archive, split: DaySplit, options: EquipOptions, tasks: TaskPlaces | None
    ) -> None:
        self.sample = archive.load_days(max(split.train, key=archive.days.__getitem__))
        paths = Paths.of(self.sample)
        self.max_gap = default_max_gap(paths) if options.max_gap is None else options.max_gap
        groups = self.sample.fixes.schema[GROUP] if options.by else None
        self.names = tuple(groups.categories) if isinstance(groups, pl.Enum) else archive.users
        self.vehicles = archive.users
        self.places: Places = tasks or CellPlaces(options.cell, options.box, paths)
        self.day_parts = options.day_parts
        self.days: dict[date, _core.DayVisits] = {}
        self.members: dict[date, Ints] = {}
        self._is_grouped = groups is not None
        self._matcher: FleetMatcher | None = None
        if tasks and tasks.streets:
            from mcs_hybrid.streets import fleet_matcher, street_map

            street_map.check_overlap(tasks.streets, self.sample)
            self._matcher = fleet_matcher.FleetMatcher(tasks.streets.network, self.max_gap, paths)
        self.districts: Districts | None = None
        if options.districts is not None:
            from mcs_hybrid.streets.districts import read_districts

            self.districts = read_districts(options.districts, options.read.encoding)
            if tasks:
                self.districts.check_overlap(*tasks.centres(), "the tasks")
            else:
                self.districts.check_overlap(paths.lat, paths.lon, f"the fixes of {archive.label}")

    def add_day(self, archive: Archive, day: date, allowed_days: Container[date]) -> None:
        """Load the fixes of one day, match them to any streets, and record the day's visits.

        Two fixes on either side of midnight are joined only if the other day is in `allowed_days`.
        """
        before, after = (self.max_gap * (day + timedelta(step) in allowed_days) for step in (-1, 1))
        edges = _day_part_edges(day, self.day_parts, archive.zone)
        traces = without_spikes(archive.load(int(edges[0]) - before, int(edges[-1]) + after))
        paths = Paths.of(traces)
        vehicle = traces.fixes["user"].to_physical().to_numpy()
        candidate = (
            traces.fixes[GROUP].to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
            if self._is_grouped
            else vehicle
        )
        # Split a vehicle's path where its group changes, so that each run has one candidate.
        cuts = np.flatnonzero((vehicle[1:] != vehicle[:-1]) | (candidate[1:] != candidate[:-1])) + 1
        starts = np.concatenate([[0], cuts, [len(vehicle)]])
        first_fix, last_fix = starts[:-1], starts[1:] - 1
        runs = Paths(("",) * (len(cuts) + 1), starts, paths.micros, paths.lat, paths.lon)
        if self._matcher:
            runs = self._matcher.match(runs)
        owners = candidate[first_fix].astype(np.int64)
        self.days[day] = self.places.find_visits(runs, self.max_gap, edges, owners, len(self.names))
        is_today = (paths.micros[first_fix] < edges[-1]) & (paths.micros[last_fix] >= edges[0])
        pairs = np.column_stack([owners, vehicle[first_fix]])[is_today & (owners >= 0)]
        self.members[day] = np.unique(pairs, axis=0)

    @property
    def weights(self) -> Floats:
        """Each unit's weight."""
        return np.repeat(self.places.values, self.day_parts)

    def place_districts(self) -> Ints:
        """The index in `districts` of the district that holds each place's middle, or -1."""
        assert self.districts is not None
        return self.districts.locate(*self.places.centres())

    def span(self, days: Sequence[date], values: Floats, needed: int | None = None) -> _core.Visits:
        """The Rust object that scores sets of candidates on `days`.

        A unit earns its entry of `values` on each of the first `needed` days on which it is
        covered. By default every day counts.
        """
        return _core.Visits([self.days[day] for day in days], values, needed or len(days))

    def totals(self, days: Sequence[date], values: Floats) -> Floats:
        """For each candidate, the sum of `values` over the units that it visited on each day."""
        daily = self.span(days, values).sum_by_kind(values, np.zeros(len(values), np.int64), 1)
        return np.asarray(daily.reshape(len(days), -1).sum(axis=0))


def _day_part_edges(day: date, day_parts: int, zone: str) -> Ints:
    """The timestamp at which each part of a local day starts, and then the end of the day."""
    midnight = datetime.combine(day, time(), ZoneInfo(zone))
    edges = [to_micros(midnight + timedelta(1) * part / day_parts) for part in range(day_parts + 1)]
    # A local time that daylight saving skips converts to an hour later, which may be after the next
    # edge. The running minimum keeps the edges in order.
    return np.minimum.accumulate(edges[::-1])[::-1].copy()
