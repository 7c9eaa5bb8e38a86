"""The sentences and tables of `coverage --measure`."""

from functools import partial
from typing import Any

import polars as pl

from mcs_hybrid.fleet_coverage.count_measures import estimate_columns
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.measurements.estimate import MIN_DAYS
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import QUALITIES
from mcs_hybrid.messages import excerpt, plural, printable
from mcs_hybrid.report.text import Table

_HIGHEST = 10
"""How many of the places with the highest estimates are listed."""


def estimates_of(coverage: Coverage, measure: Measure) -> pl.DataFrame:
    """A row for each street or cell, with the columns that `estimates` gives."""
    return coverage._places.select(**estimate_columns(measure.name))


def measure_summary(coverage: Coverage, measure: Measure) -> dict[str, Any]:
    """The totals of one measure, as `--json` prints them."""
    table = estimates_of(coverage, measure)
    return {
        "measure": measure.name,
        "unit": measure.unit,
        **_counts(coverage, measure).drop("user").sum().row(0, named=True),
        "places": table["estimate"].count(),
        "places_with_interval": table["low"].count(),
        "median": table["estimate"].median(),
    }


def measure_headline(coverage: Coverage, measure: Measure) -> str:
    """How many places have an estimate, and what became of the values."""
    totals = measure_summary(coverage, measure)
    place = "cell" if coverage.streets is None else "street"
    unit = f" {measure.unit}" if measure.unit else ""
    found = (
        f"{plural(totals['places'], place)} got an estimate of {measure.name}, and "
        f"{totals['places_with_interval']:,} of them an interval. The median {place} has "
        f"{_number(totals['median'])}{unit}."
        if totals["places"]
        else f"No {place} got an estimate of {measure.name}."
    )
    names = {"blank": "blank", "out_of_range": "out of range", "stuck": "stuck"}
    reasons = names | {"unplaced": f"in no {place}" if place == "cell" else "on no street"}
    unused = [f"{totals[key]:,} {reason}" for key, reason in reasons.items() if totals[key]]
    count = sum(totals[quality] for quality in QUALITIES)
    used = f"Values used: {totals['valid'] - totals['unplaced']:,} of {count:,}."
    left_out = f" Left out: {', '.join(unused)}." if unused else ""
    return printable(f"{found} {used}{left_out}")


def highest_table(coverage: Coverage, measure: Measure) -> Table | None:
    """The places whose intervals have the highest lower ends, as a high estimate may be chance."""
    if coverage._labels:
        place, names = "street", pl.Series(coverage._labels)
    else:
        centre = pl.format("{}, {}", pl.col("lat").round(4), pl.col("lon").round(4))
        place, names = "cell (lat, lon)", coverage._places.select(centre).to_series()
    table = estimates_of(coverage, measure).with_columns(name=names)
    table = table.filter(pl.col("days") >= MIN_DAYS)
    table = table.sort("low", "estimate", descending=True, maintain_order=True).head(_HIGHEST)
    table = table.sort("estimate", descending=True, maintain_order=True)
    number = partial(_number, largest=max(map(abs, table["estimate"]), default=0))
    rows = [
        [excerpt(name, 40), number(value), f"{number(low)} to {number(high)}"]
        + [f"{count:,}" for count in counts]
        for value, low, high, *counts, name in table.rows()
    ]
    header = [place, printable(measure.name), "95% interval", "passes", "days"]
    return (header, rows) if rows else None


def vehicle_table(coverage: Coverage, measure: Measure, *, only_faulty: bool) -> Table | None:
    """The counts for each vehicle that has values, those with the most invalid values first."""
    invalid = pl.sum_horizontal(QUALITIES[1:])
    listed = invalid if only_faulty else pl.sum_horizontal(QUALITIES)
    table = _counts(coverage, measure).sort(invalid, descending=True, maintain_order=True)
    rows = [
        [excerpt(user, 40), *(f"{count:,}" for count in counts)]
        for user, *counts in table.filter(listed > 0).rows()
    ]
    header = ["vehicle", *(name.replace("_", " ") for name in table.columns[1:])]
    return (header, rows) if rows else None


def _counts(coverage: Coverage, measure: Measure) -> pl.DataFrame:
    assert coverage.measurements is not None
    return coverage.measurements.filter(measure=measure.name).drop("measure")


def _number(value: float, largest: float = 0) -> str:
    """One decimal if `value` or its table's `largest` is 10 or more, and otherwise 3 digits."""
    return f"{value:z,.1f}" if 10 <= max(abs(value), largest) < 1e9 else f"{value:.3g}"
