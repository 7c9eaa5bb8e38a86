"""Parquet files, read a run of rows at a time."""

import base64
import io
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats import frames
from mcs_hybrid.readers.formats.converted import stored_layout
from mcs_hybrid.readers.formats.footer import check_footer, int96_columns
from mcs_hybrid.readers.formats.gis.feature_rows import Features, read_features
from mcs_hybrid.readers.formats.gis.geoparquet import GeoColumn, geo_column
from mcs_hybrid.readers.layout import LINE, Layout, Piece
from mcs_hybrid.readers.sources import File

IN_MEMORY = 8 << 20
MAX_ROWS = 2**32 - 1

_FIXED_ZONE = re.compile(rb"[-+]\d\d:?\d\d\0")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_DAMAGE = (
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError),
)


def read_parquet(file: File, wanted: Wanted) -> Iterator[Piece]:
    """The wanted columns of a Parquet or GeoParquet file."""
    try:
        yield from _pieces(file, wanted)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{file.name} is damaged Parquet ({excerpt(error)}). Copy it again."
        ) from None


def _pieces(file: File, wanted: Wanted) -> Iterator[Piece]:
    rows, metadata, footer = _scan(file)
    columns = frames.leaves(rows)
    for label in int96_columns(footer) & columns.keys():
        if rows.select(columns[label]).collect_schema().dtypes()[0] == pl.Datetime:
            columns[label] = columns[label].dt.replace_time_zone("UTC")
    stored = stored_layout(metadata, file.name)
    columns |= {} if stored else {k: v for k, v in _partition(file.name) if k not in columns}
    if "geo" in metadata:
        geo = geo_column(metadata["geo"], file.name)
        features = (_features(run, at, columns, geo) for at, run in _runs(rows, file))
        yield from read_features(features, file.name, wanted, "GeoParquet")
        return
    # The stored format's columns are fixed, whatever --columns says of other files.
    labels = frames.choose(rows, columns, file.name, wanted.stored() if stored else wanted)
    layout = stored(labels) if stored else Layout(format="Parquet", columns=labels)
    chosen = rows.select(**{field: columns[label] for field, label in labels.items()})
    for at, run in _runs(chosen, file):
        yield Piece(layout, run.collect().with_row_index(LINE, at + 1))


def _scan(file: File) -> tuple[pl.LazyFrame, dict[str, str], bytes]:
    """A file's rows, its metadata and its footer. A large one on disk stays there."""
    if file.path and (path := Path(file.path).absolute()).stat().st_size > IN_MEMORY:
        with path.open("rb") as stream:
            stream.seek(-8, io.SEEK_END)
            stream.seek(-_footer_size(stream.read()), io.SEEK_END)
            footer = stream.read()
        metadata = pl.read_parquet_metadata(io.BytesIO(b"PAR1" + footer))
        if not _FIXED_ZONE.search(base64.b64decode(metadata.get("ARROW:schema", ""))):
            return pl.scan_parquet(path, glob=False, hive_partitioning=False), metadata, footer
    data = file.read()
    if not data.endswith(b"PAR1"):
        raise ValueError("it is cut short")
    start = max(0, len(data) - _footer_size(data))
    # Arrow's copy of the schema may name a zone such as +05:30, at which polars panics.
    # Parquet's own schema says all that is needed: which times are instants.
    footer = data[start:].replace(b"\x0cARROW:schema", b"\x0cARROW:unread")
    check_footer(footer)
    data = b"".join([memoryview(data)[:start], footer])
    return pl.scan_parquet(data), pl.read_parquet_metadata(io.BytesIO(data)), footer


def _footer_size(ending: bytes) -> int:
    return int.from_bytes(ending[-8:-4], "little") + 8


def _runs(rows: pl.LazyFrame, file: File) -> Iterator[tuple[int, pl.LazyFrame]]:
    """Each run of rows, after its place. polars reads only the row groups that a run is in."""
    size = rows.select(pl.len()).collect().item()
    if size > MAX_ROWS:
        raise ValueError(f"it claims {size:,} rows")
    starts = range(0, size or 1, frames.ROWS)
    for at in starts:
        yield at, rows.slice(at, frames.ROWS)
        file.advance(Path(file.path).stat().st_size // len(starts) if file.path else 0)


def _partition(name: str) -> Iterator[tuple[str, pl.Expr]]:
    """Spark and pyarrow take a column out of the files and into folders such as `bus=12`."""
    for folder in re.split(r"[/\\]", name)[-2::-1]:
        key, equals, value = map(unquote, folder.partition("="))
        if not equals:
            break
        yield key, pl.repeat(None if value == _NO_VALUE else value, pl.len(), dtype=pl.String)


def _features(run: pl.LazyFrame, at: int, columns: dict[str, pl.Expr], geo: GeoColumn) -> Features:
    cells = run.select(pl.nth(run.collect_schema().names().index(geo.name))).collect().to_series()
    return Features(
        [label for label in columns if geo.name not in (label, label.rpartition(".")[0])],
        lambda label: run.select(columns[label]).collect().to_series(),
        geo.geometries(cells.ext.storage()),
        range(at + 1, at + 1 + len(cells)),
    )
