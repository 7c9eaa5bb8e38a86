"""Tables with a row for each trip: a start time and a list of points, as the Porto taxis have."""

import polars as pl

from mcs_hybrid.readers.layout import Batch, as_text
from mcs_hybrid.readers.values.stamps import DAY, EARLIEST, SECOND, split

AFTER = "_after"  # Microseconds from a trip's start to each of its points.
STEP = 15 * SECOND  # The Porto set's, for trips that have no `end`.

_LIST = r"(?i)^\s*(\[\s*[\[(\]]|(SRID=4326;)?LINESTRING)"
_SAMPLE = 100


def trips_field(batch: Batch) -> str | None:
    """The field that holds lists of points, if one does."""
    fields = {"point", "latlon"}.intersection(batch.rows.columns)
    return next((field for field in fields if holds_trips(batch.rows[field])), None)


def holds_trips(cells: pl.Series) -> bool:
    """Whether these are lists of points."""
    if isinstance(cells.dtype, pl.List):
        return isinstance(cells.dtype.inner, pl.List | pl.Array)
    return cells.dtype == pl.String and _mostly_lists(cells.head(_SAMPLE).drop_nulls())


def unfold(rows: pl.DataFrame, field: str) -> pl.DataFrame:
    """A row for each point. A trip with no points gives none.

    Points that end in an epoch number get it as their `time`. Others get the column AFTER.
    """
    points, is_text = pl.col(field), rows[field].dtype == pl.String
    rows = rows.with_columns(_duration(rows).alias(AFTER))
    if is_text:
        rows = rows.with_columns(_points(points).alias(field))
    rows = rows.filter(points.list.len() > 0)
    size = points.list.len().cast(pl.Int64)
    step = (pl.col(AFTER) / (size - 1).clip(1)).fill_null(STEP)
    rows = rows.with_columns(step.alias(AFTER), _nth=pl.int_ranges(size)).explode(field, "_nth")
    rows = rows.with_columns((pl.col(AFTER) * pl.col("_nth")).round().cast(pl.Int64)).drop("_nth")
    if is_text:
        rows = rows.with_columns(points.str.split(","))
    elif isinstance(rows[field].dtype, pl.Array):
        rows = rows.with_columns(points.arr.to_list())
    if _are_timed(rows[field].head(_SAMPLE)):
        return rows.drop(AFTER).with_columns(time=points.list.last())
    return rows


def _are_timed(points: pl.Series) -> bool:
    last = as_text(points.list.last()).cast(pl.Float64, strict=False)
    return 2 * ((points.list.len() > 2) & (last >= EARLIEST // SECOND)).sum() > len(points)


def _mostly_lists(cells: pl.Series) -> bool:
    return 2 * cells.str.contains(_LIST).sum() > (cells.str.strip_chars() != "").sum()


def _points(text: pl.Expr) -> pl.Expr:
    """Each point as "x,y". A list that is cut short gives one point that can't be read."""
    text = text.str.strip_chars().fill_null("")
    pairs = text.str.replace_many([" ", '"', "'", "[", "(", ")"], ["", "", "", "", "", "]"])
    listed = pairs.str.strip_chars_end("],").str.split("],")
    inner = text.str.extract(r"\(\s*(.*?)\s*\)").str.replace_all(r"\s*,\s*", ";")
    drawn = inner.str.replace_all(r"\s+", ",").str.split(";")
    return (
        pl.when(text.str.contains(r"(?i)^(\[\s*\]|LINESTRING\s+EMPTY)?$"))
        .then(pl.lit([], pl.List(pl.String)))
        .when(text.str.starts_with("[") & text.str.contains(r"[\])]\s*\]$"))
        .then(listed)
        .when(text.str.contains(r"(?i)^(SRID=4326;)?LINESTRING.*\)$"))
        .then(drawn)
        .otherwise(pl.lit([""]))
    )


def _duration(rows: pl.DataFrame) -> pl.Expr:
    if not {"time", "end"} <= set(rows.columns):
        return pl.lit(None, pl.Int64)
    start, end = (split(rows[field]) for field in ("time", "end"))
    micros = end["micros"] - start["micros"]
    if "date" in start.columns or "date" in end.columns:  # Then only the times of day are known.
        micros %= DAY
    return pl.when(pl.lit(micros) > 0).then(pl.lit(micros))
