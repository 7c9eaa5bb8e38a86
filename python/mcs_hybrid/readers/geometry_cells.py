"""Finds a table's column of geometries by its values, and converts its cells to WKT."""

import json
from collections.abc import Sequence
from typing import Any

import polars as pl

from mcs_hybrid.readers.columns_by_name import Field
from mcs_hybrid.readers.formats.gis.geometries import WKT_DIGITS, from_geojson
from mcs_hybrid.readers.values.ewkb import convert_to_wkt
from mcs_hybrid.readers.values.text import as_text

GEOMETRY = Field("geometry", ("wkt", "geom", "the_geom", "wkt_geom", "shape"))
GEOMETRY_TYPE = "geometry_type"
"""The field with a GeoJSON geometry's `type`, where its `coordinates` are in another column."""

_LOOKS_LIKE_GEOMETRY = (
    r"(?is)^\s*((SRID=\d+;\s*)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)[ ZM]*\(.*\)"
    r"|(\\x|0x)?0(1[0-9a-f]{4}00|0[0-9a-f]{2}00)[0-9a-f]{36,}"
    r"""|\{.*["']coordinates["']\s*:.*\})\s*$"""
)
_POINT = r"""(?i)^\s*(SRID=\d+;\s*)?POINT|["']Point["']"""
_PYTHON_TO_JSON = str.maketrans("'()", '"[]')


def geometry_rank(cells: pl.Series) -> int:
    """2 for a column that has lines or areas, 1 for a column of points, and 0 for any other."""
    texts = as_text(cells).drop_nulls()
    shapes = texts.filter(texts.str.contains(_LOOKS_LIKE_GEOMETRY))
    if 2 * len(shapes) <= texts.str.contains(r"\S").sum():
        return 0
    is_wkb = shapes.str.contains(r"(?i)^\s*(\\x|0x)?0[01]")
    is_point = (shapes.str.len_bytes() <= 68).zip_with(is_wkb, shapes.str.contains(_POINT))
    return 1 if is_point.all() else 2


def find_geometry(header: Sequence[str], columns: Sequence[pl.Series]) -> dict[str, int]:
    """The position of the first column of lines or areas, or else of points. Empty if none."""
    found = [(geometry_rank(cells), {"geometry": index}) for index, cells in enumerate(columns)]
    # A GeoJSON object that is nested in a row was flattened to two columns.
    for index, heading in enumerate(header):
        type_heading = heading.removesuffix("coordinates") + "type"
        if heading.endswith("coordinates") and type_heading in header:
            kind = header.index(type_heading)
            rank = geometry_rank(join_geojson(columns[kind], columns[index]))
            found.append((rank, {"geometry": index, GEOMETRY_TYPE: kind}))
    rank, positions = max(found, key=lambda each: each[0], default=(0, {}))
    return positions if rank else {}


def join_geojson(types: pl.Series, coordinates: pl.Series) -> pl.Series:
    """Make GeoJSON geometries of their two members."""
    return '{"type":"' + as_text(types) + '","coordinates":' + as_text(coordinates) + "}"


def cells_to_wkt(cells: pl.Series) -> pl.Series:
    """Convert WKB, WKT with an SRID, and GeoJSON to WKT. Other or malformed cells are kept."""
    rows = cells.str.contains(r"^\s*\{").arg_true()
    if len(rows):
        import shapely

        shapes = from_geojson([_parse_geojson(text) for text in cells[rows]], None).shapes()
        is_read = shapely.is_geometry(shapes)
        texts = shapely.to_wkt(shapes[is_read], WKT_DIGITS).tolist()
        cells = cells.clone().scatter(rows.filter(is_read), pl.Series(texts, dtype=pl.String))
    return convert_to_wkt(cells)


def _parse_geojson(text: str) -> Any:
    """Parse a geometry or a feature. pandas writes such a cell with Python's quotes."""
    try:
        item = json.loads(text if '"' in text else text.translate(_PYTHON_TO_JSON))
    except (ValueError, RecursionError):
        return None
    return item.get("geometry", item)
