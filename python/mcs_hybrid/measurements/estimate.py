"""The estimate for a street, a cell or a task, and its 95% interval.

The estimate is the median of the passes' means. Its interval is Woodruff's (1952): find the
standard error of the share of passes that lie below the median, and read the ends of the interval
off the sorted passes. The standard error comes from the jackknife, which resamples by leaving out
one day at a time, because the passes of one day share that day's weather. It needs no random
numbers. With too few days it leaves out one pass at a time, and the interval then describes only
the days that were measured. `benchmarks/estimates.py` measures how often the intervals are right.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints

MIN_DAYS = 6
"""With fewer days than this, the jackknife leaves out passes and not days."""
MIN_PASSES = 6
"""The fewest passes for an interval. The range of five values misses the true median 6% of the
time, and that of six values 3%."""

COLUMNS = ("estimate", "low", "high", "passes", "days")
_LARGEST = 1e300


def estimates(passes: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """A row for each group of passes, in order of first appearance: the `by` columns and `COLUMNS`.

    `passes` has the `by` columns, `day` (the local date) and `mean` (of one pass's valid values).
    `low` and `high` are null for a group with fewer than `MIN_PASSES` passes. A group's row depends
    only on its own passes, and not on their order.
    """
    keys = pl.struct(*by) if by else pl.lit(0)
    first_row = pl.int_range(pl.len()).cast(pl.Int64)
    table = passes.select(keys=keys, row=first_row, day="day", mean=pl.col("mean").cast(pl.Float64))
    table = table.select("day", "mean", group=pl.col("row").min().over("keys"))
    # A sum of huge values can overflow, and the steps below need finite numbers.
    table = table.filter(pl.col("mean").is_not_nan())
    table = table.with_columns(pl.col("mean").clip(-_LARGEST, _LARGEST))
    table = table.sort("group", "mean", "day")
    groups = table.group_by("group", maintain_order=True).agg(
        estimate=pl.col("mean").median(),
        passes=pl.len().cast(pl.Int64),
        days=pl.col("day").n_unique().cast(pl.Int64),
    )
    counts, values = groups["passes"].to_numpy(), table["mean"].to_numpy()
    margin = _margins(table, groups)
    ends = (
        pl.when(pl.col("passes") >= MIN_PASSES).then(pl.Series(_quantiles(values, counts, share)))
        for share in (0.5 - margin, 0.5 + margin)
    )
    groups = groups.with_columns(**dict(zip(("low", "high"), ends, strict=True)))
    return groups.select(*(passes[name].gather(groups["group"]) for name in by), *COLUMNS)


def _margins(table: pl.DataFrame, groups: pl.DataFrame) -> Floats:
    """For each group, the 95% margin of error of the share of its passes below the median."""
    from scipy.special import stdtrit

    counts = groups["passes"].to_numpy()
    group = np.repeat(np.arange(len(groups)), counts)
    # A unit is what the jackknife leaves out: a day or a pass.
    by_day = groups["days"].to_numpy()[group] >= MIN_DAYS
    unit = np.where(by_day, table["day"].to_physical().to_numpy(), np.arange(len(table)))
    side = np.sign(table["mean"].to_numpy() - groups["estimate"].to_numpy()[group]) / 2
    units = (
        pl.DataFrame({"group": group, "unit": unit, "side": side})
        .group_by("group", "unit", maintain_order=True)
        .agg(pl.col("side").sum(), size=pl.len().cast(pl.Float64))
    )
    owner, side, size = (units[name].to_numpy() for name in ("group", "side", "size"))

    def total(values: Floats) -> Floats:
        return np.bincount(owner, values, len(groups)).astype(np.float64)

    unit_count = total(np.ones(len(units)))
    without = (total(side)[owner] - side) / np.maximum(counts[owner] - size, 1)
    deviations = without - (total(without) / unit_count)[owner]
    variance = total(deviations**2) * (unit_count - 1) / unit_count
    # Days can agree by chance, so the variance is at least that of independent passes.
    variance = np.maximum(variance, 0.25 / np.maximum(counts - 1, 1))
    # Days with very unequal numbers of passes count as fewer days (Kish's effective sample size).
    degrees_of_freedom = np.maximum(counts**2 / total(size**2) - 1, 1)
    margins: Floats = stdtrit(degrees_of_freedom, 0.975) * np.sqrt(variance)
    return margins


def _quantiles(values: Floats, counts: Ints, shares: Floats) -> Floats:
    """One interpolated quantile of each of consecutive sorted runs of `counts` values."""
    rank = shares.clip(0, 1) * (counts - 1)
    start = np.cumsum(counts) - counts
    below, above = (values[start + end(rank).astype(np.int64)] for end in (np.floor, np.ceil))
    quantiles: Floats = below + (above - below) * (rank % 1)
    return quantiles
