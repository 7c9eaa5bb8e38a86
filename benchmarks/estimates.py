"""How often the estimates' 95% intervals hold the truth, on the synthetic field.

Each trial has its own place and its own run of days. The baseline is the percentile bootstrap of
the passes, which ignores that the passes of one day share that day's level.
"""

import numpy as np
import polars as pl

from benchmarks import common
from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.estimate import MIN_DAYS, estimates
from mcs_hybrid.measurements.synthetic_field import SyntheticField
from mcs_hybrid.times import SECOND

DAY = 86_400 * SECOND
BOX = Box(0, 0, 1, 1)
TRIALS_PER_FIELD = 200
READINGS_PER_PASS = 3
SIZES = {
    1: (6, 10, 30, 100),
    2: (6, 30),
    3: (10, 100),
    5: (6, 30, 100),
    6: (6, 10, 30, 100),
    8: (8, 30, 100),
    10: (10, 30, 300),
    15: (15, 100),
    30: (30, 100, 300),
    100: (100, 300),
}
"""For each number of days, the numbers of passes."""


def draw_days(rng, days, passes, unevenness):
    """The day of each pass of each trial. Days get log-normal shares, and at least one pass."""
    shares = rng.lognormal(0, unevenness, (TRIALS_PER_FIELD, days))
    counts = 1 + rng.multinomial(passes - days, shares / shares.sum(axis=1, keepdims=True))
    day = np.array([np.repeat(np.arange(days), row) for row in counts])
    return day + rng.integers(0, 10_000, (TRIALS_PER_FIELD, 1))


def run_trials(seed, days, passes, unevenness):
    """A row for each trial on one field: the estimate, the baseline's interval and the truths."""
    rng, field = np.random.default_rng([seed, days, passes]), SyntheticField(BOX, seed)
    lat, lon = rng.random((2, TRIALS_PER_FIELD, 1, 1))
    day = draw_days(rng, days, passes, unevenness)[..., None]
    times = day * DAY + rng.integers(0, DAY, day.shape) + np.arange(READINGS_PER_PASS) * SECOND
    means = field.read(lat, lon, times, rng).mean(axis=2)
    trial = np.repeat(np.arange(TRIALS_PER_FIELD), passes)
    table = pl.DataFrame({"trial": trial, "day": day.ravel(), "mean": means.ravel()})
    result = estimates(table.cast({"day": pl.Date}), ["trial"])
    # The median of resampled passes depends only on their ranks, so all trials share the resamples.
    ranks = np.median(rng.integers(0, passes, (2000, passes)), axis=1)
    plain = np.quantile(means, np.quantile(ranks, [0.025, 0.975]) / (passes - 1), axis=1)
    other_times = day * DAY + rng.integers(0, DAY, (*day.shape[:2], 3000 // passes))
    return result.with_columns(
        plain_low=plain[0],
        plain_high=plain[1],
        long_run=field.median(lat, lon).ravel(),
        those_days=np.median(field.value(lat, lon, other_times), axis=(1, 2)),
    )


def main():
    parser = common.make_parser(__doc__)
    parser.add_argument("--fields", type=int, default=10, help=f"{TRIALS_PER_FIELD} trials each")
    fields = range(parser.parse_args().fields)

    def held(trials, truth, low="low", high="high"):
        return f"{trials[truth].is_between(trials[low], trials[high]).mean():.1%}"

    columns = "is about", "holds it", "on uneven days", "width", "baseline", "holds the long run"
    common.header("days", "passes", *columns)
    for days, sizes in SIZES.items():
        truth = "long_run" if days >= MIN_DAYS else "those_days"
        for passes in sizes:
            even, uneven = (
                pl.concat(run_trials(seed, days, passes, unevenness) for seed in fields)
                for unevenness in (0, 1)
            )
            width = ((even["high"] - even["low"]) / even["estimate"]).median()
            common.row(
                days,
                passes,
                truth.replace("_", " "),
                held(even, truth),
                held(uneven, truth),
                f"{width:.0%}",
                held(even, truth, "plain_low", "plain_high"),
                held(even, "long_run"),
            )


if __name__ == "__main__":
    main()
