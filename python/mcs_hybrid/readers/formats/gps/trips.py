"""Reads tables with one row per trip: a start time and a list of points, like the Porto taxis."""

import polars as pl

from mcs_hybrid.readers.layout import Batch
from mcs_hybrid.readers.time.time_formats import EARLIEST, split_times
from mcs_hybrid.readers.values.text import as_text
from mcs_hybrid.times import DAY, SECOND

SINCE_START = "_after"  # The column with the microseconds from a trip's start to each point.
# The time between the points of a trip that has no `end`, as in the Porto data set.
DEFAULT_INTERVAL = 15 * SECOND

_POINT_LIST = r"(?i)^\s*(\[\s*[\[(\]]|(SRID=4326;)?LINESTRING)"
_SAMPLE_ROWS = 100


def find_trips_field(batch: Batch) -> str | None:
    """The field that holds lists of points, or None."""
    fields = {"point", "latlon"}.intersection(batch.rows.columns)
    return next((field for field in fields if holds_trips(batch.rows[field])), None)


def holds_trips(cells: pl.Series) -> bool:
    """Whether the cells are lists of points."""
    if isinstance(cells.dtype, pl.List):
        return isinstance(cells.dtype.inner, pl.List | pl.Array)
    if cells.dtype != pl.String:
        return False
    sample = cells.head(_SAMPLE_ROWS).drop_nulls()
    return 2 * sample.str.contains(_POINT_LIST).sum() > (sample.str.strip_chars() != "").sum()


def expand_trips(rows: pl.DataFrame, field: str) -> pl.DataFrame:
    """Expand each trip into one row per point. A trip with no points gives no rows.

    If the points end in an epoch number, that becomes their `time`. Otherwise the rows get the
    column SINCE_START.
    """
    points = pl.col(field)
    is_text = rows[field].dtype == pl.String
    rows = rows.with_columns(_duration(rows).alias(SINCE_START))
    if is_text:
        rows = rows.with_columns(_split_points(points).alias(field))
    rows = rows.filter(points.list.len() > 0)
    size = points.list.len().cast(pl.Int64)
    interval = (pl.col(SINCE_START) / (size - 1).clip(1)).fill_null(DEFAULT_INTERVAL)
    rows = rows.with_columns(interval.alias(SINCE_START), _nth=pl.int_ranges(size))
    since_start = (pl.col(SINCE_START) * pl.col("_nth")).round().cast(pl.Int64)
    rows = rows.explode(field, "_nth").with_columns(since_start).drop("_nth")
    if is_text:
        rows = rows.with_columns(points.str.split(","))
    elif isinstance(rows[field].dtype, pl.Array):
        rows = rows.with_columns(points.arr.to_list())
    if _points_have_times(rows[field].head(_SAMPLE_ROWS)):
        return rows.drop(SINCE_START).with_columns(time=points.list.last())
    return rows


def _points_have_times(points: pl.Series) -> bool:
    last = as_text(points.list.last()).cast(pl.Float64, strict=False)
    return 2 * ((points.list.len() > 2) & (last >= EARLIEST // SECOND)).sum() > len(points)


def _split_points(text: pl.Expr) -> pl.Expr:
    """Split text into a list of "x,y" points. A truncated list gives one unparsable point."""
    text = text.str.strip_chars().fill_null("")
    pairs = text.str.replace_many([" ", '"', "'", "[", "(", ")"], ["", "", "", "", "", "]"])
    from_json = pairs.str.strip_chars_end("],").str.split("],")
    inner = text.str.extract(r"\(\s*(.*?)\s*\)").str.replace_all(r"\s*,\s*", ";")
    from_wkt = inner.str.replace_all(r"\s+", ",").str.split(";")
    return (
        pl.when(text.str.contains(r"(?i)^(\[\s*\]|LINESTRING\s+EMPTY)?$"))
        .then(pl.lit([], pl.List(pl.String)))
        .when(text.str.starts_with("[") & text.str.contains(r"[\])]\s*\]$"))
        .then(from_json)
        .when(text.str.contains(r"(?i)^(SRID=4326;)?LINESTRING.*\)$"))
        .then(from_wkt)
        .otherwise(pl.lit([""]))
    )


def _duration(rows: pl.DataFrame) -> pl.Expr:
    """Each trip's duration in microseconds, or null if it is unknown."""
    if not {"time", "end"} <= set(rows.columns):
        return pl.lit(None, pl.Int64)
    start, end = (split_times(rows[field]) for field in ("time", "end"))
    micros = end["micros"] - start["micros"]
    if "date" in start.columns or "date" in end.columns:  # Then only the times of day are known.
        micros %= DAY
    return pl.when(pl.lit(micros) > 0).then(pl.lit(micros))
