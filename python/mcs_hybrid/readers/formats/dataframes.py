"""Reads polars, pandas and geopandas data frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.columns_by_name import SAMPLE_ROWS, ColumnMatcher, sample_indices
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import Geometries
from mcs_hybrid.readers.layout import LINE, Chunk, Layout, frame_by_position
from mcs_hybrid.readers.values.text import text_series, typed_series

CHUNK_ROWS = 1 << 19  # The most rows in one chunk.


def is_frame(source: object) -> bool:
    """Whether the source is a polars or pandas data frame. This does not import pandas."""
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or hasattr(source, "reset_index")


def read_frame(frame: Any, name: str, matcher: ColumnMatcher) -> Iterator[Chunk]:
    """Read the required columns of a data frame."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        rows = frame.lazy()
        values = flatten_columns(rows)
        columns = choose_columns(rows, values, name, matcher)
        table = rows.select(**{field: values[label] for field, label in columns.items()}).collect()
    elif len(frame) and getattr(frame, "active_geometry_name", None) in list(frame.columns):
        yield from read_features([_from_geopandas(frame, matcher)], name, matcher, "frame")
        return
    else:
        table, columns = _from_pandas(frame, name, matcher)
    layout = Layout(format="frame", columns=columns)
    for start in range(0, len(table) or 1, CHUNK_ROWS):
        yield Chunk(layout, table.slice(start, CHUNK_ROWS).with_row_index(LINE, start + 1))


def flatten_columns(rows: pl.LazyFrame) -> dict[str, pl.Expr]:
    """An expression for each column, by name. A struct's fields are columns with dotted names."""
    columns: dict[str, pl.Expr] = {}
    for index, (label, dtype) in enumerate(rows.collect_schema().items()):
        columns.update(_flatten(label, pl.nth(index), dtype))
    return columns


def choose_columns(
    rows: pl.LazyFrame, columns: dict[str, pl.Expr], name: str, matcher: ColumnMatcher
) -> dict[str, str]:
    """Return the name of the column for each field. `columns` comes from `flatten_columns`."""
    header = list(columns)

    def sample() -> pl.DataFrame:
        size = rows.select(pl.len()).collect().item()
        return frame_by_position(_sample_columns(rows, list(columns.values()), size))

    positions = matcher.choose(header, name, sample)
    return {field: header[position] for field, position in positions.items()}


def _sample_columns(rows: pl.LazyFrame, columns: list[pl.Expr], size: int) -> list[pl.Series]:
    """Read the `sample_indices` rows as two slices, so that other row groups aren't read."""
    half = SAMPLE_ROWS // 2
    chosen = rows.select(values.alias(str(index)) for index, values in enumerate(columns))
    try:
        ends = pl.collect_all(chosen.slice(index, half) for index in (0, max(half, size - half)))
    # A type that polars can't read matters only if its column is chosen.
    except pl.exceptions.PolarsError:
        if len(columns) > 1:
            return [_sample_columns(rows, [values], size)[0] for values in columns]
        return [pl.repeat(None, min(size, SAMPLE_ROWS), dtype=pl.String, eager=True)]
    return pl.concat(ends).get_columns()


def _flatten(label: str, values: pl.Expr, dtype: Any) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Extension):
        yield from _flatten(label, values.ext.storage(), dtype.ext_storage())
    elif isinstance(dtype, pl.Struct):
        for index, child in enumerate(dtype.fields):
            yield from _flatten(f"{label}.{child.name}", values.struct[index], child.dtype)
    else:
        yield label, values


def _from_geopandas(frame: Any, matcher: ColumnMatcher) -> Features:
    columns = _pandas_columns(frame)
    series = {label: cells for label, cells in columns if cells.dtype.name != "geometry"}
    shapes = Geometries(np.array(frame.geometry, dtype=object), frame.crs)
    numbers = range(1, len(frame) + 1)
    return Features(list(series), lambda label: _to_polars(series[label], matcher), shapes, numbers)


def _from_pandas(
    frame: Any, name: str, matcher: ColumnMatcher
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Convert the chosen columns one by one, since `polars.from_pandas` needs pyarrow."""
    series = _pandas_columns(frame)
    rows = sample_indices(len(frame)).to_numpy()

    def sample() -> pl.DataFrame:
        return frame_by_position(_to_polars(values.iloc[rows], matcher) for _, values in series)

    positions = matcher.choose([label for label, _ in series], name, sample)
    chosen = {field: series[position] for field, position in positions.items()}
    table = {field: _to_polars(values, matcher) for field, (_, values) in chosen.items()}
    return pl.DataFrame(table), {field: label for field, (label, _) in chosen.items()}


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """The columns of a pandas frame, and the levels of its index that have a name or hold times."""
    series = [(str(label), values) for label, values in frame.items()]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        if label not in frame.columns and (label is not None or values.dtype.kind == "M"):
            series.append((str(label or "t"), values))
    return series


def _to_polars(values: Any, matcher: ColumnMatcher) -> pl.Series:
    if values.dtype.kind == "M" and not str(values.dtype).startswith(("date32", "date64")):
        aware = getattr(values.dt, "tz", None) is not None
        naive = values.dt.tz_convert("UTC").dt.tz_localize(None) if aware else values
        times = pl.Series(naive.to_numpy(dtype="datetime64[us]"))
        return times.dt.replace_time_zone("UTC") if aware else times
    if values.dtype.kind in "iuf" and (array := values.to_numpy()).dtype.kind in "iuf":
        return pl.Series(array)
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    to_series = typed_series if isinstance(matcher, AllColumnsMatcher) else text_series
    return to_series([None if absent else cell for cell, absent in cells])
