"""Statistics of runs: means, confidence intervals and paired comparisons of policies.

Most functions take or return a table of runs, with the columns day, repeat and value.
"""

from typing import TypeAlias

import polars as pl
from scipy import special

from mcs_hybrid.policies import OPTIMUM

METRICS = {
    "fulfilled": "Fulfilled tasks",
    "value": "Value earned",
    "percent_of_tasks": "Fulfilled tasks (% of all)",
    "percent_of_optimum": "Share of the optimum (%)",
    "spent": "Budget spent",
    "percent_wasted": "Paid for nothing (% of the pay)",
    "worst_districts": "Covered in the worst quarter of districts (%)",
    "seconds": "Seconds a campaign",
}
"""The quantities that a figure can plot, with their axis labels."""
Estimate: TypeAlias = tuple[float, float | None]
"""A mean, and the half-width of its 95% interval."""


def mean_interval(runs: pl.DataFrame, column: str) -> Estimate:
    """The mean of `column`, and the half-width of its 95% Student interval.

    The runs of one day share their vehicles, so each day's mean is one observation. With only one
    day, each run is an observation, and the interval holds for that day alone. A single run has no
    interval.
    """
    observed = runs[column].cast(pl.Float64)
    if runs["day"].n_unique() > 1:
        observed = runs.group_by("day", maintain_order=True).agg(pl.col(column).mean())[column]
    values = observed.to_numpy()
    if len(values) < 2:
        return float(values.mean()), None
    error = values.std(ddof=1) / len(values) ** 0.5
    return float(values.mean()), float(special.stdtrit(len(values) - 1, 0.975) * error)


def score_column(results: pl.DataFrame) -> str:
    """The column that policies maximise: `value`, or `fulfilled` if that is always the same."""
    differs = "value" in results.columns and (results["value"] != results["fulfilled"]).any()
    return "value" if differs else "fulfilled"


def policy_values(results: pl.DataFrame, policy: str, column: str | None = None) -> pl.DataFrame:
    """One policy's runs, with `column` as their value. By default it is the `score_column`."""
    score = score_column(results)
    # If the optimum reached its time limit, its upper bound is used, so no share is overstated.
    is_score = column in {None, score, "value"}
    value = pl.coalesce("bound", score) if is_score else pl.col(column or score)
    return results.filter(policy=policy).select("day", "repeat", value=value.cast(pl.Float64))


def estimate(runs: pl.DataFrame) -> Estimate | None:
    """The mean value with its interval, or None if there are no runs."""
    return mean_interval(runs, "value") if runs.height else None


def subtract(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    """The difference in value for each trial that is in both tables."""
    return _paired(first, second).select("day", "repeat", value=pl.col("value") - pl.col("other"))


def percent_of(part: pl.DataFrame, whole: pl.DataFrame) -> pl.DataFrame:
    """`part` as a percentage of `whole`, over the trials that are in both tables.

    The values' mean is the ratio of the two means, and their spread gives its interval (the delta
    method). A mean of ratios would give too much weight to trials with little to fulfil.
    """
    both = _paired(part, whole)
    whole_mean = mean_interval(both, "other")[0] if both.height else 0
    if not whole_mean:
        return part.clear()
    ratio = mean_interval(both, "value")[0] / whole_mean
    residual = (pl.col("value") - ratio * pl.col("other")) / whole_mean
    return both.select("day", "repeat", value=100 * (ratio + residual))


def metric_values(results: pl.DataFrame, policy: str, name: str, tasks: int) -> pl.DataFrame:
    """One policy's runs, with one of `METRICS` as their value. `tasks` is the number of tasks."""
    if name == "percent_of_optimum":
        return percent_of(policy_values(results, policy), policy_values(results, OPTIMUM))
    if name == "percent_of_tasks":
        runs = policy_values(results, policy, "fulfilled")
        return runs.with_columns(pl.col("value") * 100 / tasks)
    if name == "percent_wasted":
        return percent_of(*(policy_values(results, policy, each) for each in ("wasted", "spent")))
    return policy_values(results, policy, name)


def _paired(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    other = second.rename({"value": "other"})
    return first.join(other, on=["day", "repeat"], maintain_order="left")


def summarise(results: pl.DataFrame) -> pl.DataFrame:
    """One row for each policy, with its means over all the trials."""
    rows = []
    for (policy,), runs in results.group_by("policy", maintain_order=True):
        fulfilled = mean_interval(policy_values(results, policy, "fulfilled"), "value")[0]
        value, interval = mean_interval(policy_values(results, policy), "value")
        means = runs["spent"].mean(), runs["seconds"].mean()
        rows.append((policy, fulfilled, interval, None, *means, value))
    numbers = ("fulfilled", "ci95", "percent_of_optimum", "spent", "seconds", "value")
    schema = {"policy": pl.String, **dict.fromkeys(numbers, pl.Float64)}
    table = pl.DataFrame(rows, schema, orient="row")
    if best := table.filter(policy=OPTIMUM)["value"].sum():
        table = table.with_columns(percent_of_optimum=100 * pl.col("value") / best)
    if "worst_districts" in results.columns:
        worst = results.group_by("policy").agg(pl.col("worst_districts").mean())
        table = table.join(worst, on="policy", maintain_order="left")
    return table if "value" in results.columns else table.drop("value")
