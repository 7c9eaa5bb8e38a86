"""Breaks a choice's coverage on the test days down into kilometres and into districts."""

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.equipping.evaluate import CoverageEvaluator


def coverage_km(test: CoverageEvaluator, chosen: list[int]) -> dict[str, float]:
    """Build `Equipment.km`, from the places that are lines."""
    km = test.visits.places.length_m / 1000
    days_covered = test.span.days_covered(chosen)
    covered = _covered_shares(test, days_covered)
    shares: dict[str, Floats] = {
        "total": np.ones(len(km)),
        "covered": covered,
        "at_least_once": np.sign(covered),
        "whole_fleet": _covered_shares(test, test.fleet_days),
    }
    return {name: round(float((km * share).sum()), 3) for name, share in shares.items()}


def district_table(test: CoverageEvaluator, chosen: list[int]) -> pl.DataFrame:
    """Build `Equipment.districts`: the coverage of `chosen` and of the whole fleet in each."""
    from mcs_hybrid.streets.district_coverage import district_coverage

    visits = test.visits
    districts = visits.districts
    assert districts is not None
    counts = test.is_counted.reshape(-1, visits.day_parts).any(axis=1)
    district, length_m = visits.place_districts()[counts], visits.places.length_m[counts]
    weights = test.weights.reshape(-1, visits.day_parts).sum(axis=1)[counts]
    of_chosen, of_fleet = (
        district_coverage(
            districts, district, _covered_shares(test, days)[counts], length_m, weights
        )
        for days in (test.span.days_covered(chosen), test.fleet_days)
    )
    return of_chosen.with_columns(fleet=of_fleet["covered"])


def ranked_districts(table: pl.DataFrame, column: str = "covered") -> pl.DataFrame:
    """The rows of the named districts that hold any place, from the worst covered to the best."""
    from mcs_hybrid.streets.district_coverage import OUTSIDE

    named = table.filter(pl.col("district") != OUTSIDE, pl.col(column).is_not_null())
    return named.sort(column, maintain_order=True)


def _covered_shares(test: CoverageEvaluator, days_covered: Ints) -> Floats:
    """Each place's coverage, as a mean over the parts of the day in which it counts."""
    shape = -1, test.visits.day_parts
    shares = np.minimum(days_covered / test.days_needed, 1).reshape(shape).sum(axis=1)
    return np.asarray(shares / np.maximum(test.is_counted.reshape(shape).sum(axis=1), 1))
