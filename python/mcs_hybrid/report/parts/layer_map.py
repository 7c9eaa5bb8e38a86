"""A map of shapes that are coloured by kind, in layers of which one is shown at a time."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from markupsafe import Markup
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Ints
from mcs_hybrid.geo import Box
from mcs_hybrid.report.parts.page import render
from mcs_hybrid.report.parts.plane import Plane
from mcs_hybrid.report.parts.streets import Streets
from mcs_hybrid.tasks.runs import Shapes


def layer_map(
    box: Box,
    shapes: Shapes,
    legend: Mapping[str, str],
    layers: Mapping[str, Ints],
    *,
    radius_m: ArrayLike,
    labels: Sequence[str] | None = None,
    streets: Streets | None = None,
) -> Markup:
    """The map, its controls and its legend, as HTML for a page that extends `base.html`.

    Args:
        box: The area shown.
        shapes: Areas are filled, lines are stroked and points are drawn as circles.
        legend: The name of each kind, and its colour.
        layers: By name, each shape's kind as an index into `legend`, or -1 to leave it out.
        radius_m: Each point's radius, and how near a shape's middle the pointer names it.
        labels: What a shape is called under the pointer, before its kind.
        streets: What to draw behind.
    """
    plane = Plane(box)
    lon, lat = shapely.get_coordinates(shapely.centroid(shapes)).T
    radii = np.broadcast_to(np.asarray(radius_m) * plane.per_metre, len(shapes))
    data = {
        "view": plane.view(streets),
        "paths": plane.paths(shapes),
        "at": plane.points(lat, lon).tolist(),
        "radii": np.ceil(radii).astype(int).tolist(),
        "labels": None if labels is None else list(labels),
        "kinds": list(legend.items()),
        "layers": [{"name": name, "kinds": kinds.tolist()} for name, kinds in layers.items()],
    }
    return render("layers.html", data=data)
