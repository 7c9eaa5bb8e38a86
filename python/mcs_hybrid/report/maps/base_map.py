"""The streets and districts of a map, in the form that `Viewer.setBackground` reads."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from mcs_hybrid.arrays import Ints, Shapes
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.maps.encoding import MAX_SHAPES, encode_shapes

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts
    from mcs_hybrid.streets.street_map import StreetMap

_TOLERANCE_DEGREES = 1.5 / METRES_PER_DEGREE
"""Vertices are left out where that moves a line by less than this."""


def encode_base_map(
    box: Box, streets: "StreetMap | None", districts: "Districts | None"
) -> dict[str, Any]:
    """The streets and the districts that reach into `box`. Each is None if there are none."""
    return {
        "streets": None if streets is None else _encode_streets(box, streets),
        "districts": None if districts is None else _encode_districts(box, districts),
    }


def _encode_streets(box: Box, streets: "StreetMap") -> dict[str, Any]:
    """One shape for each name, so that a name is stored once. Past the limit, the longest stay."""
    inside = _overlapping(box, streets.shapes)
    drawn = inside[np.argsort(-streets.network.length_m[inside], kind="stable")[:MAX_SHAPES]]
    names, name = np.unique([streets.names[index] or "" for index in drawn], return_inverse=True)
    order = np.argsort(name, kind="stable")
    shapes: Shapes = np.empty(0, object)
    if len(drawn):
        lines = shapely.multilinestrings(streets.shapes[drawn[order]], indices=name[order])
        shapes = shapely.simplify(
            np.asarray(shapely.line_merge(lines)), _TOLERANCE_DEGREES, preserve_topology=False
        )
    return {
        "names": names.tolist(),
        "shapes": encode_shapes(box, shapes),
        "leftOut": len(inside) - len(drawn),
    }


def _encode_districts(box: Box, districts: "Districts") -> dict[str, Any]:
    """Each district's name, its outline, and the point in the box where its name is written."""
    area = shapely.box(box.west, box.south, box.east, box.north)
    visible = shapely.intersection(districts.shapes, area)
    drawn = np.flatnonzero(shapely.area(visible) > 0)
    outlines = shapely.simplify(districts.shapes[drawn], 3 * _TOLERANCE_DEGREES)
    return {
        "names": [districts.names[index] for index in drawn],
        "shapes": encode_shapes(box, outlines),
        "centres": encode_shapes(box, shapely.point_on_surface(visible[drawn])),
    }


def _overlapping(box: Box, shapes: Shapes) -> Ints:
    """The indices of the shapes whose bounds overlap the box."""
    west, south, east, north = shapely.bounds(shapes).T
    return np.flatnonzero(
        (west <= box.east) & (east >= box.west) & (south <= box.north) & (north >= box.south)
    )
