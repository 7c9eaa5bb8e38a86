"""Parses geometries in cells: WKT, and the hexadecimal WKB or WKT with an SRID of databases."""

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Shapes
from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats.gis.geometries import WKT_DIGITS, to_wgs84

# Matches WKT with an SRID prefix, or WKB in hexadecimal.
EWKB_OR_EWKT = r"(?i)^\s*(SRID=\d{1,9};|(\\x|0x)?0[01]([0-9a-f]{2}){20,}\s*$)"

# Matches the start of a collection in WKT, or in WKB with either byte order and any dimensions.
_COLLECTION = (
    "(?i)COLLECTION|01(0[4-7]00|e[c-f]03|d[4-7]07|b[c-f]0b)00.0"
    "|00.000(000[4-7]|03e[c-f]|07d[4-7]|0bb[c-f])"
)
_MAX_COLLECTIONS = 1000  # In one cell.
_MAX_WKT_COLLECTIONS = 100
"""The limit on geometry collections in one shape. GEOS parses them recursively, and could crash."""


def convert_to_wkt(cells: pl.Series) -> pl.Series:
    """Convert the cells in these formats to WKT in WGS 84. Other or malformed cells are kept."""
    rows = cells.str.contains(EWKB_OR_EWKT).arg_true()
    # GEOS parses collections recursively, so very deep nesting would crash it.
    rows = rows.filter(cells[rows].str.count_matches(_COLLECTION) <= _MAX_COLLECTIONS)
    if rows.is_empty():
        return cells
    import shapely

    text = cells[rows].str.strip_chars()
    srid_and_wkt = text.str.extract_groups(r"(?is)^SRID=(\d+);(.*)").struct.unnest()
    hex_wkb = text.str.replace(r"(?i)^(\\x|0x)", "").set(srid_and_wkt["2"].is_not_null(), None)
    with np.errstate(all="ignore"):
        try:
            shapes = shapely.from_wkb(hex_wkb.to_numpy(), on_invalid="ignore")
            wkt_shapes = shapely.from_wkt(srid_and_wkt["2"].to_numpy(), on_invalid="ignore")
        except NotImplementedError:  # shapely does not support curves.
            return cells
    wkt_srids = srid_and_wkt["1"].cast(pl.Int64).fill_null(0).to_numpy()
    srids = np.maximum(shapely.get_srid(shapes), wkt_srids)
    shapes = shapely.force_2d(np.where(shapely.is_missing(shapes), wkt_shapes, shapes))
    for srid in np.unique(srids[srids > 0]):
        has_srid = srids == srid
        x, y = shapely.get_coordinates(shapes[has_srid]).T
        try:
            coordinates = np.column_stack(to_wgs84(x, y, f"EPSG:{srid}", ""))
            shapes[has_srid] = shapely.set_coordinates(shapes[has_srid], coordinates)
        except (InputError, shapely.errors.ShapelyError):
            shapes[has_srid] = None
    wkt = pl.Series(shapely.to_wkt(shapes, WKT_DIGITS).tolist(), dtype=pl.String)
    return cells.clone().scatter(rows, wkt.zip_with(wkt.is_not_null(), text))


def parse_wkt(cells: pl.Series) -> Shapes:
    """Parse upper-case WKT to 2D shapes. Invalid text and curved shapes give None."""
    import shapely

    is_too_deep = cells.str.count_matches("COLLECTION") > _MAX_WKT_COLLECTIONS
    unsupported = cells.str.contains("CURVE|CIRCULAR|SURFACE|\0") | is_too_deep
    texts = cells.str.replace_all("LINEARRING", "LINESTRING").to_numpy()
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(np.where(unsupported, np.array(None), texts), on_invalid="ignore")
        return np.asarray(shapely.force_2d(shapes))
