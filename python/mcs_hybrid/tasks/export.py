"""Exports tasks and their results as GeoJSON (RFC 7946) or as the columns of a task file."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from mcs_hybrid.arrays import Shapes
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.readers.sparse_columns import SparseColumns
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import format_duration

_CHUNK_ROWS = 10_000
"""How many features are converted to text at a time."""
_PREFIX = "task_"
_UNSAFE_HEADING = re.compile(r"(?i)[=+\-@^*]|(task|lat|lon|geometry|(start|end)[\W_]*date)$")
"""Matches a heading that a spreadsheet would run as a formula, that polars would take for a
pattern, or that would change the task if the export were read back."""
_NAME_HEADINGS = (
    *("name", "taskname", "title", "label", "(site|location|place|street|road|full)name"),
    *("nom|nome|nombre|naam", "site", "place"),
)
"""The headings of a task's name, best first, in lower case and without punctuation."""


def optional_columns(tasks: Sequence[Task]) -> dict[str, pl.Series]:
    """The task file columns that are optional, each only if some task uses it."""
    columns = {}
    if any(task.geometry for task in tasks):
        columns["geometry"] = pl.Series([task.geometry for task in tasks], dtype=pl.String)
    if any(task.passes > 1 for task in tasks):
        columns["passes"] = pl.Series([task.passes for task in tasks], dtype=pl.Int64)
    if any(task.every for task in tasks):
        every = [format_duration(task.every) if task.every else None for task in tasks]
        columns["every"] = pl.Series(every, dtype=pl.String)
    if any(task.during for task in tasks):
        columns["during"] = pl.Series([task.during for task in tasks], dtype=pl.String)
    if any(task.announced for task in tasks):
        times = [task.announced for task in tasks]
        columns["announced"] = pl.Series(times, dtype=pl.Datetime("us", "UTC"))
    return columns


def own_columns(tasks: Sequence[Task], taken: Collection[str]) -> dict[str, pl.Series]:
    """The columns `measure` and `requester`, and the tasks' other columns, if some task has them.

    A heading that is in `taken`, in any case, gets the prefix `task_`.
    """
    return _with_free_headings(_own_columns(tasks), taken)


def task_names(tasks: Sequence[Task]) -> list[str | None]:
    """Each task's name, from a column such as `name`, `title` or `label`. None if it has none."""
    rows: list[dict[str, Any]] = [json.loads(task.columns or "{}") for task in tasks]
    headings = dict.fromkeys(heading for row in rows for heading in row)
    keys = {heading: re.sub(r"[\W_]", "", heading.casefold()) for heading in headings}
    ranked = [each for name in _NAME_HEADINGS for each in keys if re.fullmatch(name, keys[each])]
    names = (next((str(row[each]) for each in ranked if each in row), None) for row in rows)
    return [name and _join_list(name) for name in names]


def _join_list(name: str) -> str:
    """Rewrite a list of names, as osmnx writes it for a merged street: ['A', 'B'] is "A; B"."""
    if not re.fullmatch(r"""\[\s*['"].*['"]\s*\]""", name):
        return name
    return "; ".join(match[2] for match in re.finditer(r"""(['"])(.*?)\1""", name))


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

    shapes = rows if isinstance(rows, np.ndarray) else task_shapes(rows)
    columns = {} if isinstance(rows, np.ndarray) else _task_columns(rows)
    if properties is not None:
        columns |= properties.to_dict()
    if not isinstance(rows, np.ndarray):
        own = _own_columns(rows).items()
        absent = {heading: cells for heading, cells in own if not _has(columns, heading, cells)}
        columns |= _with_free_headings(absent, columns)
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


def _own_columns(tasks: Sequence[Task]) -> dict[str, pl.Series]:
    labels = {name: [getattr(task, name) for task in tasks] for name in ("measure", "requester")}
    columns = {
        name: pl.Series(cells, dtype=pl.String) for name, cells in labels.items() if any(cells)
    }
    others = SparseColumns([json.loads(task.columns or "{}") for task in tasks])
    return columns | {heading: others[heading] for heading in others.headings}


def _with_free_headings(
    columns: dict[str, pl.Series], taken: Collection[str]
) -> dict[str, pl.Series]:
    reserved = {heading.casefold() for heading in taken}
    in_use = reserved | {heading.casefold() for heading in columns}
    renamed = {}
    for heading, cells in columns.items():
        free = heading
        if heading.casefold() in reserved or _UNSAFE_HEADING.match(heading):
            while free.casefold() in in_use:
                free = _PREFIX + free
            in_use.add(free.casefold())
        renamed[free] = cells.rename(free)
    return renamed


def _has(columns: dict[str, pl.Series], heading: str, cells: pl.Series) -> bool:
    """Whether `columns` already has these cells, under their heading with or without prefixes."""
    names = (_PREFIX * count + heading for count in range(3))
    same_type = (columns[n] for n in names if n in columns and columns[n].dtype == cells.dtype)
    return any(map(cells.equals, same_type))


def task_shapes(tasks: Sequence[Task]) -> Shapes:
    """Each task's geometry, or its point if it has none."""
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
