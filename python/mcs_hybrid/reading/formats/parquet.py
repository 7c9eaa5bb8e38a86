"""Parquet files, read a run of rows at a time."""

import io
from collections.abc import Iterator

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.reading.fields import Wanted
from mcs_hybrid.reading.formats import frames
from mcs_hybrid.reading.formats.converted import stored_layout
from mcs_hybrid.reading.formats.footer import int96_columns
from mcs_hybrid.reading.formats.gis.features import Features, read_features
from mcs_hybrid.reading.formats.gis.geoparquet import GeoColumn, geo_column
from mcs_hybrid.reading.layout import LINE, Layout, Piece
from mcs_hybrid.reading.sources import File
from mcs_hybrid.wording import excerpt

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
    data = file.read()
    metadata = pl.read_parquet_metadata(io.BytesIO(data))
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    footer = data[start:]
    # Arrow's copy of the schema adds only what polars may fail on: zones such as +05:30, and
    # extension types. Parquet's own says which times are instants.
    rows = pl.scan_parquet(data[:start] + footer.replace(b"\x0cARROW:schema", b"\x0cARROW:unread"))
    columns = frames.leaves(rows)
    for label in int96_columns(footer) & columns.keys():
        columns[label] = columns[label].dt.replace_time_zone("UTC")
    size = rows.select(pl.len()).collect().item()
    runs = [(at, rows.slice(at, frames.ROWS)) for at in range(0, size or 1, frames.ROWS)]
    if "geo" in metadata:
        geo = geo_column(metadata["geo"], file.name)
        features = (_features(run, at, columns, geo) for at, run in runs)
        yield from read_features(features, file.name, wanted, "GeoParquet")
        return
    stored = stored_layout(metadata, file.name)
    # The stored format's columns are fixed, whatever --columns says of other files.
    wanted = Wanted(wanted.fields, None) if stored else wanted
    labels = frames.choose(rows, columns, file.name, wanted)
    layout = stored(labels) if stored else Layout(format="Parquet", columns=labels)
    for at, run in runs:
        chosen = run.select(**{field: columns[label] for field, label in labels.items()})
        yield Piece(layout, chosen.collect().with_row_index(LINE, at + 1))


def _features(run: pl.LazyFrame, at: int, columns: dict[str, pl.Expr], geo: GeoColumn) -> Features:
    cells = run.select(pl.nth(run.collect_schema().names().index(geo.name))).collect().to_series()
    return Features(
        [label for label in columns if geo.name not in (label, label.rpartition(".")[0])],
        lambda label: run.select(columns[label]).collect().to_series(),
        geo.geometries(cells),
        range(at + 1, at + 1 + len(cells)),
    )
