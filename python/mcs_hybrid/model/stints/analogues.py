"""A vehicle's chances, from what followed the past moments that resemble its present one."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.traces.paths import Paths, broadcast_spans

LEAST_CHANCE = 0.02
FADE_M = 500.0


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
        vehicle, begin, end = broadcast_spans(vehicle, begin, end)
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
            fade_m=FADE_M,
            least=LEAST_CHANCE,
        )
        return Chances(*found)

    def drawn(self, times: int, rng: np.random.Generator) -> "Analogues":
        """The vehicles so many times over, each time with one analogue, drawn by its weight."""
        vehicle = np.tile(np.arange(len(self.fixed)), times)
        shares = self.weights.cumsum(axis=1)
        marks = rng.random(len(vehicle)) * shares[vehicle, -1]
        fix = self.fixes[vehicle, (shares[vehicle] < marks[:, None]).sum(axis=1)]
        place = self.lat[vehicle], self.lon[vehicle], self.fixed[vehicle]
        return Analogues(self.past, self.max_gap, *place, fix[:, None], np.ones((len(fix), 1)))
