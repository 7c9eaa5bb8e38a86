"""Reads the shapes of tasks from well-known text, and refuses those that can't be cut."""

from collections.abc import Callable

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.tasks.cutting import simple_parts
from mcs_hybrid.tasks.runs import Shapes

MAX_VERTICES = 5_000_000
_MOST_COLLECTIONS = 100
_DIGITS = 20
"""Enough that every float is written exactly."""


def read_shapes(
    texts: list[str], where: Callable[[int], str]
) -> tuple[Floats, Floats, list[str | None]]:
    """The latitude and longitude of a point on each shape, and its WKT unless it is that point."""

    def refuse(wrong: Bools, problem: Callable[[int], str]) -> None:
        if wrong.any():
            raise InputError(f"{where(row := int(wrong.argmax()))}: {problem(row)}.")

    cells = pl.Series(texts, dtype=pl.String).str.to_uppercase()
    cells = cells.str.replace(r"^SRID=(4326|4269|4258);\s*", "")
    refuse(
        (cells.str.count_matches(",").cum_sum() > MAX_VERTICES).to_numpy(),
        lambda _: f"the shapes so far pass the limit of {MAX_VERTICES:,} vertices. Simplify them",
    )
    shapes = _parse(cells)
    refuse((cells == "").to_numpy() | shapely.is_empty(shapes), lambda _: "its geometry is empty")
    refuse(shapely.is_missing(shapes), lambda row: _unreadable(texts[row]))

    points, owner = shapely.get_coordinates(shapes, return_index=True)
    astray = ~(np.abs(points) <= (360, 90)).all(axis=1)
    refuse(
        np.bincount(owner, astray, len(shapes)) > 0,
        lambda row: _misplaced(*points[astray & (owner == row)][0]),
    )
    points[:, 0] -= 360 * np.sign(points[:, 0]) * (np.abs(points[:, 0]) > 180)
    shapes = shapely.set_coordinates(shapes, points)
    parts, whole = simple_parts(shapes)
    west, _, east, _ = shapely.bounds(parts).T
    refuse(
        np.bincount(whole, east - west > 180, len(shapes)) > 0,
        lambda _: "its shape crosses longitude 180, or spans half the globe. Split it",
    )
    refuse(
        ~shapely.is_valid(shapes),
        lambda row: (
            f"its shape isn't valid: {shapely.is_valid_reason(shapes[row])}. "
            "Mend it in a GIS (in QGIS: Fix geometries), or remove it"
        ),
    )
    return _described(shapely.orient_polygons(shapes))


def _parse(cells: pl.Series) -> Shapes:
    """None for what isn't WKT of straight lines."""
    # GEOS parses collections by recursion, which a long enough chain of them would crash.
    odd = cells.str.contains("CURVE|CIRCULAR|SURFACE|\0") | (
        cells.str.count_matches("COLLECTION") > _MOST_COLLECTIONS
    )
    texts = cells.str.replace_all("LINEARRING", "LINESTRING").to_numpy()
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(np.where(odd, np.array(None), texts), on_invalid="ignore")
        return np.asarray(shapely.force_2d(shapes))


def _described(shapes: Shapes) -> tuple[Floats, Floats, list[str | None]]:
    middles = shapely.point_on_surface(shapes)
    lines = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
    middles[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    shaped = shapely.get_num_coordinates(shapes) > 1
    texts = shapely.to_wkt(np.where(shaped, shapes, np.array(None)), _DIGITS)
    return shapely.get_y(middles), shapely.get_x(middles), texts.tolist()


def _unreadable(text: str) -> str:
    if text.upper().startswith("SRID="):
        return f"its geometry has {excerpt(text.partition(';')[0], 20)}. Export it in EPSG:4326"
    return (
        f"geometry '{excerpt(text, 60)}' isn't a point, a line or a closed polygon in WKT, "
        "such as LINESTRING (12.48 41.89, 12.49 41.9)"
    )


def _misplaced(x: float, y: float) -> str:
    place = f"({x:.10g} {y:.10g}) isn't a place in degrees"
    if abs(x) <= 90 < abs(y) <= 180:
        return f"{place}. Its coordinates look swapped: longitude comes first"
    return f"{place}. Export the shapes in WGS 84 (EPSG:4326)"
