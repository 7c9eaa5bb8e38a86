"""Where the chosen vehicles went on the test days: as a table for a GIS, and as a map."""

import numpy as np
import polars as pl
import shapely
from markupsafe import Markup

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.equipping.units import TaskGround
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.parts.layer_map import layer_map
from mcs_hybrid.report.parts.streets import streets_of
from mcs_hybrid.tasks.runs import Shapes

MOST_SHAPES = 60_000
_MOST_LAYERS = 12
_COLOURS = ("#005CC8", "#8CD0F5", "#D55E00", "#777777")
_LEFT_OUT = 0.002
"""The share of the fleet's visits that may lie beyond each edge of the map, as far trips do."""


class CoverageMap:
    """The pieces of ground that count, and their coverage in each part of the day."""

    def __init__(self, equipment: Equipment) -> None:
        test = equipment._test
        self._equipment, self._ground = equipment, test.survey.ground
        weights = test.weights.reshape(-1, test.survey.parts)
        self._is_asked = isinstance(self._ground, TaskGround)
        self._pieces = np.flatnonzero(weights.any(axis=1) | self._is_asked)
        self.shapes: Shapes = self._ground.shapes()[self._pieces]
        self._weights = weights[self._pieces]
        self._counts = (self._weights > 0) | self._is_asked
        self._covered, self._fleet = (
            np.minimum(days / test.need, 1).reshape(weights.shape)[self._pieces]
            for days in (equipment._days_covered, test.fleet_days)
        )
        minutes = np.linspace(0, 1440, test.survey.parts + 1).round().astype(int)
        self._clock = [f"{each // 60:02}:{each % 60:02}" for each in minutes]

    def properties(self) -> pl.DataFrame:
        """A row for each shape. The mean of `covered` by `weight` is the coverage."""
        columns = {
            "covered": self._all_day(self._covered).round(6),
            "fleet": self._all_day(self._fleet).round(6),
            "weight": self._weights.sum(axis=1) / self._weights.shape[1],
        }
        if self._counts.shape[1] > 1:
            shares = np.where(self._counts, self._covered.round(6), np.nan).T
            names = [f"covered_{start.replace(':', '')}" for start in self._clock[:-1]]
            columns |= dict(zip(names, shares, strict=True))
        table = pl.DataFrame(columns, nan_to_null=True)
        table = table.with_columns(pl.col("weight").round_sig_figs(9))
        if isinstance(self._ground, TaskGround):
            table.insert_column(0, pl.Series("id", self._ground.ids))
            table = table.with_columns(radius_m=self._ground.radius_m)
        return table

    def legend(self) -> dict[str, str]:
        """The name and colour of each kind."""
        often = ("half or more of the visits", "fewer")
        if not self._equipment._brief.visits:
            often = ("covered at least half the time", "covered less often")
        names = (*often, "blind", "blind to the whole fleet")
        return dict(list(zip(names, _COLOURS, strict=True))[: 3 + self._is_asked])

    def layers(self) -> dict[str, Ints]:
        """Each shape's kind: over the whole day, and in each part of it."""
        layers = {"All day": _kinds(self._all_day(self._covered), self._all_day(self._fleet))}
        if 1 < self._counts.shape[1] <= _MOST_LAYERS:
            kinds = np.where(self._counts, _kinds(self._covered, self._fleet), -1)
            for part, each in enumerate(kinds.T):
                layers[f"{self._clock[part]} to {self._clock[part + 1]}"] = each
        return layers

    def box(self) -> Box:
        """The area to show."""
        if given := self._equipment._brief.box:
            return given
        bounds, busy = shapely.bounds(self.shapes), self._fleet.sum(axis=1)
        low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
        if not self._is_asked:
            shares = [_LEFT_OUT, 1 - _LEFT_OUT]
            edges = np.quantile(bounds, shares, axis=0, weights=busy, method="inverted_cdf")
            low, high = edges[0, :2], edges[1, 2:]
        reach = 2 * self._ground.radius_m.max() / METRES_PER_DEGREE
        margin = 0.03 * (high - low).max() + reach / np.array([np.cos(np.radians(low[1])), 1])
        corners = np.clip([low - margin, high + margin], [-180, -90], [180, 90])
        return Box(*corners.ravel().tolist())

    def fragment(self) -> tuple[Markup, int]:
        """The map as HTML, and how many shapes it leaves out."""
        box = self.box()
        area = shapely.box(box.west, box.south, box.east, box.north)
        shown = np.flatnonzero(shapely.intersects(shapely.envelope(self.shapes), area))
        worth = (self._weights * np.maximum(self._fleet, self._is_asked)).sum(axis=1)
        shown = np.sort(shown[np.argsort(-worth[shown], kind="stable")[:MOST_SHAPES]])
        ground = self._ground
        html = layer_map(
            box,
            self.shapes[shown],
            self.legend(),
            {name: kinds[shown] for name, kinds in self.layers().items()},
            radius_m=ground.radius_m[self._pieces[shown]],
            labels=[ground.ids[at] for at in shown] if isinstance(ground, TaskGround) else None,
            streets=streets_of(self._equipment._test.survey.sample, box),
        )
        return html, len(self.shapes) - len(shown)

    def _all_day(self, shares: Floats) -> Floats:
        return np.asarray(shares.sum(axis=1) / self._counts.sum(axis=1))


def _kinds(covered: Floats, fleet: Floats) -> Ints:
    return np.select([covered >= 0.5, covered > 0, fleet > 0], [0, 1, 2], 3)
