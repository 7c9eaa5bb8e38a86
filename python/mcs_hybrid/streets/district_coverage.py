"""The table of coverage by district that every report shares."""

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Floats, Ints, Shapes
from mcs_hybrid.geo import distance_m
from mcs_hybrid.streets.districts import Districts

OUTSIDE = "(no district)"
"""The name of the row for what lies in no district."""


def district_coverage(
    districts: Districts, district: Ints, covered: Floats, length_m: Floats, weight: Floats
) -> pl.DataFrame:
    """A row for each district: `district`, `km`, `covered` (0 to 1) and `covered_km`.

    The arrays have an entry for each item, such as a piece of a street: its index in `districts` or
    -1, the share of it that is covered, its length, and its weight. If every item has a length,
    `covered` is a share of the length. Otherwise it is a share of the weight, and `km` counts only
    the items that are lines. `covered` is null for a district with no item.
    """
    names = [*districts.names, OUTSIDE] if (district < 0).any() else districts.names
    row = np.where(district < 0, len(districts), district)
    weight = length_m if (length_m > 0).all() else weight

    def total(values: Floats) -> pl.Series:
        return pl.Series(np.bincount(row, values, len(names)), dtype=pl.Float64)

    return pl.DataFrame(
        {
            "district": pl.Series(names, dtype=pl.String),
            "km": (total(length_m) / 1000).round(3),
            "covered": (total(weight * covered) / total(weight)).fill_nan(None).round(4),
            "covered_km": (total(length_m * covered) / 1000).round(3),
        }
    )


def line_lengths_m(shapes: Shapes) -> Floats:
    """The length of each shape that is a line or several lines, and 0 for any other shape."""
    parts, shape = shapely.get_parts(shapes, return_index=True)
    is_line = shapely.get_dimensions(parts) == 1
    vertices, part = shapely.get_coordinates(parts[is_line], return_index=True)
    lon, lat = vertices.T
    metres = distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]) * (np.diff(part) == 0)
    return np.bincount(shape[is_line][part[1:]], metres, len(shapes)).astype(np.float64)
