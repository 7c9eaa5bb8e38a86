"""The coverage of each place on the test days, as GeoJSON properties and as the report's map."""

from typing import Any

import numpy as np
import polars as pl
import shapely
from markupsafe import Markup

from mcs_hybrid.arrays import Floats, Ints, Shapes
from mcs_hybrid.equipping.places import TaskPlaces
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.maps.backdrop import traces_backdrop
from mcs_hybrid.report.maps.encoding import MAX_SHAPES
from mcs_hybrid.report.maps.viewer import Layer, layer_map
from mcs_hybrid.tasks.pieces import NO_STREET

_MAX_LAYERS = 12
"""If the day has more parts than this, the map shows only the whole day."""
_COLOURS = ("#005CC8", "#8CD0F5", "#D55E00", "#777777")
"""The colour of each category of `_categorise`."""
_LINE_WIDTHS = (5.5, 5.5, 5.5, 5.5)
"""The width of each category's lines, in pixels."""
_NETWORK_LINE_WIDTHS = (2.2, 1.6, 1.1, 0.8)
"""The widths if every street is a task, so that neighbouring streets don't merge."""
_OUTLIER_SHARE = 0.002
"""The share of the fleet's visits that may lie beyond each edge of the map, to omit long trips."""


class CoverageMap:
    """The places that count towards coverage, and their coverage in each part of the day."""

    def __init__(self, equipment: Equipment) -> None:
        test = equipment._test
        self._equipment = equipment
        self._places = test.visits.places
        weights = test.weights.reshape(-1, test.visits.day_parts)
        self._has_tasks = isinstance(self._places, TaskPlaces)
        self._place_index = np.flatnonzero(weights.any(axis=1) | self._has_tasks)
        self.shapes: Shapes = self._places.shapes()[self._place_index]
        self._weights = weights[self._place_index]
        self._is_counted = test.is_counted.reshape(weights.shape)[self._place_index]
        self._covered, self._fleet = (
            np.minimum(days / test.days_needed, 1).reshape(weights.shape)[self._place_index]
            for days in (equipment._days_covered, test.fleet_days)
        )
        minutes = np.linspace(0, 1440, test.visits.day_parts + 1).round().astype(int)
        self._edge_times = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]

    def properties(self) -> pl.DataFrame:
        """A row for each shape. The mean of `covered`, weighted by `weight`, is the coverage."""
        columns = {
            "covered": self._daily_mean(self._covered).round(6),
            "fleet": self._daily_mean(self._fleet).round(6),
            "weight": self._weights.sum(axis=1) / self._weights.shape[1],
        }
        if self._is_counted.shape[1] > 1:
            shares = np.where(self._is_counted, self._covered.round(6), np.nan).T
            names = [f"covered_{start.replace(':', '')}" for start in self._edge_times[:-1]]
            columns |= dict(zip(names, shares, strict=True))
        table = pl.DataFrame(columns, nan_to_null=True)
        table = table.with_columns(pl.col("weight").round_sig_figs(9))
        if isinstance(self._places, TaskPlaces):
            table.insert_column(0, pl.Series("id", self._places.ids))
            table = table.with_columns(radius_m=self._places.radius_m)
            if streets := self._places.streets:
                street = pl.Series(self._places.street)
                street = street.set(street < 0, None)
                table = table.with_columns(
                    radius_m=pl.when(pl.Series(self._places.street == NO_STREET)).then("radius_m"),
                    street=pl.Series(streets.ids, dtype=pl.String).gather(street),
                    name=pl.Series(streets.names, dtype=pl.String).gather(street),
                    km=(self._places.length_m / 1000).round(6),
                )
        return table

    def legend(self) -> dict[str, dict[str, Any]]:
        """The name and style of each category."""
        covered_names = ("half or more of the visits", "fewer visits")
        if not self._equipment._options.visits:
            covered_names = ("covered at least half the time", "covered less often")
        names = (*covered_names, "not covered", "not covered even by the whole fleet")
        is_network = self._has_tasks and self._equipment._options.tasks is None
        widths = _NETWORK_LINE_WIDTHS if is_network else _LINE_WIDTHS
        styles = [
            {"color": colour, "fill": 0 if is_network else 0.5, "width": width}
            for colour, width in zip(_COLOURS, widths, strict=True)
        ]
        return dict(zip(names[: 3 + self._has_tasks], styles, strict=False))

    def layers(self) -> dict[str, Ints]:
        """Each shape's category, for the whole day and for each part. -1 means not counted."""
        layers = {
            "All day": _categorise(self._daily_mean(self._covered), self._daily_mean(self._fleet))
        }
        if 1 < self._is_counted.shape[1] <= _MAX_LAYERS:
            categories = np.where(self._is_counted, _categorise(self._covered, self._fleet), -1)
            for part, layer in enumerate(categories.T):
                layers[f"{self._edge_times[part]} to {self._edge_times[part + 1]}"] = layer
        return layers

    def box(self) -> Box:
        """The area that the map shows."""
        if box := self._equipment._options.box:
            return box
        bounds, fleet_visits = shapely.bounds(self.shapes), self._fleet.sum(axis=1)
        low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
        if not self._has_tasks:
            shares = [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE]
            edges = np.quantile(bounds, shares, axis=0, weights=fleet_visits, method="inverted_cdf")
            low, high = edges[0, :2], edges[1, 2:]
        diameter = 2 * self._places.radius_m.max() / METRES_PER_DEGREE
        margin = 0.03 * (high - low).max() + diameter / np.array([np.cos(np.radians(low[1])), 1])
        corners = np.clip([low - margin, high + margin], [-180, -90], [180, 90])
        return Box(*corners.ravel().tolist())

    def html(self) -> tuple[Markup, int]:
        """The map as HTML, and how many of the least important shapes it leaves out."""
        box = self.box()
        area = shapely.box(box.west, box.south, box.east, box.north)
        shown = np.flatnonzero(shapely.intersects(shapely.envelope(self.shapes), area))
        priority = (self._weights * np.maximum(self._fleet, self._has_tasks)).sum(axis=1)
        shown = np.sort(shown[np.argsort(-priority[shown], kind="stable")[:MAX_SHAPES]])
        places, legend = self._places, self.legend()
        visits, streets, labels = self._equipment._test.visits, None, None
        if isinstance(places, TaskPlaces):
            streets, labels = (
                places.streets,
                [self._label(places, index) for index in shown.tolist()],
            )
        html = layer_map(
            box,
            self.shapes[shown],
            {name: Layer(legend, kinds[shown]) for name, kinds in self.layers().items()},
            radius_m=places.radius_m[self._place_index[shown]],
            labels=labels,
            backdrop=None if streets else traces_backdrop(visits.sample, box),
            streets=streets,
            districts=visits.districts,
        )
        return html, len(self.shapes) - len(shown)

    def _label(self, places: TaskPlaces, index: int) -> str:
        """A place's tooltip: the id of the user's task, and the name of its street."""
        street, task = int(places.street[index]), places.ids[index]
        name = places.streets.names[street] if places.streets and street >= 0 else None
        if self._equipment._options.tasks is None:
            return name or task
        return f"{task}, {name}" if name else task

    def _daily_mean(self, shares: Floats) -> Floats:
        return np.asarray(shares.sum(axis=1) / self._is_counted.sum(axis=1))


def _categorise(covered: Floats, fleet: Floats) -> Ints:
    """0: at least half covered. 1: less. 2: only by other vehicles. 3: by no vehicle."""
    return np.select([covered >= 0.5, covered > 0, fleet > 0], [0, 1, 2], 3)
