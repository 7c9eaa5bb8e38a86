"""Tables whose columns have types: Parquet files, and polars and pandas frames."""

import io
from collections.abc import Iterator
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.reading.fields import Wanted
from mcs_hybrid.reading.formats.converted import stored_layout
from mcs_hybrid.reading.layout import LINE, Layout, Piece
from mcs_hybrid.reading.sources import File
from mcs_hybrid.wording import excerpt

ROWS = 1 << 19


def is_frame(source: object) -> bool:
    """Whether this is a polars or pandas frame. pandas isn't imported to find out."""
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or hasattr(source, "reset_index")


def is_blank(frame: Any) -> bool:
    """Whether a frame has neither rows nor columns, like an empty file."""
    return getattr(frame, "shape", None) == (0, 0)


def read_frame(frame: Any, name: str, wanted: Wanted) -> Iterator[Piece]:
    """The wanted columns of a polars or pandas frame."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        rows, columns = _select(frame.lazy(), name, wanted)
        table = rows.collect()
    else:
        table, columns = _from_pandas(frame, name, wanted)
    layout = Layout(format="frame", columns=columns)
    for start in range(0, len(table) or 1, ROWS):
        yield Piece(layout, table.slice(start, ROWS).with_row_index(LINE, start + 1))


def read_parquet(file: File, wanted: Wanted) -> Iterator[Piece]:
    """The wanted columns of a Parquet file."""
    data = file.read()
    try:
        stored = stored_layout(pl.read_parquet_metadata(io.BytesIO(data)), file.name)
        # The stored format's columns are fixed, whatever --columns says of other files.
        wanted = wanted.stored() if stored else wanted
        rows, columns = _select(pl.scan_parquet(data), file.name, wanted)
        layout = stored(columns) if stored else Layout(format="Parquet", columns=columns)
        for start in range(0, rows.select(pl.len()).collect().item() or 1, ROWS):
            yield Piece(layout, rows.slice(start, ROWS).collect().with_row_index(LINE, start + 1))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{file.name} is damaged Parquet ({excerpt(error)}). Copy it again."
        ) from None


def _select(rows: pl.LazyFrame, name: str, wanted: Wanted) -> tuple[pl.LazyFrame, dict[str, str]]:
    leaves = [
        leaf
        for index, (column, dtype) in enumerate(rows.collect_schema().items())
        for leaf in _leaves(column, pl.nth(index), dtype)
    ]
    _, positions = wanted.find_header([[label for label, _ in leaves]], name)
    chosen = {field: leaves[position] for field, position in positions.items()}
    return (
        rows.select(values.alias(field) for field, (_, values) in chosen.items()),
        {field: label for field, (label, _) in chosen.items()},
    )


def _leaves(label: str, values: pl.Expr, dtype: Any) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Struct):
        for index, child in enumerate(dtype.fields):
            yield from _leaves(f"{label}.{child.name}", values.struct[index], child.dtype)
    else:
        yield label, values


def _from_pandas(frame: Any, name: str, wanted: Wanted) -> tuple[pl.DataFrame, dict[str, str]]:
    """Converted column by column, since `polars.from_pandas` needs pyarrow."""
    series = [(str(label), values) for label, values in frame.items()]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        if label not in frame.columns and (label is not None or values.dtype.kind == "M"):
            series.append((str(label or "t"), values))
    _, positions = wanted.find_header([[label for label, _ in series]], name)
    return (
        pl.DataFrame({field: _to_polars(series[at][1]) for field, at in positions.items()}),
        {field: series[at][0] for field, at in positions.items()},
    )


def _to_polars(values: Any) -> pl.Series:
    if values.dtype.kind == "M":
        aware = getattr(values.dt, "tz", None) is not None
        naive = values.dt.tz_convert("UTC").dt.tz_localize(None) if aware else values
        times = pl.Series(naive.to_numpy(dtype="datetime64[us]"))
        return times.dt.replace_time_zone("UTC") if aware else times
    if values.dtype.kind in "iuf" and (array := values.to_numpy()).dtype.kind in "iuf":
        return pl.Series(array)
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)
