"""Cuts shapes of any kind into pieces that are about twice the sensing radius across."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints, Shapes
from mcs_hybrid.shapes import simple_parts
from mcs_hybrid.tasks.cut_areas import AreaCutter
from mcs_hybrid.tasks.cut_lines import LineCutter
from mcs_hybrid.tasks.pieces import NO_STREET


class _PointCutter:
    """Makes one piece of each point. It has the same methods as `LineCutter` and `AreaCutter`."""

    def __init__(self, points: Shapes, size_m: Floats) -> None:
        self._points = points

    def estimate_counts(self) -> Floats:
        return np.ones(len(self._points))

    def cut(self) -> tuple[Ints, Floats, Floats]:
        count = len(self._points)
        return np.arange(count), shapely.get_coordinates(self._points), np.ones(count)

    def outlines(self) -> Shapes:
        return self._points


_Cutter = _PointCutter | LineCutter | AreaCutter


class ShapeCutter:
    """Splits valid shapes into points, lines and polygons, and cuts each with its own cutter."""

    def __init__(
        self,
        shapes: Shapes,
        radius_m: Floats,
        line_cutter: Callable[[Shapes, Floats], LineCutter] = LineCutter,
    ) -> None:
        parts, part_shape = simple_parts(shapes)
        dimensions = shapely.get_dimensions(parts)
        self._shape_count = len(shapes)
        self._cutters: list[tuple[Ints, _Cutter]] = []
        """Pairs of the shape that each of a cutter's parts came from, and that cutter."""
        by_dimension: list[Callable[[Shapes, Floats], _Cutter]] = [
            _PointCutter,
            line_cutter,
            AreaCutter,
        ]
        for dimension, cutter in enumerate(by_dimension):
            if (selected := dimensions == dimension).any():
                shape = part_shape[selected]
                self._cutters.append((shape, cutter(parts[selected], 2 * radius_m[shape])))

    def estimate_counts(self) -> Floats:
        """Estimate how many pieces each shape has. This is fast even if there are very many."""
        counts = [
            np.bincount(shape, cutter.estimate_counts(), self._shape_count)
            for shape, cutter in self._cutters
        ]
        return np.asarray(np.sum(counts, axis=0), np.float64)

    def cut(self) -> tuple[Ints, Floats, Floats]:
        """Each piece's shape (ascending), its centre (lon, lat), and its share of that shape."""
        shape, centre, size, _ = self._cut_unsorted
        order = np.argsort(shape, kind="stable")
        size = np.maximum(size, np.finfo(float).tiny)
        return shape[order], centre[order], (size / np.bincount(shape, size)[shape])[order]

    def streets(self) -> Ints:
        """The `street` of each piece, in the order of `cut`."""
        shape, _, _, street = self._cut_unsorted
        return street[np.argsort(shape, kind="stable")]

    def outlines(self) -> Shapes:
        """The point, line or polygon that each piece represents, in the order of `cut`."""
        outlines = np.concatenate([cutter.outlines() for _, cutter in self._cutters])
        return outlines[np.argsort(self._cut_unsorted[0], kind="stable")]

    @cached_property
    def _cut_unsorted(self) -> tuple[Ints, Floats, Floats, Ints]:
        """Each piece's shape, centre, size and street, cutter by cutter."""
        results = []
        for shape, cutter in self._cutters:
            part, centre, size = cutter.cut()
            street = cutter.streets() if isinstance(cutter, LineCutter) else NO_STREET
            results.append((shape[part], centre, size, np.broadcast_to(street, len(part))))
        shapes, centres, sizes, streets = map(np.concatenate, zip(*results, strict=True))
        return shapes, centres, sizes, streets
