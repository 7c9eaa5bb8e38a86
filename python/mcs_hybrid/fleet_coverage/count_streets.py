"""Matches a fleet's days to a street network, and counts what was driven."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.fleet_coverage import cautions, tables
from mcs_hybrid.fleet_coverage.count_measures import MeasureCounter
from mcs_hybrid.fleet_coverage.day_paths import DayPaths
from mcs_hybrid.fleet_coverage.distinct_vehicles import DistinctVehicles
from mcs_hybrid.fleet_coverage.fleet_days import FleetDays, batches
from mcs_hybrid.fleet_coverage.passes import PassFinder
from mcs_hybrid.fleet_coverage.path_store import PathStore
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.fleet_coverage.street_sections import StreetSections
from mcs_hybrid.geo import Box, distance_m
from mcs_hybrid.streets.accuracy import HiddenFixScore, check_hidden_fixes
from mcs_hybrid.streets.districts import Districts
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.street_map import StreetMap
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.area import default_box
from mcs_hybrid.traces.paths import Paths

_CONTEXT = 15 * 60 * SECOND
"""A day is matched with this much of each neighbouring day, plus the longest gap, so that both
days find the same route across midnight."""
_HIDDEN_FIXES = 20_000
"""The most fixes that the hidden-fix check hides, over all days."""
_MIN_OTHER_FIXES = 10_000
"""The matcher learns turns from one day, but only if the other days have this many fixes left for
the hidden-fix check."""


class StreetCounter:
    """Counts the passes of every street, one day at a time.

    With `box`, the result has only the streets whose middle is inside the box. Fixes are still
    matched to the whole network.
    """

    def __init__(
        self,
        fleet: FleetDays,
        streets: StreetMap,
        districts: Districts | None,
        box: Box | None,
        keep_paths: bool,
        measures: MeasureCounter | None,
    ) -> None:
        self._fleet, self._streets, self._districts, self._box = fleet, streets, districts, box
        self._measures = measures
        self._sections = StreetSections(streets.network)
        lat, lon = self._sections.positions()
        middle = self._sections.middle
        self._in_box = box.contains(lat[middle], lon[middle]) if box else np.ones(len(middle), bool)
        if not self._in_box.any():
            raise InputError(f"No street of {streets.label} is inside the box {box}.")
        if districts:
            districts.check_overlap(lat, lon, f"the streets of {streets.label}")
        users = fleet.archive.users
        self._matcher, self._history_day = _fit_matcher(fleet, streets)
        self._pass_finder = PassFinder(streets.network.length_m, len(users))
        self._vehicles = DistinctVehicles(len(users))
        self._paths = PathStore(users, streets.ids) if keep_paths else None
        self._passes, self._street_days = np.zeros((2, len(streets)), np.int64)
        self._section_days = np.zeros(len(self._sections), np.int64)
        self._scores: list[HiddenFixScore] = []
        self._on_network_m = self._off_network_m = 0.0

    def add_day(self, day: date, report_share: Callable[[float], None]) -> None:
        """Match and count the next day. `report_share` is told how much of the day is done."""
        start, end = self._fleet.bounds(day)
        paths = self._fleet.load(day, self._fleet.max_gap + _CONTEXT)
        is_driven = np.zeros(len(self._sections), np.bool_)
        passes = np.zeros_like(self._passes)
        for first_vehicle, batch in batches(paths):
            matched = self._matcher.match(batch)
            # A leg belongs to the day on which it starts. Other legs are given no length.
            is_today = (start <= matched.micros) & (matched.micros < end)
            today = replace(matched, to_m=np.where(is_today, matched.to_m, matched.from_m))
            drives = self._pass_finder.add(today.traversals(), first_vehicle)
            passes += np.bincount(drives.street[drives.is_new_pass], minlength=len(passes))
            is_driven |= self._sections.driven_by(drives)
            self._vehicles.add(drives.vehicle, drives.street)
            self._add_distances(matched, is_today)
            if self._paths:
                self._paths.add(matched, is_today, first_vehicle)
            if self._measures:
                self._measures.add(matched, first_vehicle, self._locate)
            report_share(paths.starts[first_vehicle + len(batch.users)] / len(paths.micros))
        self._passes += passes
        self._street_days += passes > 0
        self._section_days += is_driven
        self._check_day(day, paths)

    def result(self, settings: dict[str, Any]) -> Coverage:
        """The coverage of all the days. `settings` describes the run."""
        streets, sections, in_box = self._streets, self._sections, self._in_box
        daily = self._section_days / len(self._fleet.fix_counts)
        counts = pl.DataFrame(
            {
                "id": streets.ids,
                "driven": sections.street_means(np.sign(daily)),
                "passes": self._passes,
                "vehicles": self._vehicles.counts(len(streets)),
                "days": self._street_days,
            }
        )
        facts = counts.with_columns(
            pl.Series("name", streets.names, pl.String),
            pl.Series("class", streets.network.street_class),
            km=streets.network.length_m / 1000,
            daily=sections.street_means(daily),
        ).filter(in_box)
        by_district = None
        if self._districts:
            kept = in_box[sections.street]
            district = self._districts.locate(*(degrees[kept] for degrees in sections.positions()))
            metres = sections.length_m[kept]
            by_district = tables.district_table(
                self._districts, district, daily[kept], metres, metres
            )
        totals, accuracy = tables.street_totals(facts), self._accuracy()
        counts = counts.with_columns(pl.col("driven").round(4))
        if self._measures:
            counts = counts.hstack(self._measures.estimates(len(streets)))
        return Coverage(
            totals=totals,
            streets=_with_own_properties(counts, streets.properties).filter(in_box),
            classes=tables.class_table(facts),
            districts=by_district,
            never_driven=tables.never_driven_table(facts),
            accuracy=accuracy,
            cautions=[
                *cautions.about_accuracy(accuracy),
                *self._extent_cautions(totals["covered"]),
                *cautions.about_days(self._fleet.fix_counts),
            ],
            settings=settings | {"turns_from": self._history_day and str(self._history_day)},
            _shapes=streets.shapes[in_box],
            _labels=facts["name"].fill_null("street " + facts["id"]).to_list(),
            _districts=self._districts,
            _paths=self._paths,
        )

    def _locate(
        self, paths: DayPaths, point: Ints, lat: Floats, lon: Floats
    ) -> tuple[Ints, Floats]:
        """The street of each measurement. Its own position serves as the bounds."""
        assert paths.street is not None
        street = paths.street[point]
        return np.where(self._in_box[street], street, -1), np.column_stack([lon, lat, lon, lat])

    def _extent_cautions(self, covered: float) -> list[str]:
        if self._box:
            return []
        busiest = default_box(self._fleet.sample)
        is_nearby = busiest.contains(*self._sections.positions())
        nearby_share = float(np.average(is_nearby, weights=self._sections.length_m))
        return cautions.about_extent(covered, nearby_share, busiest)

    def _add_distances(self, matched: MatchedPaths, is_today: Bools) -> None:
        lat, lon = matched.lat, matched.lon
        is_leg = is_today & matched.continues
        if self._box:
            is_leg &= self._box.contains(lat, lon)
        self._on_network_m += float(np.abs(matched.to_m - matched.from_m)[is_leg].sum(dtype=float))
        off = np.flatnonzero(is_leg & (matched.street < 0))
        self._off_network_m += float(
            distance_m(lat[off], lon[off], lat[off + 1], lon[off + 1]).sum()
        )

    def _check_day(self, day: date, paths: Paths) -> None:
        """Run the day's share of the hidden-fix check."""
        if day == self._history_day:
            return  # The matcher has learnt from the fixes that would be hidden.
        fix_counts = self._fleet.fix_counts
        total = sum(count for other, count in fix_counts.items() if other != self._history_day)
        start, end = self._fleet.bounds(day)
        kept = (start <= paths.micros) & (paths.micros < end)
        if self._box:
            kept &= self._box.contains(paths.lat, paths.lon)
        if kept.any():
            sample = max(_HIDDEN_FIXES * fix_counts[day] // total, 1)
            self._scores.append(check_hidden_fixes(self._matcher, paths.where(kept), sample=sample))

    def _accuracy(self) -> dict[str, Any]:
        def share(part: float, whole: float) -> float | None:
            return round(part / whole, 4) if whole else None

        hidden = sum(score.hidden for score in self._scores)
        straight = sum(score.passed_by_straight_lines for score in self._scores)
        return {
            "hidden_fixes": hidden,
            "passed": share(sum(score.passed for score in self._scores), hidden),
            "passed_by_straight_lines": share(straight, hidden),
            "off_network": share(self._off_network_m, self._off_network_m + self._on_network_m),
        }


def _fit_matcher(fleet: FleetDays, streets: StreetMap) -> tuple[MapMatcher, date | None]:
    """A matcher, and the day from which it has learnt the fleet's turns, if any."""
    matcher = MapMatcher(streets.network, fleet.max_gap)
    if sum(fleet.fix_counts.values()) - fleet.fix_counts[fleet.sample_day] < _MIN_OTHER_FIXES:
        return matcher, None
    history = batches(Paths.of(fleet.sample))
    turn_counts = np.sum(
        [matcher.count_turns(matcher.match(batch)) for _, batch in history], axis=0
    )
    del matcher  # Its routes are freed before the next matcher computes its own.
    return MapMatcher(streets.network, fleet.max_gap, turn_counts), fleet.sample_day


def _with_own_properties(counts: pl.DataFrame, properties: pl.DataFrame) -> pl.DataFrame:
    """Put the file's properties before the counts. One that has a count's name gets a prefix."""
    columns: dict[str, pl.Series] = {}
    for column in properties:
        name = column.name
        if name == "id" and not column.dtype.is_nested() and column.cast(str).equals(counts["id"]):
            continue
        while name in counts.columns or (name != column.name and name in properties.columns):
            name = f"source_{name}"
        columns[name] = column
    return pl.DataFrame({"id": counts["id"]} | columns | counts.to_dict())
