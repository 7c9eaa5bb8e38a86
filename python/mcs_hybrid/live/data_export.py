"""Writes a campaign's data as CSV, Parquet, GeoJSON or JSON, a batch of rows at a time."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from mcs_hybrid.campaign.tables import format_for_csv
from mcs_hybrid.csv_export import escape_formulas
from mcs_hybrid.live import data, spec_store
from mcs_hybrid.tasks.export import feature_collection


class _Stream(Protocol):
    def write(self, data: bytes, /) -> Any: ...


def write_data(
    db: sqlite3.Connection,
    stream: _Stream,
    form: str,
    requester: str | None = None,
    summary: bool = False,
) -> None:
    """Write `data.data` or `data.summary`. `form` is csv, parquet, geojson or json.

    In GeoJSON, a measurement is a point, and a row of the summary has its task's shape.
    """
    batches = [data.summary(db, requester)] if summary else data.data(db, requester)
    if form == "geojson" and summary:
        tasks = [
            task for task in spec_store.load_tasks(db).rows if requester in {None, task.requester}
        ]
        stream.write(json.dumps(feature_collection(tasks, pl.concat(batches))).encode())
    elif form == "geojson":
        points = (_as_points(format_for_csv(batch)) for batch in batches)
        _write_json_list(points, stream, b'{"type":"FeatureCollection","features":[', b"]}")
    elif form == "json":
        _write_json_list(map(format_for_csv, batches), stream, b"[", b"]")
    elif form == "parquet":
        _write_parquet(batches, stream)
    else:
        for number, batch in enumerate(batches):
            text = escape_formulas(format_for_csv(batch)).write_csv(include_header=number == 0)
            stream.write(text.encode())


def _as_points(batch: pl.DataFrame) -> pl.DataFrame:
    position = pl.concat_list(pl.col("lon", "lat").round(7))
    return batch.with_columns(
        type=pl.lit("Feature"),
        properties=pl.struct(pl.exclude("lat", "lon")),
        geometry=pl.struct(type=pl.lit("Point"), coordinates=position),
    )["type", "properties", "geometry"]


def _write_json_list(
    batches: Iterable[pl.DataFrame], stream: _Stream, opening: bytes, closing: bytes
) -> None:
    pending = opening  # Nothing is written before the first batch, which may raise an error.
    for batch in batches:
        if len(batch):
            stream.write(pending + b"\n" + batch.write_ndjson()[:-1].replace("\n", ",\n").encode())
            pending = b","
    stream.write(pending.removesuffix(b",") + b"\n" + closing + b"\n")


def _write_parquet(batches: Iterable[pl.DataFrame], stream: _Stream) -> None:
    """Polars can't append to a Parquet file, so the batches are joined from temporary files."""
    with tempfile.TemporaryDirectory(prefix="mcs-hybrid-") as folder:
        files: list[Path] = []
        for number, batch in enumerate(batches):
            files.append(Path(folder, f"{number}.parquet"))
            batch.write_parquet(files[-1], compression="lz4")
        pl.scan_parquet(files, glob=False).sink_parquet(whole := Path(folder, "whole"))
        with whole.open("rb") as joined:
            shutil.copyfileobj(joined, stream)
