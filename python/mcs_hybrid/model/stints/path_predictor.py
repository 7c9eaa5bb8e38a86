"""The `PathPredictor` protocol, and how predicted paths become chances of passing pieces."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import FOREVER, Paths, broadcast_spans

MIN_CHANCE = 0.02
"""Smaller chances are dropped."""
FADE_M = 500.0
"""A sampled path is shifted to start at the vehicle. This far along, half of the shift is left."""
_MAX_POINT_INTERVAL = 60 * SECOND


@dataclass(frozen=True, eq=False)
class PathHistory:
    """The fleet's paths on earlier days, with each day's times moved to the campaign's first day.

    Attributes:
        paths: A track for each vehicle and day.
        cut: For each track, the time at which its day's recording ends.
        days: The number of days.
    """

    paths: Paths
    cut: Ints
    days: int

    @classmethod
    def empty(cls) -> "PathHistory":
        """A history with no fixes."""
        no_times, no_degrees = np.empty(0, np.int64), np.empty(0)
        return cls(Paths((), np.zeros(1, np.int64), no_times, no_degrees, no_degrees), no_times, 1)


@dataclass(frozen=True, eq=False)
class PathSamples:
    """A path predictor's answer: for each vehicle, weighted samples of where it goes next.

    Make one with `from_points`. A sample is stored as a fix of `_source`, and stands for the path
    that follows that fix, moved so that it starts at the time and place of the vehicle's latest
    fix.
    """

    _source: PathHistory
    _max_gap: int
    _first_fix: Ints
    _weights: Floats

    @classmethod
    def from_points(
        cls, seconds: ArrayLike, lat: ArrayLike, lon: ArrayLike, weights: ArrayLike = 1.0
    ) -> "PathSamples":
        """Samples that are given as points, which are joined by straight lines.

        Args:
            seconds: The times of the points, counted from the vehicle's latest fix. They start at 0
                and increase. A path ends at its last point.
            lat: An array of vehicles by samples by points. `lon` has the same shape.
            weights: Vehicles by samples. Only their ratios count. Put the likeliest samples first,
                because a large plan uses only the first few for its later slots.
        """
        micros = np.rint(np.asarray(seconds, np.float64) * SECOND).astype(np.int64)
        lat, lon = np.asarray(lat, np.float64), np.asarray(lon, np.float64)
        if micros.ndim != 1 or micros[:1].tolist() != [0] or np.any(np.diff(micros) <= 0):
            raise InputError("The seconds of path samples must start at 0 and increase.")
        if lat.shape != lon.shape or lat.shape[2:] != micros.shape or not lat.shape[1]:
            raise InputError(
                f"The lat and lon of path samples must both be vehicles by samples by "
                f"{len(micros)} points, not {lat.shape} and {lon.shape}."
            )
        if not (np.all(abs(lat) <= 90) and np.all(abs(lon) <= 180)):
            raise InputError("A path sample has a point that is not a latitude and a longitude.")
        weights = np.asarray(weights, np.float64)
        if weights.shape not in {(), lat.shape[:2]} or not np.all(
            (weights >= 0) & (weights < 1e99)
        ):
            raise InputError(
                "The weights of path samples must be vehicles by samples, all 0 or more."
            )
        # Map matching needs points that are not far apart in time.
        dense = np.union1d(micros, np.arange(0, micros[-1], _MAX_POINT_INTERVAL))
        if np.diff(micros).max(initial=0) > _MAX_POINT_INTERVAL:
            mix = np.array([np.interp(dense, micros, unit) for unit in np.eye(len(micros))])
            micros, lat, lon = dense, lat @ mix, lon @ mix
        tracks = lat.shape[0] * lat.shape[1]
        starts = len(micros) * np.arange(tracks + 1)
        paths = Paths(("",) * tracks, starts, np.tile(micros, tracks), lat.ravel(), lon.ravel())
        source = PathHistory(paths, np.full(tracks, FOREVER), 1)
        first_fix = starts[:-1].reshape(lat.shape[:2])
        max_gap = max(1, int(micros[-1]))
        return cls(source, max_gap, first_fix, np.broadcast_to(weights, first_fix.shape))

    def _along(self, traced: Paths) -> "PathSamples":
        """The same samples on `traced`, which is the source's paths after map matching, if any."""
        point = traced.point_of(self._first_fix)
        source = replace(self._source, paths=traced)
        return PathSamples(source, self._max_gap, point.clip(0), self._weights * (point >= 0))


class PathPredictor(Protocol):
    """Predicts where vehicles go next, for stints. One object is made for each history."""

    def fit(self, history: PathHistory, stint: Stint) -> None:
        """Learn from the fleet's earlier days. This is called once, before `predict`."""

    def predict(self, paths: Paths, latest: Ints, silence: Ints, samples: int) -> PathSamples:
        """Sample each vehicle's path from its latest fix on.

        Args:
            paths: Tracks that hold the vehicles' recent fixes. The lookahead also asks about
                moments of the history, and `paths` is then `history.paths` itself.
            latest: For each vehicle, the row in `paths` of its latest fix. Use no later row.
            silence: For each vehicle, the microseconds since that fix, less any delay that the
                whole fleet has.
            samples: How many samples a vehicle are wanted. Any number may be returned.
        """


@dataclass(frozen=True, eq=False)
class PassChances:
    """A sparse matrix of spans by circles: the chance that a vehicle passes a circle in a span.

    The entries of span `k` are `starts[k]:starts[k + 1]`. `first` and `last` are the mean times at
    which the samples that pass are first and last near the circle.
    """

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
class PredictedPaths:
    """Path samples, with the time and place of each vehicle's latest fix, where they start."""

    samples: PathSamples
    time: Ints
    lat: Floats
    lon: Floats

    def chances(
        self,
        circles: _core.Circles,
        vehicle: ArrayLike,
        begin: ArrayLike,
        end: ArrayLike,
        max_samples: int | None = None,
    ) -> PassChances:
        """The weighted share of each `vehicle`'s samples that pass a circle from `begin` to `end`.

        Only the time after the vehicle's latest fix counts.
        """
        vehicle, begin, end = broadcast_spans(vehicle, begin, end)
        samples = self.samples
        found = samples._source.paths.compiled(samples._max_gap).chances(
            circles,
            track_ends=samples._source.cut,
            lat=self.lat,
            lon=self.lon,
            time=self.time,
            first_fixes=samples._first_fix[:, :max_samples].ravel(),
            weights=samples._weights[:, :max_samples].ravel(),
            vehicle=vehicle,
            begin=np.maximum(begin, self.time[vehicle] + 1),
            end=end,
            fade_m=FADE_M,
            min_chance=MIN_CHANCE,
        )
        return PassChances(*found)

    def draw(self, draws: int, rng: np.random.Generator) -> "PredictedPaths":
        """All the vehicles `draws` times over, each with one of its samples, drawn by weight."""
        samples, vehicle = self.samples, np.tile(np.arange(len(self.time)), draws)
        cumulative = samples._weights.cumsum(axis=1)
        threshold = rng.random(len(vehicle)) * cumulative[vehicle, -1]
        fix = samples._first_fix[vehicle, (cumulative[vehicle] < threshold[:, None]).sum(axis=1)]
        drawn = PathSamples(samples._source, samples._max_gap, fix[:, None], np.ones((len(fix), 1)))
        return PredictedPaths(drawn, self.time[vehicle], self.lat[vehicle], self.lon[vehicle])
