"""Which measurements are valid, and which part of a vehicle's path each one stands for.

A *table of measurements* is a frame with the columns of `SCHEMA`, in any order of rows. Its times
are microseconds since 1970, `measure` is a `Measure`'s name, and a null value is a blank.
"""

from collections.abc import Sequence

import polars as pl

from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.times import SECOND

SCHEMA = pl.Schema(
    {"user": pl.String(), "time": pl.Int64(), "measure": pl.String(), "value": pl.Float64()}
)
VALID, BLANK, OUT_OF_RANGE, STUCK = QUALITIES = "valid", "blank", "out_of_range", "stuck"

STUCK_COUNT = 10
STUCK_TIME = 10 * 60 * SECOND
"""A sensor is stuck if it repeats one value `STUCK_COUNT` times or more, for at least this long."""
_SMALL_VALUES, _STUCK_COUNT_IF_SMALL = (0.0, 1.0, 2.0, 3.0, 4.0, 5.0), 30
"""A working sensor that reports whole numbers often repeats these, so they need a longer run."""
STUCK_CONTEXT = 60 * 60 * SECOND
"""To judge the values of a span of time, load those of this long before it and after it too."""

_SENSOR = ("user", "measure")


def no_measurements() -> pl.DataFrame:
    """A table of measurements with no rows."""
    return pl.DataFrame(schema=SCHEMA)


def judge(
    table: pl.DataFrame, measures: Sequence[Measure], *, so_far: bool = False
) -> pl.DataFrame:
    """Sort a table of measurements by sensor and time, drop repeats, and add the column `quality`.

    Of several values with the same sensor and time, the least one in range is kept, so the order in
    which they came doesn't matter. Every value of a stuck run is stuck. With `so_far`, a value is
    judged by the earlier ones alone, so the start of such a run is valid.
    """
    table = table.with_columns(pl.col("value").fill_nan(None))
    values, in_range = table["value"].to_numpy(), pl.repeat(False, len(table), eager=True)
    for measure in measures:
        in_range |= (table["measure"] == measure.name) & pl.Series(measure.in_range(values))
    table = table.with_columns(bad=~in_range).sort(
        *_SENSOR, "time", "bad", "value", nulls_last=True
    )
    time, value = pl.col("time"), pl.col("value")
    table = table.filter(_changes(*_SENSOR, "time"))
    # Blanks and values out of range don't end a run: a stuck sensor may send those too.
    good = table.with_row_index("row").filter(~pl.col("bad"))
    good = good.with_columns(
        run=(_changes(*_SENSOR, "value") | (time.diff() > STUCK_CONTEXT)).cum_sum()
    )
    enough = pl.when(value.is_in(_SMALL_VALUES)).then(_STUCK_COUNT_IF_SMALL).otherwise(STUCK_COUNT)
    count = (time.cum_count() if so_far else pl.len()).over("run")
    last = time if so_far else time.max().over("run")
    stuck = good.filter((count >= enough) & (last - time.min().over("run") >= STUCK_TIME))
    is_stuck = pl.repeat(False, len(table), eager=True).scatter(stuck["row"], True)
    quality = (
        pl.when(value.is_null())
        .then(pl.lit(BLANK))
        .when("bad")
        .then(pl.lit(OUT_OF_RANGE))
        .when(is_stuck)
        .then(pl.lit(STUCK))
        .otherwise(pl.lit(VALID))
    )
    return table.with_columns(quality=quality.cast(pl.Enum(QUALITIES))).drop("bad")


def count_qualities(judged: pl.DataFrame) -> pl.DataFrame:
    """One row for each vehicle and measure, with the count of each of `QUALITIES`."""
    counts = ((pl.col("quality") == each).sum().cast(pl.Int64).alias(each) for each in QUALITIES)
    return judged.group_by(*_SENSOR).agg(*counts).sort(*_SENSOR)


def valid_spans(judged: pl.DataFrame, reach: int) -> pl.DataFrame:
    """The valid rows, with the span of time that each stands for as `begin` and `end`.

    A span reaches halfway to the sensor's previous and next value, and at most `reach` each way.
    """
    time, is_first = pl.col("time"), _changes(*_SENSOR)
    before = pl.when(~is_first).then((time - time.shift()) // 2)
    after = pl.when(~is_first.shift(-1)).then((time.shift(-1) - time + 1) // 2)
    return (
        judged.filter(pl.col("quality") != BLANK)
        .with_columns(
            begin=time - pl.min_horizontal(before, reach),
            end=time + pl.min_horizontal(after, reach),
        )
        .filter(pl.col("quality") == VALID)
    )


def join_spans(spans: pl.DataFrame) -> pl.DataFrame:
    """Join the spans of a sensor that touch. The columns are user, measure, begin and end."""
    starts_anew = _changes(*_SENSOR) | (pl.col("begin") > pl.col("end").shift())
    runs = spans.group_by(starts_anew.cum_sum().alias("run"), maintain_order=True)
    return runs.agg(pl.col(*_SENSOR, "begin").first(), pl.col("end").last()).drop("run")


def _changes(*columns: str) -> pl.Expr:
    """Whether a row differs from the one before it in any of these columns."""
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in columns)
