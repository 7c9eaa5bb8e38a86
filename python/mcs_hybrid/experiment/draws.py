"""`Draws`: the random parts of one trial: its tasks, its prices and its drivers' answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.experiment.gridded_traces import VehicleDay
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.uniform import Uniform
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.prices import Prices

# Each draw has its own stream, so that sweeping one option leaves the other draws the same.
_PLACES, _WINDOWS, _POLICY, _CLUSTERS, _BURSTS, _VALUES, _RADII, _PRICES, _RATES, _ANSWERS = range(
    1, 11
)
_DRIVEN_SHARE = 0.95
"""The places that count as driven are the busiest ones that hold this share of the fixes."""
_PATTERN_SHARE = 0.8
"""The share of the tasks that lie in a cluster, or open in a burst."""
_CLUSTER_COUNT = 3
_CLUSTER_SPREAD = 0.08
"""A cluster's standard deviation, as a share of the width of the area that is driven."""
_BURST_COUNT = 4


def busiest(counts: Ints) -> Ints:
    """The indices of the places that count as driven, given the fixes in each. They ascend."""
    order = np.argsort(-counts, kind="stable")
    fixes_in_busier = np.cumsum(counts[order]) - counts[order]
    return np.sort(order[fixes_in_busier < _DRIVEN_SHARE * counts.sum()])


@dataclass(frozen=True)
class Draws:
    """Each method gives the same answer for the same seed, day and repeat."""

    options: ExperimentOptions
    day: date
    repeat: int

    @property
    def policy_seed(self) -> tuple[int, ...]:
        """The seed of the policies' random numbers."""
        return self._seed(_POLICY)

    def places(self, points: Floats, *, distinct: bool = False) -> Ints:
        """For each task, a row of `points`, whose two coordinates have the same unit.

        With `distinct`, no row is drawn twice until all have been.
        """
        count, rng = self.options.tasks, self._rng(_PLACES)
        if not distinct and self.options.places != "clustered":
            return rng.integers(len(points), size=count)
        chance = np.ones(len(points))
        if self.options.places == "clustered":
            centres = self._rng(_CLUSTERS).choice(points, _CLUSTER_COUNT)
            spread = _CLUSTER_SPREAD * np.ptp(points, axis=0).max() or 1.0
            near = np.exp(-0.5 * ((points[:, None] - centres) ** 2).sum(axis=2) / spread**2)
            in_cluster = (near / near.sum(axis=0)).mean(axis=1)
            chance = _PATTERN_SHARE * in_cluster + (1 - _PATTERN_SHARE) / len(points)
        if distinct:
            return np.resize(np.argsort(rng.exponential(size=len(points)) / chance), count)
        return rng.choice(len(points), count, p=chance / chance.sum())

    def shares_of_box(self) -> Floats:
        """For each task, a uniform point of the unit square."""
        return self._rng(_PLACES).random((self.options.tasks, 2))

    def windows(self) -> tuple[Ints, Ints]:
        """Each task's first and last slot. A window is cut at the period's end."""
        count, period = self.options.tasks, self.options.period
        first = (self._rng(_WINDOWS).random(count) * period).astype(np.int64)
        if self.options.arrivals == "together":
            first[:] = 0
        elif self.options.arrivals == "bursty":
            rng = self._rng(_BURSTS)
            bursts = rng.permutation(period)[:_BURST_COUNT]
            follows, which = rng.random((count, 2)).T
            in_burst = bursts[(which * len(bursts)).astype(np.int64)]
            first = np.where(follows < _PATTERN_SHARE, in_burst, first)
        return first, np.minimum(first + self.options.duration, period - 1)

    def values(self) -> Floats:
        """Each task's value."""
        return (self.options.values or Uniform(1, 1)).draw(self.options.tasks, self._rng(_VALUES))

    def radii(self) -> Floats:
        """Each task's radius in metres."""
        assert self.options.radius_m is not None
        return self.options.radius_m.draw(self.options.tasks, self._rng(_RADII))

    def prices(self, vehicles: Sequence[VehicleDay], listed: dict[str, int] | None) -> Prices:
        """The vehicles' prices: drawn, or from a file. A borrowed vehicle keeps its price."""
        if isinstance(costs := self.options.costs, Uniform):
            users = [each.user for each in vehicles]
            drawn = costs.draw(len(users), self._rng(_PRICES)).astype(np.int64) * MILLION
            return Prices(dict(zip(users, drawn.tolist(), strict=True)), MILLION)
        listed = listed or {}
        found = {each.user: listed.get(each.user) or listed.get(each.id) for each in vehicles}
        return Prices({user: price for user, price in found.items() if price}, MILLION)

    def declines(self, vehicles: int) -> Bools | None:
        """Vehicles by slots: whether the driver would decline. None if all drivers accept."""
        if self.options.accept_rate is None:
            return None
        rates = self.options.accept_rate.draw(vehicles, self._rng(_RATES))
        return self._rng(_ANSWERS).random((vehicles, self.options.period)) >= rates[:, None]

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(self._seed(stream))

    def _seed(self, stream: int) -> tuple[int, ...]:
        return int(self.options.seed), self.day.toordinal(), self.repeat, stream
