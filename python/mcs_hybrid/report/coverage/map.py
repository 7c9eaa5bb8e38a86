"""The map of `coverage`: streets or cells, coloured by an estimate or by a count."""

from dataclasses import replace

import numpy as np
import polars as pl
import shapely
from markupsafe import Markup

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.geo import Box
from mcs_hybrid.report.coverage.measure_text import estimates_of
from mcs_hybrid.report.maps.backdrop import traces_backdrop
from mcs_hybrid.report.maps.encoding import MAX_SHAPES
from mcs_hybrid.report.maps.viewer import EstimateLayer, Layer, layer_map

_NEVER_COLOUR = "#D55E00"
_COLOURS = ("#A6D4F2", "#56A5E0", "#1768BE", "#08275E")
"""The colours of four ranges of a number, the lowest first."""
_OUTLIER_SHARE = 0.01
"""The share of the cells' visits that may lie beyond each edge of the map's first view."""
_MARGIN = 0.03
"""The space around the shapes, as a share of their extent."""
_DISTRICT_PERCENTS = (25, 50, 75)
"""The limits between the colours of districts."""


def coverage_map(coverage: Coverage) -> tuple[Markup, int]:
    """The map as HTML, and how many streets or cells it leaves out to stay small."""
    table, shapes = coverage._places, coverage._shapes
    has_streets, vehicles = coverage.streets is not None, table["vehicles"].to_numpy()
    bounds = shapely.bounds(shapes)
    # Shapes that were driven come first, and then those that are nearest to the driving.
    centre = np.average(bounds[:, :2], axis=0, weights=vehicles if vehicles.any() else None)
    shown = np.sort(np.lexsort([np.hypot(*(bounds[:, :2] - centre).T), -vehicles])[:MAX_SHAPES])
    table, shapes = table[shown], shapes[shown]
    estimates = {each: estimates_of(coverage, each)[shown] for each in coverage._measures}
    passes = np.sum([rows["passes"] for rows in estimates.values()], axis=0)
    weights = passes if passes.any() else vehicles[shown]
    box = _map_box(coverage, bounds[shown], None if has_streets else weights)
    extent = _map_box(coverage, bounds[shown], None)
    counts = ["passes", "vehicles", "days"] if has_streets else ["vehicles", "days"]
    layers = {name.title(): _count_layer(table[name], has_streets) for name in counts}
    if has_streets:
        legend = {
            "driven": {"color": "#C4C4C4", "width": 1},
            "never driven": {"color": _NEVER_COLOUR, "width": 2.5},
        }
        layers["Never driven"] = Layer(legend, (table["passes"] == 0).cast(pl.Int64).to_numpy())
    names = coverage._labels
    labels = [names[row] for row in shown] if names else ["cell"] * len(shown)
    if (districts := coverage._districts) and coverage.districts is not None:
        hidden = np.full(len(districts), -1)
        layers = {
            name: replace(layer, kinds=np.append(layer.kinds, hidden))
            for name, layer in layers.items()
        }
        layers["Districts"] = _district_layer(coverage.districts[: len(districts)], len(shapes))
        shapes, labels = np.append(shapes, districts.shapes), labels + districts.names
    # Cells with no estimate are grey, and a grey backdrop would be mistaken for them.
    fixes = None if estimates else coverage._backdrop_fixes
    backdrop = None if fixes is None else traces_backdrop(fixes, box)
    measured = {
        f"Estimate of {measure.name}": EstimateLayer(measure.name, measure.unit, rows)
        for measure, rows in estimates.items()
    }
    html = layer_map(
        box,
        shapes,
        measured | layers,
        labels=labels,
        backdrop=backdrop,
        extent=None if extent == box else extent,
        districts=districts,
    )
    return html, len(coverage._shapes) - len(shown)


def _count_layer(counts: pl.Series, has_streets: bool) -> Layer:
    """Colour the shapes by a count, in up to four ranges."""
    values = counts.to_numpy()
    most = max(int(values.max()), 1)
    spacing = np.linspace if counts.name == "days" else np.geomspace
    steps = spacing(1, most + 1, len(_COLOURS) + 1)[:-1]
    digits = 2 if counts.name == "days" else 1
    lows = sorted({min(round(float(f"{step:.{digits}g}")), most) for step in steps})
    highs = [*(low - 1 for low in lows[1:]), most]
    legend = {"never": {"color": _NEVER_COLOUR, "width": 1.2}} if has_streets else {}
    for rank, (low, high) in enumerate(zip(lows, highs, strict=True), len(_COLOURS) - len(lows)):
        style = {"width": 1.2 + 0.4 * rank} if has_streets else {"fill": 0.6}
        name = f"{low:,} to {high:,}" if low < high else f"{low:,}"
        legend[name] = {"color": _COLOURS[rank], **style}
    kinds = np.searchsorted(lows, values, "right") - (not has_streets)
    noun = counts.name
    one = {"passes": "1 pass", "vehicles": "1 vehicle", "days": "1 day"}[noun]
    texts = [one if count == 1 else f"{count:,} {noun}" for count in values.tolist()]
    return Layer(legend, kinds, noun.title(), texts)


def _district_layer(table: pl.DataFrame, shapes_before: int) -> Layer:
    """Colour the districts, which follow the other shapes, by their coverage on an average day."""
    limits = [0, *_DISTRICT_PERCENTS, 100]
    legend = {
        f"{low}% to {high}%": {"color": colour, "fill": 0.8, "outline": 1, "outlineColor": "#fff"}
        for low, high, colour in zip(limits, limits[1:], _COLOURS, strict=False)
    }
    percent = 100 * table["daily"].to_numpy()
    kinds = np.where(np.isnan(percent), -1, np.searchsorted(_DISTRICT_PERCENTS, percent, "right"))
    texts = [
        f"{daily or 0:.1%} on an average day, {covered or 0:.1%} at least once"
        for daily, covered in table.select("daily", "covered").rows()
    ]
    kinds = np.append(np.full(shapes_before, -1), kinds)
    return Layer(legend, kinds, "Covered on an average day", [""] * shapes_before + texts)


def _map_box(coverage: Coverage, bounds: Floats, weights: Ints | None) -> Box:
    """The area that the map shows. With `weights`, far shapes of little weight are outside it."""
    if coverage.settings["box"]:
        return Box(*coverage.settings["box"])
    shares = [0, 1] if weights is None else [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE]
    edges = np.quantile(bounds, shares, axis=0, weights=weights, method="inverted_cdf")
    low, high = edges[0, :2], edges[1, 2:]
    margin = _MARGIN * (high - low).max()
    return Box(*np.clip([low - margin, high + margin], [-180, -90], [180, 90]).ravel().tolist())
