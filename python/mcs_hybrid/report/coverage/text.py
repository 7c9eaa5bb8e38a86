"""The sentences and tables of `coverage`, for the terminal, the report and `--json`."""

from datetime import date
from typing import Any

import polars as pl

from mcs_hybrid.experiment.days_and_vehicles import format_days
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.messages import excerpt, plural, printable
from mcs_hybrid.report.coverage import measure_text
from mcs_hybrid.report.parts.district_table import worst_first
from mcs_hybrid.report.text import Table, table_text, wrap
from mcs_hybrid.streets.accuracy import PASSED_WITHIN_M

_NAMES_IN_TERMINAL = 10
"""How many of the names that were never driven the terminal shows."""
_NAMES_IN_JSON = 100
"""How many of them the JSON lists."""
_MAX_DAY_RANGES = 3
"""The most ranges of days that are spelled out."""

HOW_TO_GET_STREETS = (
    "A cell counts if the straight line between two fixes enters it, which doesn't say which "
    "streets were driven. For that, give --streets FILE: an OpenStreetMap extract of your area "
    "(.osm.pbf, such as from download.geofabrik.de), or your city's street centrelines."
)


def days_text(coverage: Coverage) -> str:
    """The days that were counted, as `--days` takes them, or else the first and the last."""
    days = coverage.settings["days"]
    text = format_days(tuple(map(date.fromisoformat, days)))
    return text if text.count(",") < _MAX_DAY_RANGES else f"{days[0]}..{days[-1]}, with gaps"


def title(coverage: Coverage) -> str:
    """The data and its size."""
    settings = coverage.settings
    return (
        f"{printable(settings['traces'])}: {plural(settings['vehicles'], 'vehicle')}, "
        f"{plural(len(settings['days']), 'day')} ({days_text(coverage)})"
    )


def headline(coverage: Coverage) -> str:
    """How much was driven at least once, and on an average day."""
    totals = coverage.totals
    if coverage.streets is not None:
        return (
            f"The fleet drove {totals['covered_km']:,.1f} of {totals['km']:,.1f} km of streets "
            f"({totals['covered']:.1%}) at least once, and {totals['daily_km']:,.1f} km "
            f"({totals['daily']:.1%}) on an average day."
        )
    cells = f"{plural(int(totals['covered_cells']), 'cell')} of {coverage.settings['cell']:g} m"
    has_box = coverage.settings["box"] is not None
    share = f" ({totals['covered']:.1%} of the box)" if has_box else ""
    return (
        f"The fleet entered {cells}{share} at least once, and {totals['daily_cells']:,.0f} "
        f"({totals['daily']:.1%} of {'the box' if has_box else 'them'}) on an average day."
    )


def accuracy_text(coverage: Coverage) -> str:
    """How far to trust the result. Without streets, what a cell means and how to get streets."""
    if (accuracy := coverage.accuracy) is None:
        return HOW_TO_GET_STREETS
    sentences = []
    if accuracy["hidden_fixes"]:
        sentences.append(
            "To test the matching to streets, every second fix was hidden. Of "
            f"{accuracy['hidden_fixes']:,} hidden fixes, {accuracy['passed']:.1%} were within "
            f"{PASSED_WITHIN_M:g} m of the matched path, and "
            f"{accuracy['passed_by_straight_lines']:.1%} of the straight line."
        )
    if accuracy["off_network"] is None:
        sentences.append("No vehicle moved between two fixes that are at most --max-gap apart.")
    else:
        sentences.append(f"Of the driving, {accuracy['off_network']:.1%} was off the network.")
    return " ".join(sentences)


def class_table(coverage: Coverage) -> Table | None:
    """Coverage by class of street, unless no street has a class."""
    if coverage.classes is None or coverage.classes["class"].to_list() == ["unknown"]:
        return None
    return _totals_table(coverage.classes, has_km=True)


def district_table(coverage: Coverage) -> Table | None:
    """Coverage by district, the least covered first."""
    if coverage.districts is None:
        return None
    return _totals_table(
        worst_first(coverage.districts, "daily"), has_km=coverage.streets is not None
    )


def never_driven_table(coverage: Coverage, limit: int) -> Table | None:
    """The names with the most length that was never driven."""
    if coverage.never_driven is None or coverage.never_driven.is_empty():
        return None
    rows = [
        [excerpt(name, 40), f"{never_km:,.2f}", f"{km:,.2f}"]
        for name, never_km, km in coverage.never_driven.head(limit).rows()
    ]
    return ["street", "km never driven", "km in all"], rows


def coverage_text(coverage: Coverage) -> str:
    """The summary for the terminal."""
    tables = (
        class_table(coverage),
        district_table(coverage),
        never_driven_table(coverage, _NAMES_IN_TERMINAL),
    )
    notes = [accuracy_text(coverage), *(f"Caution: {text}" for text in coverage.cautions)]
    measured = []
    for measure in coverage._measures:
        highest = measure_text.highest_table(coverage, measure)
        vehicles = measure_text.vehicle_table(coverage, measure, only_faulty=True)
        measured.append(wrap(measure_text.measure_headline(coverage, measure)))
        captions = f"Where {printable(measure.name)} is highest", "Vehicles with invalid values"
        measured += [
            f"{caption}:\n\n{table_text(*table)}"
            for caption, table in zip(captions, (highest, vehicles), strict=True)
            if table
        ]
    return "\n\n".join(
        [
            title(coverage),
            *measured,
            wrap(headline(coverage)),
            *(table_text(*table) for table in tables if table),
            *map(wrap, notes),
        ]
    )


def coverage_json(coverage: Coverage) -> dict[str, Any]:
    """What `--json` prints and settings.json holds."""

    def rows(table: pl.DataFrame | None, limit: int | None = None) -> list[dict[str, Any]] | None:
        return None if table is None else table[:limit].to_dicts()

    measured = {
        "measures": [measure_text.measure_summary(coverage, each) for each in coverage._measures],
        "measurements": rows(coverage.measurements),
    }
    return {
        "totals": coverage.totals,
        **(measured if coverage._measures else {}),
        "classes": rows(coverage.classes),
        "districts": rows(coverage.districts),
        "never_driven": rows(coverage.never_driven, _NAMES_IN_JSON),
        "accuracy": coverage.accuracy,
        "cautions": coverage.cautions,
        "settings": coverage.settings,
    }


def _totals_table(table: pl.DataFrame, has_km: bool) -> Table:
    def amount(km: float, share: float | None) -> str:
        if share is None:
            return "-"
        return f"{km:,.1f} km " + f"({share:.1%})".rjust(8) if has_km else f"{share:.1%}"

    rows = [
        [
            excerpt(name, 40),
            *([f"{km:,.1f}"] if has_km else []),
            amount(covered_km, covered),
            amount(daily_km, daily),
        ]
        for name, km, covered, covered_km, daily, daily_km in table.rows()
    ]
    return [table.columns[0], *(["km"] if has_km else []), "at least once", "average day"], rows
