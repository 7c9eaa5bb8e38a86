"""Tasks, and what became of them, as GeoJSON (RFC 7946) and as columns that read back."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.tasks.runs import Shapes
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import format_duration

_AT_ONCE = 10_000


def optional_columns(tasks: Sequence[Task]) -> dict[str, pl.Series]:
    """`geometry`, `passes` and `every` as a task file has them, each only if some task needs it."""
    columns = {}
    if any(task.geometry for task in tasks):
        columns["geometry"] = pl.Series([task.geometry for task in tasks], dtype=pl.String)
    if any(task.passes > 1 for task in tasks):
        columns["passes"] = pl.Series([task.passes for task in tasks], dtype=pl.Int64)
    if any(task.every for task in tasks):
        every = [format_duration(task.every) if task.every else None for task in tasks]
        columns["every"] = pl.Series(every, dtype=pl.String)
    return columns


def feature_collection(
    rows: Sequence[Task] | Shapes, properties: pl.DataFrame | None = None
) -> dict[str, Any]:
    """What `write_features` writes, as a dictionary."""
    collection: dict[str, Any] = json.loads("".join(_text(rows, properties)))
    return collection


def write_features(
    path: Path, rows: Sequence[Task] | Shapes, properties: pl.DataFrame | None = None
) -> None:
    """Write a feature for each task or bare shape, with its row of `properties`.

    A task also gets those of its own fields that `properties` lacks, so the file reads back.
    """
    with atomic_file(path) as stream:
        stream.writelines(part.encode() for part in _text(rows, properties))


def _text(rows: Sequence[Task] | Shapes, properties: pl.DataFrame | None) -> Iterator[str]:
    import shapely

    given = {} if properties is None else properties.to_dict()
    shapes, own = (rows, {}) if isinstance(rows, np.ndarray) else (_shapes(rows), _fields(rows))
    table = _plain(pl.DataFrame(own | given).drop("lat", "lon", "geometry", strict=False))
    yield '{"type":"FeatureCollection","features":['
    for first in range(0, len(shapes), _AT_ONCE):
        block = slice(first, first + _AT_ONCE)
        geometries = shapely.to_geojson(shapely.orient_polygons(shapes[block]))
        values = table[block].write_ndjson().split("\n")[:-1] or ["{}"] * len(geometries)
        yield ("," if first else "") + ",".join(
            f'\n{{"type":"Feature","properties":{each},"geometry":{geometry}}}'
            for each, geometry in zip(values, geometries, strict=True)
        )
    yield "\n]}\n"


def _shapes(tasks: Sequence[Task]) -> Shapes:
    import shapely

    shapes = shapely.from_wkt(np.array([task.geometry for task in tasks], object))
    points = shapely.points(np.reshape([(task.lon, task.lat) for task in tasks], (-1, 2)))
    return np.where(shapely.is_missing(shapes), np.asarray(points), shapes)


def _fields(tasks: Sequence[Task]) -> dict[str, pl.Series]:
    time = pl.Datetime("us", "UTC")
    kinds = {"id": pl.String(), "radius_m": pl.Float64(), "start": time, "end": time}
    return {
        name: pl.Series([getattr(task, name) for task in tasks], dtype=kind)
        for name, kind in (kinds | {"value": pl.Float64()}).items()
    } | optional_columns(tasks)


def _plain(table: pl.DataFrame) -> pl.DataFrame:
    """In the types that a GIS has fields for."""
    return table.with_columns(
        cs.datetime(time_zone="*").dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z"),
        cs.decimal().cast(pl.Float64),
        pl.col(pl.List(pl.String)).list.join("; "),
    )
