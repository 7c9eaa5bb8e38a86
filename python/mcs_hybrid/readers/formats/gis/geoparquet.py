"""GeoParquet's `geo` metadata, and its geometries in WKB or in GeoArrow's nested lists."""

import json
from dataclasses import dataclass
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.formats.gis.geometries import DEPTHS, Geometries, from_mappings, from_wkb

_KINDS = {kind.lower(): kind for kind in DEPTHS}


@dataclass(frozen=True)
class GeoColumn:
    """The column that holds each row's geometry."""

    name: str
    encoding: str
    crs: Any

    def geometries(self, cells: pl.Series) -> Geometries:
        """What the column's cells hold."""
        if self.encoding == "wkb":
            return from_wkb(cells.cast(pl.Binary), self.crs)
        kind = _KINDS[self.encoding]
        if kind == "Point":
            places = cells.struct.unnest().select("x", "y").cast(pl.Float64)
            return Geometries(places.to_numpy(), self.crs)
        nested = (_positions(cell) for cell in cells.to_list())
        shapes = [each and {"type": kind, "coordinates": each} for each in nested]
        return from_mappings([each or None for each in shapes], self.crs)


def geo_column(metadata: str, name: str) -> GeoColumn:
    """The primary column that a file's `geo` metadata describes."""
    try:
        about = json.loads(metadata)
        column = about["columns"][about["primary_column"]]
        encoding = column["encoding"].lower()
        crs = column.get("crs", "OGC:CRS84")  # The default. A null means that it is unknown.
        if isinstance(crs, dict):
            is_usual = crs.get("id") == {"authority": "EPSG", "code": 4326}
            crs = "EPSG:4326" if is_usual else json.dumps(crs)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{name} has damaged GeoParquet metadata. Export it again.") from None
    if encoding != "wkb" and encoding not in _KINDS:
        raise InputError(f"{name} has geometries in '{excerpt(encoding)}'. Export them as WKB.")
    return GeoColumn(about["primary_column"], encoding, crs)


def _positions(cell: Any) -> Any:
    if isinstance(cell, dict):
        return [cell.get("x"), cell.get("y")]
    return [_positions(each) for each in cell] if isinstance(cell, list) else cell
