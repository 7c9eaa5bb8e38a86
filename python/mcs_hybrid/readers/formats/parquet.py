"""Reads Parquet and GeoParquet files, one slice of rows at a time."""

import base64
import io
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats import dataframes
from mcs_hybrid.readers.formats.converted_parquet import parse_converted_layout
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geoparquet import GeoColumn, find_geo_column
from mcs_hybrid.readers.formats.parquet_footer import (
    check_footer,
    int96_columns,
    strip_geospatial_types,
)
from mcs_hybrid.readers.layout import LINE, Chunk, Layout
from mcs_hybrid.readers.unpacking import SourceFile

IN_MEMORY_BYTES = 8 << 20  # A larger file on disk is scanned there, and not loaded whole.
MAX_ROWS = 2**32 - 1

_FIXED_ZONE = re.compile(rb"[-+]\d\d:?\d\d\0")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # Hive's name for a null in a folder's name.
_DAMAGE_ERRORS = (
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError),
)


def read_parquet(file: SourceFile, matcher: ColumnMatcher) -> Iterator[Chunk]:
    """Read the required columns of a Parquet or GeoParquet file."""
    try:
        yield from _read_chunks(file, matcher)
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        message = f"{file.name} is damaged Parquet ({excerpt(error)}). Copy it again."
        raise InputError(message) from None


def _read_chunks(file: SourceFile, matcher: ColumnMatcher) -> Iterator[Chunk]:
    rows, metadata, footer = _scan(file)
    columns = dataframes.flatten_columns(rows)
    for label in int96_columns(footer) & columns.keys():
        if rows.select(columns[label]).collect_schema().dtypes()[0] == pl.Datetime:
            columns[label] = columns[label].dt.replace_time_zone("UTC")
    make_layout = parse_converted_layout(metadata, file.name)
    if not make_layout:
        columns |= {key: cell for key, cell in _partition_columns(file.name) if key not in columns}
    if geo := find_geo_column(metadata, strip_geospatial_types(footer)[1], file.name):
        features = (_features(part, start, columns, geo) for start, part in _slices(rows, file))
        yield from read_features(features, file.name, matcher, "GeoParquet")
        return
    # A converted file has fixed columns. --columns may be meant for other files.
    matcher = matcher.for_converted_file() if make_layout else matcher
    labels = dataframes.choose_columns(rows, columns, file.name, matcher)
    layout = make_layout(labels) if make_layout else Layout(format="Parquet", columns=labels)
    chosen = rows.select(**{field: columns[label] for field, label in labels.items()})
    for start, row_slice in _slices(chosen, file):
        yield Chunk(layout, row_slice.collect().with_row_index(LINE, start + 1))


def _scan(file: SourceFile) -> tuple[pl.LazyFrame, dict[str, str], bytes]:
    """Return a file's rows, its metadata and its footer. A large file on disk is not loaded."""
    if file.path and (path := Path(file.path).absolute()).stat().st_size > IN_MEMORY_BYTES:
        with path.open("rb") as stream:
            stream.seek(-8, io.SEEK_END)
            stream.seek(-_footer_size(stream.read()), io.SEEK_END)
            footer = stream.read()
        stripped, geospatial = strip_geospatial_types(footer)
        metadata = pl.read_parquet_metadata(io.BytesIO(b"PAR1" + stripped))
        arrow_schema = base64.b64decode(metadata.get("ARROW:schema", ""))
        if not geospatial and not _FIXED_ZONE.search(arrow_schema):
            return pl.scan_parquet(path, glob=False, hive_partitioning=False), metadata, footer
    data = file.read()
    if not data.endswith(b"PAR1"):
        raise ValueError("it is cut short")
    start = max(0, len(data) - _footer_size(data))
    # Arrow's copy of the schema may name a zone such as +05:30, at which polars panics, so it is
    # hidden. Parquet's own schema says all that is needed: which times are in UTC.
    footer = data[start:].replace(b"\x0cARROW:schema", b"\x0cARROW:unread")
    check_footer(footer)
    data = b"".join([memoryview(data)[:start], strip_geospatial_types(footer)[0]])
    return pl.scan_parquet(data), pl.read_parquet_metadata(io.BytesIO(data)), footer


def _footer_size(ending: bytes) -> int:
    return int.from_bytes(ending[-8:-4], "little") + 8


def _slices(rows: pl.LazyFrame, file: SourceFile) -> Iterator[tuple[int, pl.LazyFrame]]:
    """Yield (index of the first row, slice). polars reads only the row groups of each slice."""
    size = rows.select(pl.len()).collect().item()
    if size > MAX_ROWS:
        raise ValueError(f"it claims {size:,} rows")
    starts = range(0, size or 1, dataframes.CHUNK_ROWS)
    for start in starts:
        yield start, rows.slice(start, dataframes.CHUNK_ROWS)
        file.advance(Path(file.path).stat().st_size // len(starts) if file.path else 0)


def _partition_columns(name: str) -> Iterator[tuple[str, pl.Expr]]:
    """Yield the columns that Spark and pyarrow store as folder names, such as `bus=12`."""
    for folder in re.split(r"[/\\]", name)[-2::-1]:
        key, equals, value = map(unquote, folder.partition("="))
        if not equals:
            break
        yield key, pl.repeat(None if value == _NULL_PARTITION else value, pl.len(), dtype=pl.String)


def _features(
    rows: pl.LazyFrame, start: int, columns: dict[str, pl.Expr], geo: GeoColumn
) -> Features:
    cells = rows.select(pl.nth(rows.collect_schema().names().index(geo.name))).collect().to_series()
    return Features(
        [label for label in columns if geo.name not in (label, label.rpartition(".")[0])],
        lambda label: rows.select(columns[label]).collect().to_series(),
        geo.geometries(cells.ext.storage()),
        range(start + 1, start + 1 + len(cells)),
    )
