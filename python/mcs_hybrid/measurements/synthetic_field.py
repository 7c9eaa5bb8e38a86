"""`SyntheticField`, made-up air pollution whose true values are known, for demos and tests."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Floats
from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import SCHEMA
from mcs_hybrid.times import SECOND

PM25 = Measure("pm25", 0, 1000, unit="µg/m³")

_BACKGROUND = 7.0
# East, north and radius as shares of the box, and what the hot spot adds at its centre.
_HOT_SPOTS = (
    (0.50, 0.50, 0.22, 6.0),
    (0.72, 0.33, 0.08, 20.0),
    (0.30, 0.68, 0.07, 14.0),
    (0.62, 0.74, 0.05, 10.0),
)
# The level changes by a log-normal factor for each period: its seconds, and the factor's sigma.
_CHANGES = ((24 * 3600, 0.25), (5 * 60, 0.2))
_SENSOR_SIGMA = 0.1
_PERIODS = 10_007  # The factors repeat after this many periods.


@dataclass(frozen=True)
class SyntheticField:
    """Synthetic pm25: a background and a few hot spots in `box`, times factors that change.

    One factor changes with each UTC day and another every five minutes. `seed` chooses them.
    Arguments broadcast, and times are microseconds since 1970.
    """

    box: Box
    seed: int = 0

    def median(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """The true long-run median at each place."""
        box = self.box
        x = (np.asarray(lon, np.float64) - box.west) / (box.east - box.west)
        y = (np.asarray(lat, np.float64) - box.south) / (box.north - box.south)
        added = [
            peak * np.exp(-((x - east) ** 2 + (y - north) ** 2) / (2 * radius**2))
            for east, north, radius, peak in _HOT_SPOTS
        ]
        return np.asarray(_BACKGROUND + sum(added))

    def value(self, lat: ArrayLike, lon: ArrayLike, time: ArrayLike) -> Floats:
        """The true value at each place and time."""
        values = self.median(lat, lon)
        for normals, (seconds, sigma) in zip(_normals(self.seed), _CHANGES, strict=True):
            period = np.asarray(time, np.int64) // (seconds * SECOND)
            values = values * np.exp(sigma * normals[period % _PERIODS])
        return values

    def read(
        self, lat: ArrayLike, lon: ArrayLike, time: ArrayLike, seed: int | np.random.Generator = 0
    ) -> Floats:
        """What a sensor reads, with an error of about 10% and to one decimal.

        To read in several batches, pass one generator as `seed`, or another number each time.
        """
        values = self.value(lat, lon, time)
        error = np.random.default_rng(seed).lognormal(0, _SENSOR_SIGMA, values.shape)
        return np.asarray((values * error).round(1))

    def measurements(self, fixes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
        """A table of measurements with one for each row of `Traces.fixes`."""
        time = fixes["time"].to_physical()
        values = self.read(fixes["lat"].to_numpy(), fixes["lon"].to_numpy(), time.to_numpy(), seed)
        table = fixes.select("user", time, measure=pl.lit(PM25.name), value=pl.Series(values))
        return table.cast(SCHEMA)


@lru_cache(maxsize=4)
def _normals(seed: int) -> list[Floats]:
    """For each of `_CHANGES`, normal quantiles in random order. Their median is exactly 0."""
    from scipy.special import ndtri

    rng = np.random.default_rng(seed)
    return [rng.permutation(ndtri((np.arange(_PERIODS) + 0.5) / _PERIODS)) for _ in _CHANGES]
