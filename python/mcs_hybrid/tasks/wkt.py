"""Parses and validates the shapes of tasks, given as well-known text (WKT)."""

import logging
from collections.abc import Callable

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Bools, Floats, Shapes
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.formats.gis.geometries import MAX_BAD_SHARE, WKT_DIGITS
from mcs_hybrid.readers.values.ewkb import parse_wkt
from mcs_hybrid.shapes import repair, simple_parts

log = logging.getLogger(__name__)

MAX_VERTICES = 5_000_000
"""The limit on the vertices of all shapes together."""


def read_shapes(
    texts: list[str], locate: Callable[[int], str]
) -> tuple[Floats, Floats, list[str | None]]:
    """Parse shapes. A few bad ones are repaired or skipped, and more raise `InputError`.

    Args:
        texts: The WKT of each shape.
        locate: Gives the file and line of an index into `texts`, for error messages.

    Returns:
        The latitude and longitude of a point on each shape, and the shape's normalised WKT. The WKT
        is None if the shape is a single point. The latitude is NaN if the shape was skipped.
    """

    def reject_rows(is_bad: Bools, problem: Callable[[int], str]) -> None:
        if is_bad.any():
            row = int(is_bad.argmax())
            raise InputError(f"{locate(row)}: {problem(row)}.")

    cells = pl.Series(texts, dtype=pl.String).str.to_uppercase()
    cells = cells.str.replace(r"^SRID=(4326|4269|4258);\s*", "")
    reject_rows(
        (cells.str.count_matches(",").cum_sum() > MAX_VERTICES).to_numpy(),
        lambda _: f"the shapes so far exceed the limit of {MAX_VERTICES:,} vertices. Simplify them",
    )
    shapes = parse_wkt(cells)
    points, point_row = shapely.get_coordinates(shapes, return_index=True)
    out_of_range = ~(np.abs(points) <= (360, 90)).all(axis=1)
    reject_rows(
        np.bincount(point_row, out_of_range, len(shapes)) > 0,
        lambda row: _out_of_range_message(*points[out_of_range & (point_row == row)][0]),
    )
    points[:, 0] -= 360 * np.sign(points[:, 0]) * (np.abs(points[:, 0]) > 180)
    shapes = shapely.set_coordinates(shapes, points)
    parts, part_row = simple_parts(shapes)
    west, _, east, _ = shapely.bounds(parts).T
    reject_rows(
        np.bincount(part_row, east - west > 180, len(shapes)) > 0,
        lambda _: "its shape crosses longitude 180, or spans half the globe. Split it",
    )
    valid, is_invalid = repair(shapes)
    is_skipped = shapely.is_missing(valid) | shapely.is_empty(valid)
    # A repair that keeps the size, as of a ring that touches itself, involves no guess.
    is_bad = is_skipped | ~np.isclose(_sizes(valid), _sizes(shapes), rtol=1e-6, atol=0)
    if is_bad.mean() > MAX_BAD_SHARE:
        reject_rows(is_bad, lambda row: _describe_problem(texts[row], shapes[row]))
    problems = {
        "repaired": is_invalid & ~is_skipped,
        "skipped for being empty, unreadable or of no size": is_skipped,
    }
    for problem, is_affected in problems.items():
        if rows := np.flatnonzero(is_affected).tolist():
            first = "the first at " if len(rows) > 1 else ""
            log.warning("%s %s: %s%s.", plural(len(rows), "shape"), problem, first, locate(rows[0]))
    valid[is_skipped] = None
    return _centres_and_wkt(shapely.orient_polygons(valid))


def _sizes(shapes: Shapes) -> Floats:
    areas = shapely.area(shapes)
    return np.asarray(np.where(shapely.get_dimensions(shapes) == 2, areas, shapely.length(shapes)))


def _centres_and_wkt(shapes: Shapes) -> tuple[Floats, Floats, list[str | None]]:
    centres = shapely.point_on_surface(shapes)
    is_line = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
    centres[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
    has_extent = shapely.get_num_coordinates(shapes) > 1
    texts = shapely.to_wkt(np.where(has_extent, shapes, np.array(None)), WKT_DIGITS)
    return shapely.get_y(centres), shapely.get_x(centres), texts.tolist()


def _describe_problem(text: str, shape: shapely.Geometry | None) -> str:
    if not text or shapely.is_empty(shape):
        return "its geometry is empty"
    if shape is not None:
        return (
            f"its shape isn't valid: {shapely.is_valid_reason(shape)}. "
            "Repair it in a GIS (in QGIS: Fix geometries), or remove it"
        )
    if text.upper().startswith("SRID="):
        return f"its geometry has {excerpt(text.partition(';')[0], 20)}. Export it in EPSG:4326"
    return (
        f"geometry '{excerpt(text, 60)}' isn't a point, a line or a closed polygon in WKT, "
        "such as LINESTRING (12.48 41.89, 12.49 41.9)"
    )


def _out_of_range_message(x: float, y: float) -> str:
    place = f"({x:.10g} {y:.10g}) isn't a place in degrees"
    if abs(x) <= 90 < abs(y) <= 180:
        return f"{place}. Its coordinates look swapped: longitude comes first"
    return f"{place}. Export the shapes in WGS 84 (EPSG:4326)"
