"""Predicts a vehicle's next minutes from what followed the past moments most like its present."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.road.motion import describe
from mcs_hybrid.model.road.stint import Stint
from mcs_hybrid.traces.paths import Paths, spans

ANALOGUES = 80
LEAST_CHANCE = 0.02
_FADE_M = 500.0
# The search may settle for neighbours up to twice as far as the nearest, at half the time.
_SLACK = 1.0


@dataclass(frozen=True, eq=False)
class PastPaths:
    """The fleet on earlier days, with each day's times moved to the campaign's first day.

    Attributes:
        paths: A track for each vehicle and day.
        cut: For each track, when its day's recording ends.
        days: How many days there are.
    """

    paths: Paths
    cut: Ints
    days: int


@dataclass(frozen=True, eq=False)
class Chances:
    """Spans by circles, as compressed rows: each chance, and the mean first and last times near."""

    starts: Ints
    circle: Ints
    chance: Floats
    first: Ints
    last: Ints

    @property
    def span(self) -> Ints:
        """Each entry's span."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


@dataclass(frozen=True, eq=False)
class Analogues:
    """Vehicles at their latest fixes, each with the past fixes that resemble it."""

    past: PastPaths
    max_gap: int
    lat: Floats
    lon: Floats
    fixed: Ints
    fixes: Ints
    weights: Floats

    def chances(
        self,
        circles: _core.Circles,
        vehicle: Ints,
        begin: Ints | int,
        end: Ints | int,
        most: int | None = None,
    ) -> Chances:
        """What each `vehicle` may pass from `begin` to `end`, after its latest fix.

        Only its `most` nearest analogues are used, if that is given.
        """
        vehicle, begin, end = spans(vehicle, begin, end)
        found = self.past.paths.compiled(self.max_gap).chances(
            circles,
            cut=self.past.cut,
            lat=self.lat,
            lon=self.lon,
            fixed=self.fixed,
            analogues=self.fixes[:, :most].ravel(),
            weights=self.weights[:, :most].ravel(),
            vehicle=vehicle,
            begin=np.maximum(begin, self.fixed[vehicle] + 1),
            end=end,
            fade_m=_FADE_M,
            least=LEAST_CHANCE,
        )
        return Chances(*found)


class Recall:
    """The past's moments, indexed by place and motion."""

    def __init__(self, past: PastPaths, stint: Stint, latitude: float) -> None:
        self.past = past if len(past.paths.micros) else _standing_still(stint)
        self._stint, self._latitude = stint, latitude

    def of(self, paths: Paths, latest: Ints, count: int = ANALOGUES) -> Analogues:
        """The analogues of the vehicles whose latest fixes these are."""
        max_gap, (moments, tree) = self._stint.max_gap, self._index
        is_past = paths is self.past.paths
        points = self._points[latest] if is_past else describe(paths, latest, self._latitude, max_gap)
        ranks = range(1, min(count, len(moments)) + 1)
        metres, nearest = tree.query(points, ranks, eps=_SLACK, workers=-1)
        fixes = moments[nearest]
        weights = 1 / (1 + (metres / (metres.mean(axis=1, keepdims=True) + 1)) ** 2) ** 2
        if is_past:  # Its own future is what is to be predicted.
            weights *= self._tracks[fixes] != self._tracks[latest, None]
        place = paths.lat[latest], paths.lon[latest]
        return Analogues(self.past, max_gap, *place, paths.micros[latest], fixes, weights)

    @cached_property
    def _tracks(self) -> Ints:
        return self.past.paths.track

    @cached_property
    def _points(self) -> Floats:
        paths = self.past.paths
        return describe(paths, np.arange(len(paths.micros)), self._latitude, self._stint.max_gap)

    @cached_property
    def _index(self) -> tuple[Ints, Any]:
        from scipy.spatial import KDTree

        left = self.past.cut[self._tracks] - self.past.paths.micros
        moments = np.flatnonzero(
            left >= min(self._stint.offsets[1] + self._stint.max_gap, left.max())
        )
        return moments, KDTree(self._points[moments], leafsize=32, balanced_tree=False, compact_nodes=False)


def _standing_still(stint: Stint) -> PastPaths:
    """With no history, the one moment known is that of a vehicle that stayed where it was."""
    ahead = stint.offsets[1] + stint.freshness + stint.max_gap
    micros = np.linspace(0, ahead, ahead // stint.max_gap + 2).astype(np.int64)
    nowhere = np.zeros(len(micros))
    paths = Paths(("",), np.array([0, len(micros)]), micros, nowhere, nowhere)
    return PastPaths(paths, np.array([ahead]), 1)
