"""`DayPaths`: says where vehicles were at a time of one day, and whether they left a place."""

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

LEAVE_M = 50.0
"""A vehicle has left a place only when it is this far away, so that GPS noise doesn't count."""
LONGEST_SILENCE = 60 * 60 * SECOND
"""A vehicle whose path has a longer break than this is taken to have left."""


class DayPaths:
    """The paths of some vehicles on one day, either matched or as straight lines between fixes.

    `paths` may reach into the days before and after. `last_seen` has the time of each track's last
    point before this day, and is updated in place.
    """

    def __init__(self, paths: Paths, day: tuple[int, int], max_gap: int, last_seen: Ints) -> None:
        self._paths, (self._start, self._end) = paths, day
        track, micros = paths.track, paths.micros
        self._keys = self._key(track, micros)
        is_first = np.diff(track, prepend=-1) > 0
        silence = micros - np.where(is_first, last_seen[track], np.roll(micros, 1))
        if isinstance(paths, MatchedPaths):
            self._continues = paths.continues
            # No leg leaves the last point of a part, so it gets the street that leads to it.
            is_end = ~paths.continues & np.roll(paths.continues, 1)
            self.street: Ints | None = paths.street[np.arange(len(micros)) - is_end].astype(int)
        else:
            self._continues, self.street = np.roll(~is_first & (silence <= max_gap), -1), None
        is_return = (silence > LONGEST_SILENCE) & ~np.roll(self._continues, 1)
        self._returns = np.append(0, np.cumsum(is_return))
        np.maximum.at(last_seen, track[micros < self._end], micros[micros < self._end])

    def positions(self, track: Ints, time: Ints) -> tuple[Ints, Floats, Floats]:
        """For times of this day, the point at or before each, and the latitude and longitude.

        The point is -1 where the path is unknown.
        """
        paths = self._paths
        point = self._next_point(track, time) - 1
        is_on_leg = self._continues[point]
        is_known = (point >= paths.starts[track]) & (is_on_leg | (paths.micros[point] == time))
        after = point + is_on_leg
        share = (time - paths.micros[point]) / np.maximum(
            paths.micros[after] - paths.micros[point], 1
        )
        lat = paths.lat[point] + share * (paths.lat[after] - paths.lat[point])
        lon = paths.lon[point] + share * ((paths.lon[after] - paths.lon[point] + 180) % 360 - 180)
        return np.where(is_known, point, -1), lat, lon - 360 * np.round(lon / 360)

    def has_left(self, track: Ints, begin: Ints, end: Ints, place: Ints, bounds: Floats) -> Bools:
        """Whether each vehicle left its place after `begin` and by `end`, within this day.

        It has left once it is `LEAVE_M` outside `bounds` (rows of west, south, east and north). On
        matched paths, `place` is a street, and the vehicle must also have been off that street.
        """
        first, stop = (self._next_point(track, np.minimum(t, self._end - 1)) for t in (begin, end))

        def goes_outside(values: Floats | Ints, low: Floats | Ints, high: Floats | Ints) -> Bools:
            is_above = _range_max(values, first, stop) > high
            return is_above | (_range_max(-values, first, stop) > -low)

        west, south, east, north = bounds.T
        height = LEAVE_M / METRES_PER_DEGREE
        width = height / np.cos(np.radians(south))
        has_left = goes_outside(self._paths.lat, south - height, north + height)
        has_left |= goes_outside(self._paths.lon, west - width, east + width)
        if self.street is not None:
            has_left &= goes_outside(self.street, place, place)
        return has_left | (self._returns[stop] > self._returns[first])

    def _next_point(self, track: Ints, time: Ints) -> Ints:
        return self._keys.searchsorted(self._key(track, time), "right")

    def _key(self, track: Ints, time: Ints) -> Ints:
        """One number that sorts by track and then by time. Times of other days are clipped."""
        length = self._end - self._start
        keys: Ints = track * (length + 2) + (time - self._start).clip(-1, length)
        return keys


def _range_max(values: Floats | Ints, first: Ints, stop: Ints) -> Floats:
    """The maximum of each `values[first:stop]`, from a sparse table, one level at a time."""
    result, length, width = np.full(len(first), -np.inf), stop - first, 1
    while (length >= width).any():
        rows = np.flatnonzero(length // width == 1)
        result[rows] = np.maximum(values[first[rows]], values[stop[rows] - width])
        values, width = np.maximum(values[:-width], values[width:]), 2 * width
    return result
