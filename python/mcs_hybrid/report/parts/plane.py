"""The plane that every map is drawn on, and shapes as SVG paths in it."""

from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.parts.streets import Streets
from mcs_hybrid.tasks.cutting import simple_parts
from mcs_hybrid.tasks.runs import Shapes

_SIDE = 20_000
"""Units along the longer side. In a city a unit is about a metre, so whole numbers will do."""


class Plane:
    """Degrees to drawing units: x to the east and y to the south, on the same scale."""

    def __init__(self, box: Box) -> None:
        self.box = box
        squeeze = float(np.cos(np.radians((box.south + box.north) / 2)))
        self._per_lat = _SIDE / max((box.east - box.west) * squeeze, box.north - box.south)
        self._per_lon = self._per_lat * squeeze
        self.per_metre = self._per_lat / METRES_PER_DEGREE

    def points(self, lat: ArrayLike, lon: ArrayLike) -> Ints:
        """x and y, along a new last axis."""
        x = np.subtract(lon, self.box.west) * self._per_lon
        y = np.subtract(self.box.north, lat) * self._per_lat
        return np.rint(np.stack([x, y], axis=-1)).astype(np.int64)

    def paths(self, shapes: Shapes) -> list[str]:
        """Each shape's SVG path. One that ends in `z` is an area; a point's is empty."""
        parts, owner = simple_parts(shapes)
        dimension = shapely.get_dimensions(parts)
        # With holes wound the other way, areas that overlap can share a path and still be filled.
        rings, polygon = shapely.get_rings(
            shapely.orient_polygons(parts[dimension == 2]), return_index=True
        )
        lines = parts[dimension == 1]
        owner = np.concatenate([owner[dimension == 1], owner[dimension == 2][polygon]])
        degrees, stroke = shapely.get_coordinates(np.concatenate([lines, rings]), return_index=True)
        x, y = self.points(degrees[:, 1], degrees[:, 0]).T
        steps = pl.DataFrame({"shape": owner[stroke], "stroke": stroke, "x": x, "y": y})
        first, last = (pl.col("stroke").ne_missing(pl.col("stroke").shift(n)) for n in (1, -1))
        step = (
            pl.when(first)
            .then(pl.format("M{} {}", "x", "y"))
            .when(last & (pl.col("stroke") >= len(lines)))
            .then(pl.lit("z"))
            .otherwise(pl.format("l{} {}", pl.col("x").diff(), pl.col("y").diff()))
        )
        joined = steps.with_columns(d=step).group_by("shape").agg(pl.col("d").str.join(""))
        found = dict(joined.iter_rows())
        return [found.get(shape, "") for shape in range(len(shapes))]

    def view(self, streets: Streets | None) -> dict[str, Any]:
        """What `viewer.js` needs to set a map up."""
        width, height = np.maximum(self.points(self.box.south, self.box.east), 1).tolist()
        view = {"size": [width, height], "perMetre": self.per_metre, "streets": None}
        if streets:
            box = streets.box
            corner, far = self.points([box.north, box.south], [box.west, box.east])
            view["streets"] = {
                "uri": streets.uri,
                "at": [*corner.tolist(), *(far - corner).tolist()],
            }
        return view
