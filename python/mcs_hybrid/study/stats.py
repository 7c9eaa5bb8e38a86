"""Means with confidence intervals that respect how the runs were made."""

import polars as pl
from scipy import special


def mean_interval(runs: pl.DataFrame, column: str) -> tuple[float, float | None]:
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


def summarise(results: pl.DataFrame) -> pl.DataFrame:
    """One row a policy: mean fulfilled tasks, its interval, % of the optimum, spent, seconds."""
    # Where the solver was cut short its proven bound stands in, so no share is overstated.
    scores = results.with_columns(fulfilled=pl.coalesce("bound", "fulfilled"))
    means = {}
    for (policy,), runs in scores.group_by("policy", maintain_order=True):
        mean, interval = mean_interval(runs, "fulfilled")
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
    if best := means.get("optimum", {}).get("fulfilled"):
        table = table.with_columns(percent_of_optimum=100 * pl.col("fulfilled") / best)
    return table
