"""Geometries as spatial databases export them: WKB in hexadecimal, or with an SRID in front."""

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats.gis.geometries import DIGITS, to_wgs84

EXTENDED = r"(?i)^\s*(SRID=\d{1,9};|(\\x|0x)?0[01]([0-9a-f]{2}){20,}\s*$)"

# In WKT; then in WKB, with either order of bytes and any dimensions.
_COLLECTION = (
    "(?i)COLLECTION|01(0[4-7]00|e[c-f]03|d[4-7]07|b[c-f]0b)00.0"
    "|00.000(000[4-7]|03e[c-f]|07d[4-7]|0bb[c-f])"
)
_MOST_COLLECTIONS = 1000


def plain_wkt(cells: pl.Series) -> pl.Series:
    """Such cells as WKT in WGS 84. Any other stays as it is, and so does one that is malformed."""
    rows = cells.str.contains(EXTENDED).arg_true()
    # GEOS parses collections by recursion, which a long enough chain of them would crash.
    rows = rows.filter(cells[rows].str.count_matches(_COLLECTION) <= _MOST_COLLECTIONS)
    if rows.is_empty():
        return cells
    import shapely

    text = cells[rows].str.strip_chars()
    written = text.str.extract_groups(r"(?is)^SRID=(\d+);(.*)").struct.unnest()
    digits = text.str.replace(r"(?i)^(\\x|0x)", "").set(written["2"].is_not_null(), None)
    with np.errstate(all="ignore"):
        try:
            shapes = shapely.from_wkb(digits.to_numpy(), on_invalid="ignore")
            drawn = shapely.from_wkt(written["2"].to_numpy(), on_invalid="ignore")
        except NotImplementedError:  # A curve.
            return cells
    stated = written["1"].cast(pl.Int64).fill_null(0).to_numpy()
    systems = np.maximum(shapely.get_srid(shapes), stated)
    shapes = shapely.force_2d(np.where(shapely.is_missing(shapes), drawn, shapes))
    for system in np.unique(systems[systems > 0]):
        own = systems == system
        x, y = shapely.get_coordinates(shapes[own]).T
        try:
            places = np.column_stack(to_wgs84(x, y, f"EPSG:{system}", ""))
            shapes[own] = shapely.set_coordinates(shapes[own], places)
        except (InputError, shapely.errors.ShapelyError):
            shapes[own] = None
    plain = pl.Series(shapely.to_wkt(shapes, DIGITS).tolist(), dtype=pl.String)
    return cells.clone().scatter(rows, plain.zip_with(plain.is_not_null(), text))
