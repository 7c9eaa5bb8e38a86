"""Tables whose columns have types: polars, pandas and geopandas frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.readers.fields import SAMPLE_ROWS, Wanted, sampled
from mcs_hybrid.readers.formats.gis.feature_rows import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import Geometries
from mcs_hybrid.readers.layout import LINE, Layout, Piece, plain_text, side_by_side

ROWS = 1 << 19


def is_frame(source: object) -> bool:
    """Whether this is a polars or pandas frame. pandas isn't imported to find out."""
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or hasattr(source, "reset_index")


def is_blank(frame: Any) -> bool:
    """Whether a frame has neither rows nor columns, like an empty file."""
    return getattr(frame, "shape", None) == (0, 0)


def read_frame(frame: Any, name: str, wanted: Wanted) -> Iterator[Piece]:
    """The wanted columns of a frame."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        rows = frame.lazy()
        values = leaves(rows)
        columns = choose(rows, values, name, wanted)
        table = rows.select(**{field: values[label] for field, label in columns.items()}).collect()
    elif len(frame) and getattr(frame, "active_geometry_name", None) in list(frame.columns):
        yield from read_features([_from_geopandas(frame)], name, wanted, "frame")
        return
    else:
        table, columns = _from_pandas(frame, name, wanted)
    layout = Layout(format="frame", columns=columns)
    for start in range(0, len(table) or 1, ROWS):
        yield Piece(layout, table.slice(start, ROWS).with_row_index(LINE, start + 1))


def leaves(rows: pl.LazyFrame) -> dict[str, pl.Expr]:
    """Each column by its name. The fields of a struct count as columns, with dotted names."""
    return dict(
        leaf
        for index, (column, dtype) in enumerate(rows.collect_schema().items())
        for leaf in _leaves(column, pl.nth(index), dtype)
    )


def choose(
    rows: pl.LazyFrame, columns: dict[str, pl.Expr], name: str, wanted: Wanted
) -> dict[str, str]:
    """Which of these `leaves` holds each field."""
    header = list(columns)

    def sample() -> pl.DataFrame:
        size = rows.select(pl.len()).collect().item()
        return side_by_side(_ends(rows, list(columns.values()), size))

    positions = wanted.choose(header, name, sample)
    return {field: header[position] for field, position in positions.items()}


def _ends(rows: pl.LazyFrame, columns: list[pl.Expr], size: int) -> list[pl.Series]:
    """The `sampled` rows, by slices, so that a file's other row groups aren't read."""
    half = SAMPLE_ROWS // 2
    chosen = rows.select(values.alias(str(at)) for at, values in enumerate(columns))
    try:
        ends = pl.collect_all(chosen.slice(at, half) for at in (0, max(half, size - half)))
    except pl.exceptions.PolarsError:  # A type that polars can't read matters only if it is chosen.
        if len(columns) > 1:
            return [_ends(rows, [values], size)[0] for values in columns]
        return [pl.repeat(None, min(size, SAMPLE_ROWS), dtype=pl.String, eager=True)]
    return pl.concat(ends).get_columns()


def _leaves(label: str, values: pl.Expr, dtype: Any) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Extension):
        yield from _leaves(label, values.ext.storage(), dtype.ext_storage())
    elif isinstance(dtype, pl.Struct):
        for index, child in enumerate(dtype.fields):
            yield from _leaves(f"{label}.{child.name}", values.struct[index], child.dtype)
    else:
        yield label, values


def _from_geopandas(frame: Any) -> Features:
    series = {label: values for label, values in _series(frame) if values.dtype.name != "geometry"}
    return Features(
        list(series),
        lambda label: _to_polars(series[label]),
        Geometries(np.array(frame.geometry, dtype=object), frame.crs),
        range(1, len(frame) + 1),
    )


def _from_pandas(frame: Any, name: str, wanted: Wanted) -> tuple[pl.DataFrame, dict[str, str]]:
    """Converted column by column, since `polars.from_pandas` needs pyarrow."""
    series = _series(frame)
    rows = sampled(len(frame)).to_numpy()
    positions = wanted.choose(
        [label for label, _ in series],
        name,
        lambda: side_by_side(_to_polars(values.iloc[rows]) for _, values in series),
    )
    return (
        pl.DataFrame({field: _to_polars(series[at][1]) for field, at in positions.items()}),
        {field: series[at][0] for field, at in positions.items()},
    )


def _series(frame: Any) -> list[tuple[str, Any]]:
    """The columns of a pandas frame, and the levels of its index that have a name or hold times."""
    series = [(str(label), values) for label, values in frame.items()]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        if label not in frame.columns and (label is not None or values.dtype.kind == "M"):
            series.append((str(label or "t"), values))
    return series


def _to_polars(values: Any) -> pl.Series:
    if values.dtype.kind == "M" and not str(values.dtype).startswith(("date32", "date64")):
        aware = getattr(values.dt, "tz", None) is not None
        naive = values.dt.tz_convert("UTC").dt.tz_localize(None) if aware else values
        times = pl.Series(naive.to_numpy(dtype="datetime64[us]"))
        return times.dt.replace_time_zone("UTC") if aware else times
    if values.dtype.kind in "iuf" and (array := values.to_numpy()).dtype.kind in "iuf":
        return pl.Series(array)
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return pl.Series(
        [None if absent else plain_text(cell) for cell, absent in cells], dtype=pl.String
    )
