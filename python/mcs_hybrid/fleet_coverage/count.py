"""Reads the inputs of `coverage`, and counts streets or cells a day at a time."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from mcs_hybrid.fleet_coverage.count_cells import CellCounter
from mcs_hybrid.fleet_coverage.count_measures import MeasureCounter, check_columns
from mcs_hybrid.fleet_coverage.count_streets import StreetCounter
from mcs_hybrid.fleet_coverage.fleet_days import FleetDays
from mcs_hybrid.fleet_coverage.options import CoverageOptions
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.streets.districts import Districts, read_districts
from mcs_hybrid.streets.street_map import StreetMap, check_overlap, read_streets
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.times import format_duration
from mcs_hybrid.traces import Source, Traces, check_box
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile

log = logging.getLogger(__name__)


def count_coverage(
    traces: Source | None,
    options: CoverageOptions,
    keep_paths: bool,
    progress: Callable[[int, int], None] | None,
) -> Coverage:
    """Count what the fleet drove. The public `coverage` function describes the arguments."""
    encoding = options.read.encoding
    streets = None if options.streets is None else read_streets(options.streets, encoding)
    districts = None if options.districts is None else read_districts(options.districts, encoding)
    if traces is None:
        log.info("No traces given: running on a synthetic town.")
        town = synthetic_town()
        traces = town.measured_traces() if options.measure else town.traces
        if streets is None and options.cell is None:
            streets = town.street_map()
        districts = districts or town.district_map()
    with (
        open_traces(traces, options.read, progress=progress, measures=options.measure) as archive,
        closing(SpillFile()) as pass_file,
    ):
        check_columns(archive, options.measure)
        fleet = FleetDays(archive, options, partial(_check_place, options, streets, districts))
        measures = MeasureCounter(fleet, options.measure, pass_file) if options.measure else None
        counter = (
            StreetCounter(fleet, streets, districts, options.box, keep_paths, measures)
            if streets
            else CellCounter(fleet, districts, options.box, options.cell_m, measures)
        )
        total, done = sum(fleet.fix_counts.values()), 0

        def report_share(before: int, fixes: int, share: float) -> None:
            if progress:
                progress(before + int(share * fixes), total)

        for day, fixes in fleet.fix_counts.items():
            if measures:
                measures.start_day(day)
            counter.add_day(day, partial(report_share, done, fixes))
            done += fixes
        result = counter.result(_settings(fleet, options, streets, districts))
    if not measures:
        return result
    return replace(result, measurements=measures.counts(), _measures=measures.measures)


def _check_place(
    options: CoverageOptions, streets: StreetMap | None, districts: Districts | None, traces: Traces
) -> None:
    """Raise `InputError` if the fixes are nowhere near the streets, the districts or the box."""
    if streets:
        check_overlap(streets, traces)
    elif districts:
        lat, lon = traces.fixes["lat"], traces.fixes["lon"]
        districts.check_overlap(lat, lon, f"the fixes of {traces.label}")
    if options.box:
        check_box(traces, options.box)


def _settings(
    fleet: FleetDays,
    options: CoverageOptions,
    streets: StreetMap | None,
    districts: Districts | None,
) -> dict[str, Any]:
    return {
        "traces": fleet.archive.label,
        "synthetic": fleet.archive.synthetic,
        "zone": fleet.archive.zone,
        "vehicles": int(fleet.is_seen.sum()),
        "fixes": sum(fleet.fix_counts.values()),
        "days": [str(day) for day in fleet.fix_counts],
        "streets": streets.label if streets else None,
        "districts": districts.label if districts else None,
        "box": list(vars(options.box).values()) if options.box else None,
        "max_gap": format_duration(fleet.max_gap),
    }
