"""Splits and repairs arrays of shapely geometries."""

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Bools, Ints, Shapes


def simple_parts(shapes: Shapes, dimension: int | None = None) -> tuple[Shapes, Ints]:
    """The non-empty points, lines and polygons in `shapes`, and the shape that each is from.

    With `dimension`, only the lines (1) or the polygons (2) that have a length are returned.
    """
    parts, owner = shapes, np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, parent = shapely.get_parts(parts, return_index=True)
        owner = owner[parent]
    if dimension is None:
        keep = ~shapely.is_empty(parts)
    else:
        keep = (shapely.get_dimensions(parts) == dimension) & (shapely.length(parts) > 0)
    return parts[keep], owner[keep]


def repair(shapes: Shapes) -> tuple[Shapes, Bools]:
    """Return valid shapes, and which were invalid. A part with no length or area is removed."""
    is_invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    valid = shapes.copy()
    valid[is_invalid] = shapely.make_valid(
        shapes[is_invalid], method="structure", keep_collapsed=False
    )
    return valid, is_invalid


def undirected_keys(lines: Shapes) -> pl.Series:
    """A key for each line, which is the same for the line and its reverse."""
    forward, backward = shapely.to_wkb(lines), shapely.to_wkb(shapely.reverse(lines))
    return pl.Series(list(map(min, forward, backward)), dtype=pl.Binary)
