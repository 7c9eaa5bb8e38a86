"""Cuts shapes of any kind into spots: places of about one reading's reach."""

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.tasks.cut_areas import Patches
from mcs_hybrid.tasks.cut_lines import Stretches
from mcs_hybrid.tasks.runs import Shapes


class _Points:
    """Points, which need no cutting."""

    def __init__(self, points: Shapes, side: Floats) -> None:
        self._points = points

    def most(self) -> Floats:
        return np.ones(len(self._points))

    def spots(self) -> tuple[Ints, Floats, Floats]:
        return np.arange(len(self._points)), shapely.get_coordinates(self._points), self.most()

    def outlines(self) -> Shapes:
        return self._points


_BY_DIMENSION: tuple[type[_Points | Stretches | Patches], ...] = (_Points, Stretches, Patches)


class Cutting:
    """Valid shapes, each with its radius. A spot is about twice that long, or wide."""

    def __init__(self, shapes: Shapes, radius_m: Floats) -> None:
        parts, owner = simple_parts(shapes)
        dimension = shapely.get_dimensions(parts)
        self._count = len(shapes)
        self._kinds = [
            (owner[these], kind(parts[these], 2 * radius_m[owner[these]]))
            for each, kind in enumerate(_BY_DIMENSION)
            if (these := dimension == each).any()
        ]

    def most(self) -> Floats:
        """About how many spots each shape has. This is quick, whatever the answer."""
        counts = [np.bincount(owner, kind.most(), self._count) for owner, kind in self._kinds]
        return np.asarray(np.sum(counts, axis=0), np.float64)

    def spots(self) -> tuple[Ints, Floats, Floats]:
        """Each spot's shape, ascending; its centre (lon, lat); and its share of the shape."""
        shape, centre, size = self._unsorted()
        order = np.argsort(shape, kind="stable")
        size = np.maximum(size, np.finfo(float).tiny)
        return shape[order], centre[order], (size / np.bincount(shape, size)[shape])[order]

    def outlines(self) -> Shapes:
        """What each spot stands for: a point, a stretch of a line or a patch of an area."""
        outlines = np.concatenate([kind.outlines() for _, kind in self._kinds])
        return outlines[np.argsort(self._unsorted()[0], kind="stable")]

    def _unsorted(self) -> tuple[Ints, Floats, Floats]:
        found = [(owner, *kind.spots()) for owner, kind in self._kinds]
        return (
            np.concatenate([owner[part] for owner, part, _, _ in found]),
            np.concatenate([centre for _, _, centre, _ in found]),
            np.concatenate([size for _, _, _, size in found]),
        )


def simple_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """The points, lines and polygons that shapes are made of, and the shape that each is from."""
    parts, owner = shapes, np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, whole = shapely.get_parts(parts, return_index=True)
        owner = owner[whole]
    real = ~shapely.is_empty(parts)
    return parts[real], owner[real]
