"""Reads where each task is, and leaves out the rows that have no shape or repeat a street."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.messages import plural
from mcs_hybrid.readers.layers import are_edges
from mcs_hybrid.readers.table import Table
from mcs_hybrid.tasks.own_columns import read_label

log = logging.getLogger(__name__)

_SHAPE_WKT = re.compile(
    r"(?i)(SRID=\d+;\s*)?(MULTI|LINE|POLYGON|GEOMETRYCOLLECTION)\w* ?Z?M? ?(\(|E)"
)
"""Matches the start of the WKT of any shape other than a single point."""


@dataclass(frozen=True)
class Locations:
    """The position and WKT of each row that makes a task. `is_kept` says which rows those are."""

    is_kept: Bools
    lat: Floats
    lon: Floats
    geometry: list[str | None]


def read_locations(table: Table, task_fields: list[str]) -> Locations:
    """Use the `geometry` column if it holds more than a point, or if `lat` and `lon` are blank.

    Two directions of a street are the same task if they agree in `task_fields`.
    """
    texts = table.wkt("geometry")
    geometry = np.full(len(table), None)
    no_lat_lon = table.blank("lat") & table.blank("lon") & ("geometry" in table)
    uses_geometry = no_lat_lon | [bool(_SHAPE_WKT.match(text)) for text in texts]
    lat, lon = table.coordinates(skip=uses_geometry)
    is_kept = np.ones(len(table), np.bool_)
    if len(rows := np.flatnonzero(uses_geometry)):
        from mcs_hybrid.tasks.wkt import read_shapes

        lat[rows], lon[rows], geometry[rows] = read_shapes(
            [texts[row] for row in rows], lambda index: table.where(int(rows[index]))
        )
        is_kept = ~np.isnan(lat) & ~_is_second_direction(table, geometry.tolist(), task_fields)
    return Locations(is_kept, lat[is_kept], lon[is_kept], geometry[is_kept].tolist())


def _is_second_direction(table: Table, geometry: list[str | None], fields: list[str]) -> Bools:
    """Which edges of a street graph are the reverse of an earlier one.

    In any other file, such lines may be meant as two tasks, so they only get a notice.
    """
    import shapely

    from mcs_hybrid.shapes import undirected_keys

    is_second = np.zeros(len(table), np.bool_)
    rows = [row for row, text in enumerate(geometry) if text and "LINESTRING" in text[:15]]
    # A network's own streets have no properties, and a replay's export repeats its tasks.
    if len(rows) < 2 or not table.properties.width or "policy" in table:
        return is_second
    texts = [geometry[row] for row in rows]
    columns = {field: table.text(field, default="") for field in fields}
    labels = {name: read_label(table, name) for name in ("measure", "requester")}
    cells = pl.DataFrame({**columns, **labels})[rows]
    lines = cells.with_columns(line=undirected_keys(shapely.from_wkt(texts)), text=pl.Series(texts))
    is_repeat = ~pl.struct(pl.exclude("text")).is_first_distinct()
    is_second[rows] = lines.select(is_repeat & pl.struct(pl.all()).is_first_distinct()).to_series()
    if not is_second.any():
        return is_second
    count = plural(int(is_second.sum()), "street")
    if are_edges(table.properties.columns):
        log.info("%s has %s in both directions. Each is one task.", table.label, count)
        return is_second
    where = table.where(int(is_second.argmax()))
    log.info(
        "%s has %s in both directions, and each counts twice: see %s.", table.label, count, where
    )
    return np.zeros_like(is_second)
