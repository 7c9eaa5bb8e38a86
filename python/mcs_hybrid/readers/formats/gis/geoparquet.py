"""Parses GeoParquet's `geo` metadata, and its geometries in WKB or in GeoArrow's nested lists."""

import json
from dataclasses import dataclass
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.formats.gis.geometries import (
    NESTING_DEPTHS,
    Geometries,
    from_geojson,
    from_wkb,
)

_GEOARROW_TYPES = {kind.lower(): kind for kind in NESTING_DEPTHS}


@dataclass(frozen=True)
class GeoColumn:
    """The column that holds each row's geometry."""

    name: str
    encoding: str
    crs: Any

    def geometries(self, cells: pl.Series) -> Geometries:
        """Decode the column's cells."""
        if self.encoding == "wkb":
            return from_wkb(cells.cast(pl.Binary), self.crs)
        kind = _GEOARROW_TYPES[self.encoding]
        if kind == "Point":
            coordinates = cells.struct.unnest().select("x", "y").cast(pl.Float64)
            return Geometries(coordinates.to_numpy(), self.crs)
        nested = (_positions(cell) for cell in cells.to_list())
        shapes = [item and {"type": kind, "coordinates": item} for item in nested]
        return from_geojson([item or None for item in shapes], self.crs)


def find_geo_column(
    metadata: dict[str, str], systems: dict[str, str], name: str
) -> GeoColumn | None:
    """Return a file's primary geometry column, if it has one.

    `systems` has the coordinate system of each column with Parquet's own type for geometries.
    """
    if "geo" in metadata:
        return _parse_geo_metadata(metadata["geo"], name)
    for column, crs in systems.items():
        kind, _, key = crs.partition(":")
        known = {"": "OGC:CRS84", "srid": f"EPSG:{key}", "projjson": metadata.get(key, key)}
        return GeoColumn(column, "wkb", None if crs == "srid:0" else known.get(kind, crs))
    return None


def _parse_geo_metadata(metadata: str, name: str) -> GeoColumn:
    try:
        info = json.loads(metadata)
        column = info["columns"][info["primary_column"]]
        encoding = column["encoding"].lower()
        crs = column.get("crs", "OGC:CRS84")  # This is the default. A null means an unknown system.
        if isinstance(crs, dict):
            is_wgs84 = crs.get("id") == {"authority": "EPSG", "code": 4326}
            crs = "EPSG:4326" if is_wgs84 else json.dumps(crs)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{name} has damaged GeoParquet metadata. Export it again.") from None
    if encoding != "wkb" and encoding not in _GEOARROW_TYPES:
        raise InputError(f"{name} has geometries in '{excerpt(encoding)}'. Export them as WKB.")
    return GeoColumn(info["primary_column"], encoding, crs)


def _positions(cell: Any) -> Any:
    if isinstance(cell, dict):
        return [cell.get("x"), cell.get("y")]
    return [_positions(item) for item in cell] if isinstance(cell, list) else cell
