"""Exports tasks and their results as GeoJSON (RFC 7946) or as the columns of a task file."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from mcs_hybrid.arrays import Shapes
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import format_duration

_CHUNK_ROWS = 10_000
"""How many features are converted to text at a time."""


def optional_columns(tasks: Sequence[Task]) -> dict[str, pl.Series]:
    """The task file columns `geometry`, `passes` and `every`, each only if some task uses it."""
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
    """The GeoJSON that `write_features` writes, as a dictionary."""
    collection: dict[str, Any] = json.loads("".join(_geojson_chunks(rows, properties)))
    return collection


def write_features(
    path: Path, rows: Sequence[Task] | Shapes, properties: pl.DataFrame | None = None
) -> None:
    """Write GeoJSON with a feature for each task or shape, with its row of `properties`.

    A task's own fields are added where `properties` lacks them, so the result is a valid task file.
    """
    with atomic_file(path) as stream:
        stream.writelines(chunk.encode() for chunk in _geojson_chunks(rows, properties))


def _geojson_chunks(
    rows: Sequence[Task] | Shapes, properties: pl.DataFrame | None
) -> Iterator[str]:
    import shapely

    shapes = rows if isinstance(rows, np.ndarray) else _task_shapes(rows)
    columns = {} if isinstance(rows, np.ndarray) else _task_columns(rows)
    if properties is not None:
        columns |= properties.to_dict()
    table = _to_gis_types(pl.DataFrame(columns).drop("lat", "lon", "geometry", strict=False))
    yield '{"type":"FeatureCollection","features":['
    for first in range(0, len(shapes), _CHUNK_ROWS):
        chunk = slice(first, first + _CHUNK_ROWS)
        geometries = shapely.to_geojson(shapely.orient_polygons(shapes[chunk]))
        values = table[chunk].write_ndjson().split("\n")[:-1] or ["{}"] * len(geometries)
        yield ("," if first else "") + ",".join(
            f'\n{{"type":"Feature","properties":{row_json},"geometry":{geometry}}}'
            for row_json, geometry in zip(values, geometries, strict=True)
        )
    yield "\n]}\n"


def _task_shapes(tasks: Sequence[Task]) -> Shapes:
    import shapely

    shapes = shapely.from_wkt(np.array([task.geometry for task in tasks], object))
    points = shapely.points(np.reshape([(task.lon, task.lat) for task in tasks], (-1, 2)))
    return np.where(shapely.is_missing(shapes), np.asarray(points), shapes)


def _task_columns(tasks: Sequence[Task]) -> dict[str, pl.Series]:
    time, number = pl.Datetime("us", "UTC"), pl.Float64()
    dtypes = {"id": pl.String(), "radius_m": number, "start": time, "end": time, "value": number}
    return {
        name: pl.Series([getattr(task, name) for task in tasks], dtype=dtype)
        for name, dtype in dtypes.items()
    } | optional_columns(tasks)


def _to_gis_types(table: pl.DataFrame) -> pl.DataFrame:
    """Convert times, decimals and lists to types that a GIS can read."""
    return table.with_columns(
        cs.datetime(time_zone="*").dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z"),
        cs.decimal().cast(pl.Float64),
        pl.col(pl.List(pl.String)).list.join("; "),
    )
