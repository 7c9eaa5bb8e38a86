"""Means with confidence intervals that respect how the runs were made."""

from typing import TypeAlias

import polars as pl
from scipy import special

from mcs_hybrid.policies import OPTIMUM

MEASURES = {
    "fulfilled": "Fulfilled tasks",
    "percent_of_tasks": "Fulfilled tasks (% of all)",
    "percent_of_optimum": "Fulfilled tasks (% of the optimum)",
    "spent": "Budget spent",
    "seconds": "Seconds a campaign",
}
Estimate: TypeAlias = tuple[float, float | None]
"""A mean, and the half-width of its 95% interval."""


def mean_interval(runs: pl.DataFrame, column: str) -> Estimate:
    """The mean of `column`, and the half-width of its 95% Student interval.

    Runs of one day share their users, so each day's mean is one observation. With a single day
    the runs are the observations, and the interval speaks for that day alone. One run has none.
    """
    observed = runs[column].cast(pl.Float64)
    if runs["day"].n_unique() > 1:
        observed = runs.group_by("day", maintain_order=True).agg(pl.col(column).mean())[column]
    values = observed.to_numpy()
    if len(values) < 2:
        return float(values.mean()), None
    error = values.std(ddof=1) / len(values) ** 0.5
    return float(values.mean()), float(special.stdtrit(len(values) - 1, 0.975) * error)


def scores(results: pl.DataFrame, policy: str, column: str = "fulfilled") -> pl.DataFrame:
    """One policy's runs as day, repeat and `value`."""
    # Where the solver was cut short its proven bound stands in, so no share is overstated.
    value = pl.coalesce("bound", column) if column == "fulfilled" else pl.col(column)
    return results.filter(policy=policy).select("day", "repeat", value=value.cast(pl.Float64))


def estimate(runs: pl.DataFrame) -> Estimate | None:
    """The mean `value` with its interval; None if there are no runs."""
    return mean_interval(runs, "value") if runs.height else None


def minus(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    """The difference in `value`, campaign by campaign, over the campaigns that both have."""
    return _paired(first, second).select("day", "repeat", value=pl.col("value") - pl.col("other"))


def percent_of(part: pl.DataFrame, whole: pl.DataFrame) -> pl.DataFrame:
    """Values whose mean is the ratio of two means, in %, and whose spread gives its interval.

    This is the delta method. A mean of ratios would overweight campaigns with little to fulfil.
    """
    both = _paired(part, whole)
    size = (estimate(both.with_columns(value="other")) or (0, None))[0]
    if not size:
        return part.clear()
    ratio = mean_interval(both, "value")[0] / size
    residual = (pl.col("value") - ratio * pl.col("other")) / size
    return both.select("day", "repeat", value=100 * (ratio + residual))


def measure(results: pl.DataFrame, policy: str, name: str, tasks: int) -> pl.DataFrame:
    """One of `MEASURES` for each of a policy's runs."""
    if name == "percent_of_optimum":
        return percent_of(scores(results, policy), scores(results, OPTIMUM))
    if name == "percent_of_tasks":
        return scores(results, policy).with_columns(pl.col("value") * 100 / tasks)
    return scores(results, policy, name)


def _paired(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    other = second.rename({"value": "other"})
    return first.join(other, on=["day", "repeat"], maintain_order="left")


def summarise(results: pl.DataFrame) -> pl.DataFrame:
    """One row a policy: mean fulfilled tasks, its interval, % of the optimum, spent, seconds."""
    means = {}
    for (policy,), runs in results.group_by("policy", maintain_order=True):
        mean, interval = mean_interval(scores(runs, policy), "value")
        means[policy] = {
            "policy": policy,
            "fulfilled": mean,
            "ci95": interval,
            "percent_of_optimum": None,
            "spent": runs["spent"].mean(),
            "seconds": runs["seconds"].mean(),
        }
    table = pl.DataFrame(list(means.values())).cast(
        {"ci95": pl.Float64, "percent_of_optimum": pl.Float64}
    )
    if best := means.get(OPTIMUM, {}).get("fulfilled"):
        table = table.with_columns(percent_of_optimum=100 * pl.col("fulfilled") / best)
    return table
