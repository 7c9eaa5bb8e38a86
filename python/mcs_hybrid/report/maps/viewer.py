"""The Python side of the map viewer: its script and style, and a map of layers.

The viewer is `templates/map_viewer.js`, on Leaflet. A report inlines both, so it needs no network.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import polars as pl
from markupsafe import Markup
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Ints, Shapes
from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.estimate import COLUMNS
from mcs_hybrid.report.maps.base_map import encode_base_map
from mcs_hybrid.report.maps.encoding import UNITS_PER_DEGREE, bounds, encode_shapes
from mcs_hybrid.report.parts.page import render

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts
    from mcs_hybrid.streets.street_map import StreetMap


@dataclass(frozen=True, eq=False)
class Layer:
    """One way of colouring a map's shapes.

    Attributes:
        legend: The name and the style of each kind of shape. `map_viewer.js` lists a style's keys.
            To colour by a number, make each range of the number a kind.
        kinds: Each shape's kind as an index into `legend`, or -1 to hide the shape.
        title: The legend's heading, such as a quantity and its unit.
        values: What each shape's tooltip says instead of the name of its kind.
    """

    legend: Mapping[str, Mapping[str, Any]]
    kinds: Ints
    title: str = ""
    values: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class EstimateLayer:
    """Colours a map's shapes by their estimates of a measure. `estimate_scale.js` has the scale.

    Attributes:
        estimates: A row for each shape, with the columns that `estimates` gives. A shape whose
            estimate is null is grey, and shapes after the last row are hidden.
    """

    name: str
    unit: str | None
    estimates: pl.DataFrame


def layer_map(
    box: Box,
    shapes: Shapes,
    layers: Mapping[str, Layer | EstimateLayer],
    *,
    radius_m: ArrayLike = 0,
    labels: Sequence[str] | None = None,
    backdrop: str | None = None,
    extent: Box | None = None,
    streets: "StreetMap | None" = None,
    districts: "Districts | None" = None,
) -> Markup:
    """The HTML of a map that shows one of `layers` at a time.

    Args:
        box: The area shown.
        shapes: Areas are filled, lines are stroked and points are drawn as circles.
        layers: The layers by name. The first is shown when the page opens.
        radius_m: The radius of each shape's points.
        labels: Each shape's name, for its tooltip.
        backdrop: The picture behind the shapes, from `draw_backdrop`, for a map without streets.
        extent: A larger area than `box`, to which the reader can zoom out.
        streets: Drawn as thin lines behind the shapes, with their names as tooltips.
        districts: Drawn as outlines with their names.
    """
    data = {
        "shapes": encode_shapes(box, shapes, radius_m),
        "labels": labels,
        "extent": extent and bounds(extent),
        "layers": [_encode_layer(layer) for layer in layers.values()],
    }
    data |= encode_base_map(box, streets, districts)
    return render_map("layer_map.html", box, backdrop, data, choices=list(layers))


def _encode_layer(layer: Layer | EstimateLayer) -> dict[str, Any]:
    if isinstance(layer, EstimateLayer):
        return vars(layer) | {"estimates": encode_estimates(layer.estimates)}
    return vars(layer) | {"legend": list(layer.legend.items()), "kinds": layer.kinds.tolist()}


def encode_estimates(estimates: pl.DataFrame) -> list[tuple[Any, ...] | None]:
    """Each row as the list that `EstimateScale` takes, or None if it has no estimate."""
    rounded = estimates.select(COLUMNS).with_columns(pl.col(pl.Float64).round_sig_figs(5))
    return [None if row[0] is None else row for row in rounded.iter_rows()]


def render_map(
    template: str, box: Box, backdrop: str | None, data: dict[str, Any], **values: Any
) -> Markup:
    """Render a template that extends `map.html`, for use in a page that extends `base.html`.

    `data` may include the streets and districts from `encode_base_map`.
    """
    data = data | {"box": bounds(box), "backdrop": backdrop, "unitsPerDegree": UNITS_PER_DEGREE}
    script, style = map(Markup, viewer_sources())
    return render(template, data=data, box=box, viewer_script=script, viewer_style=style, **values)


@cache
def viewer_sources() -> tuple[str, str]:
    """The JavaScript and the CSS of Leaflet and of the viewer, to be inlined in a page."""
    leaflet, ours = files("xstatic.pkg.leaflet") / "data", files("mcs_hybrid.report") / "templates"
    scripts = leaflet / "leaflet.js", ours / "map_viewer.js", ours / "estimate_scale.js"
    styles = leaflet / "leaflet.css", ours / "map_viewer.css"
    script, style = (
        "\n".join(file.read_text("utf-8") for file in kind) for kind in (scripts, styles)
    )
    # Leaflet's copyright notice stays. The link to its source map would be a network request.
    return re.sub(r"//# sourceMappingURL=.*", "", script), style
