"""The Python side of the map viewer: its script and style, its data format, and a map of layers.

The viewer is `templates/viewer.js`, on Leaflet. A report inlines both, so it needs no network.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from markupsafe import Markup
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Ints, Shapes
from mcs_hybrid.geo import Box
from mcs_hybrid.report.parts.page import render
from mcs_hybrid.tasks.cutting import simple_parts

MAX_SHAPES = 60_000
"""The most shapes that a report's map should draw, to keep the page small and fast."""
_UNITS_PER_DEGREE = 100_000
"""Coordinates are stored as integers. One unit is about a metre."""


@dataclass(frozen=True, eq=False)
class Layer:
    """One way of colouring a map's shapes.

    Attributes:
        legend: The name and the style of each kind of shape. `viewer.js` lists a style's keys.
            To colour by a number, make each range of the number a kind.
        kinds: Each shape's kind as an index into `legend`, or -1 to hide the shape.
        title: The legend's heading, such as a quantity and its unit.
        values: What each shape's tooltip says instead of the name of its kind.
    """

    legend: Mapping[str, Mapping[str, Any]]
    kinds: Ints
    title: str = ""
    values: Sequence[str] | None = None


def layer_map(
    box: Box,
    shapes: Shapes,
    layers: Mapping[str, Layer],
    *,
    radius_m: ArrayLike = 0,
    labels: Sequence[str] | None = None,
    backdrop: str | None = None,
) -> Markup:
    """The HTML of a map that shows one of `layers` at a time.

    Args:
        box: The area shown.
        shapes: Areas are filled, lines are stroked and points are drawn as circles.
        layers: The layers by name. The first is shown when the page opens.
        radius_m: The radius of each shape's points.
        labels: Each shape's name, for its tooltip.
        backdrop: The picture behind the shapes, from `draw_backdrop`.
    """
    data = {
        "shapes": encode_shapes(box, shapes, radius_m),
        "labels": labels,
        "layers": [
            vars(layer) | {"legend": list(layer.legend.items()), "kinds": layer.kinds.tolist()}
            for layer in layers.values()
        ],
    }
    return render_map("layer_map.html", box, backdrop, data, choices=list(layers))


def render_map(
    template: str, box: Box, backdrop: str | None, data: dict[str, Any], **values: Any
) -> Markup:
    """Render a template that extends `map.html`, for use in a page that extends `base.html`."""
    data = data | {"box": bounds(box), "backdrop": backdrop, "unitsPerDegree": _UNITS_PER_DEGREE}
    script, style = map(Markup, viewer_sources())
    return render(template, data=data, box=box, viewer_script=script, viewer_style=style, **values)


@cache
def viewer_sources() -> tuple[str, str]:
    """The JavaScript and the CSS of Leaflet and of the viewer, to be inlined in a page."""
    leaflet, ours = files("xstatic.pkg.leaflet") / "data", files("mcs_hybrid.report") / "templates"
    script, style = (
        "\n".join(
            file.read_text("utf-8")
            for file in (leaflet / f"leaflet.{kind}", ours / f"viewer.{kind}")
        )
        for kind in ("js", "css")
    )
    # Leaflet's copyright notice stays. The link to its source map would be a network request.
    return re.sub(r"//# sourceMappingURL=.*", "", script), style


def bounds(box: Box) -> list[list[float]]:
    """A box in the form that Leaflet takes."""
    return [[box.south, box.west], [box.north, box.east]]


def encode_points(box: Box, lat: ArrayLike, lon: ArrayLike) -> Ints:
    """Units east and north of the box's south-west corner, along a new last axis."""
    degrees = np.stack([np.subtract(lon, box.west), np.subtract(lat, box.south)], axis=-1)
    return np.asarray(np.rint(degrees * _UNITS_PER_DEGREE), np.int64)


def encode_shapes(box: Box, shapes: Shapes, radius_m: ArrayLike = 0) -> list[list[list[float]]]:
    """Each shape as a list of parts, in the compact form that `ReportViewer.decode` reads.

    A point is [0, x, y, radius in metres]. A line is [1, x, y, dx, dy, ...], with the step to each
    further vertex. A polygon has one part for each ring, which is like a line but starts with 2.
    """
    parts, owners = simple_parts(shapes)
    dimensions = shapely.get_dimensions(parts)
    is_area = dimensions == 2
    # Holes are wound the other way, so that the viewer can fill many polygons as one path.
    polygons = shapely.orient_polygons(parts[is_area])
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    parts = np.concatenate([parts[~is_area], rings])
    owners = np.concatenate([owners[~is_area], owners[is_area][polygon]])
    dimensions = np.concatenate([dimensions[~is_area], np.full(len(rings), 2)])
    lon, lat = shapely.get_coordinates(parts).T
    points = encode_points(box, lat, lon)
    starts = np.append(0, shapely.get_num_coordinates(parts).cumsum())
    steps = np.diff(points, axis=0, prepend=0)
    steps[starts[:-1]] = points[starts[:-1]]
    numbers = steps.ravel().tolist()
    radii = np.broadcast_to(np.asarray(radius_m).round(1), len(shapes)).tolist()
    encoded: list[list[list[float]]] = [[] for _ in shapes]
    ranges = pairwise((2 * starts).tolist())
    for owner, dimension, (start, end) in zip(owners, dimensions.tolist(), ranges, strict=True):
        # A ring's last vertex repeats its first, and is left out.
        part = [dimension, *numbers[start : end - 2 * (dimension == 2)]]
        encoded[owner].append(part if dimension else [*part, radii[owner]])
    return encoded
