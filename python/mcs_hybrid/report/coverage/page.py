"""Writes the HTML report of `coverage`."""

from pathlib import Path

from mcs_hybrid.fleet_coverage.passes import MIN_PASS_M
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.measurements.estimate import MIN_DAYS, MIN_PASSES
from mcs_hybrid.report.coverage import measure_text, text
from mcs_hybrid.report.coverage.map import coverage_map
from mcs_hybrid.report.parts.page import format_settings, write_page

_NAMES_IN_REPORT = 30
"""How many of the names that were never driven the report shows."""


def write_coverage_page(coverage: Coverage, path: Path) -> None:
    """Write the report to `path` atomically."""
    map_html, left_out = coverage_map(coverage)
    settings = {name: value for name, value in coverage.settings.items() if value is not None}
    settings |= {"days": text.days_text(coverage), "fixes": f"{settings['fixes']:,}"}
    del settings["synthetic"]
    write_page(
        path,
        "coverage.html",
        title=f"Coverage of {coverage.settings['traces']}",
        headline=text.headline(coverage),
        accuracy=text.accuracy_text(coverage),
        cautions=coverage.cautions,
        has_streets=coverage.streets is not None,
        min_pass_m=f"{MIN_PASS_M:g}",
        measures=[
            {
                "name": measure.name,
                "headline": measure_text.measure_headline(coverage, measure),
                "highest": measure_text.highest_table(coverage, measure),
                "vehicles": measure_text.vehicle_table(coverage, measure, only_faulty=False),
            }
            for measure in coverage._measures
        ],
        min_days=MIN_DAYS,
        min_passes=MIN_PASSES,
        map=map_html,
        left_out=left_out,
        classes=text.class_table(coverage),
        districts=text.district_table(coverage),
        never_driven=text.never_driven_table(coverage, _NAMES_IN_REPORT),
        settings=format_settings(settings),
    )
