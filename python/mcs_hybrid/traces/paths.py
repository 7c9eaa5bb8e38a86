"""Where vehicles were between their fixes.

A vehicle is assumed to move in a straight line at constant speed from one fix to the next. Its
position is unknown during a gap longer than `max_gap`. Times are microseconds since 1970.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.fixes import Traces

SHORTEST_MAX_GAP = 180 * SECOND  # The lower limit of `default_max_gap`.
FOREVER = 2**59  # The window from -FOREVER to FOREVER contains every time.

_MINUTE = 60 * SECOND


@dataclass(frozen=True, eq=False)
class Approaches:
    """A row for each span of a path and each circle that it entered, by span and then circle.

    `at` and `metres` are the time and distance of the nearest approach to the centre. `first` and
    `last` are the times of the nearest approach on the first and the last leg inside the circle. A
    leg is the line from one fix to the next.
    """

    span: Ints
    circle: Ints
    at: Ints
    metres: Floats
    first: Ints
    last: Ints


@dataclass(frozen=True, eq=False)
class Paths:
    """A read-only view of tracks, with queries about the paths between their fixes.

    The track of `users[k]` is rows `starts[k]:starts[k + 1]` of `micros`, `lat` and `lon`, in order
    of time.
    """

    users: tuple[str, ...]
    starts: Ints
    micros: Ints
    lat: Floats
    lon: Floats
    _compiled: dict[int, _core.Paths] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, traces: Traces) -> "Paths":
        """The paths of `traces`, with one track for each vehicle."""
        lat, lon = (traces.fixes[name].to_numpy() for name in ("lat", "lon"))
        return cls(traces.users, traces._starts.astype(np.int64), traces._micros, lat, lon)

    @property
    def track(self) -> Ints:
        """The index of each fix's track."""
        return np.repeat(np.arange(len(self.users)), np.diff(self.starts))

    def where(self, kept: Bools) -> "Paths":
        """Keep the fixes where `kept` is true, and leave out tracks that then have none."""
        rows = np.flatnonzero(kept)
        starts = rows.searchsorted(self.starts)
        tracks = np.flatnonzero(np.diff(starts))
        users = tuple(self.users[track] for track in tracks.tolist())
        starts = np.append(starts[tracks], len(rows))
        return Paths(users, starts, self.micros[rows], self.lat[rows], self.lon[rows])

    def between(self, begin: int, end: int) -> "Paths":
        """Keep the fixes from `begin` to `end`, both included."""
        return self.where((begin <= self.micros) & (self.micros <= end))

    def point_of(self, fixes: Ints) -> Ints:
        """The row that stands for each of these original fixes, or -1 for one that was skipped.

        Here the rows are the fixes. In map-matched paths they are not.
        """
        return fixes

    def compiled(self, max_gap: int) -> _core.Paths:
        """The Rust core's version of these paths for one `max_gap`, which is cached."""
        if max_gap not in self._compiled:
            arrays = self.starts, self.micros, self.lat, self.lon
            self._compiled[max_gap] = _core.Paths(*arrays, max_gap)
        return self._compiled[max_gap]

    def passes(
        self,
        circles: _core.Circles,
        track: ArrayLike,
        begin: ArrayLike,
        end: ArrayLike,
        max_gap: int,
    ) -> Approaches:
        """Find the circles that each track entered from `begin` to `end`, within their windows.

        `track`, `begin` and `end` are broadcast to a list of spans.
        """
        found = self.compiled(max_gap).passes(circles, *broadcast_spans(track, begin, end))
        return Approaches(np.repeat(np.arange(len(found[0]) - 1), np.diff(found[0])), *found[1:])

    def positions(self, track: Ints, time: Ints, max_gap: int) -> tuple[Ints, Floats, Floats]:
        """For each track and time: the row at or before it, the latitude and the longitude.

        The row is -1 where the path is unknown.
        """
        row = fixes_up_to(self, track, time) - 1
        is_on_leg = self.has_leg(max_gap)[row]
        is_known = (row >= self.starts[track]) & (is_on_leg | (self.micros[row] == time))
        after = row + is_on_leg
        share = (time - self.micros[row]) / np.maximum(self.micros[after] - self.micros[row], 1)
        lat = self.lat[row] + share * (self.lat[after] - self.lat[row])
        lon = self.lon[row] + share * ((self.lon[after] - self.lon[row] + 180) % 360 - 180)
        return np.where(is_known, row, -1), lat, lon - 360 * np.round(lon / 360)

    def has_leg(self, max_gap: int) -> Bools:
        """For each row, whether the path is known from it to the next."""
        return np.append((np.diff(self.micros) <= max_gap) & (np.diff(self.track) == 0), False)

    def street_at(self, rows: Ints) -> Ints:
        """The street that the path is on at each row, or -1. Only matched paths have streets."""
        return np.full(len(rows), -1)

    def known(self, track: ArrayLike, begin: ArrayLike, end: ArrayLike, max_gap: int) -> Bools:
        """For each span, whether the path is known at every moment of it."""
        return self.compiled(max_gap).known(*broadcast_spans(track, begin, end))


def fixes_up_to(paths: Paths, tracks: Ints, at: Ints | int) -> Ints:
    """For each of `tracks`, the row after its last fix that is stamped `at` or earlier."""
    # A binary search in all the tracks at once.
    low, high = paths.starts[tracks], paths.starts[tracks + 1]
    while (searching := low < high).any():
        middle = (low + high) // 2
        is_earlier = searching & (paths.micros.take(middle, mode="clip") <= at)
        low, high = np.where(is_earlier, middle + 1, low), np.where(is_earlier, high, middle)
    return low


def cut_tracks(paths: Paths, tracks: Ints, begin: Ints | int, end: Ints | int) -> Paths:
    """A track for each of `tracks`, with its fixes from `begin` to `end`. It may be empty."""
    first, stop = (fixes_up_to(paths, tracks, at) for at in (begin - 1, end))
    return take_rows(paths, tracks, first, stop)


def take_rows(paths: Paths, tracks: Ints, first: Ints, stop: Ints) -> Paths:
    """A track for each of `tracks`, with its rows `first:stop`."""
    sizes = (stop - first).clip(0)
    starts = np.append(0, np.cumsum(sizes))
    is_whole = starts[-1] == len(paths.micros) and np.array_equal(first, starts[:-1])
    rows = slice(None) if is_whole else np.arange(starts[-1]) + (first - starts[:-1]).repeat(sizes)
    ids = tuple(paths.users[track] for track in tracks.tolist())
    return Paths(ids, starts, paths.micros[rows], paths.lat[rows], paths.lon[rows])


def broadcast_spans(track: ArrayLike, begin: ArrayLike, end: ArrayLike) -> tuple[Ints, Ints, Ints]:
    """Broadcast the three arguments against each other, as flat arrays of integers."""
    arrays = np.broadcast_arrays(track, begin, end)
    tracks, begins, ends = (np.array(array, np.int64).ravel() for array in arrays)
    return tracks, begins, ends


def median_fix_interval(paths: Paths) -> float:
    """The median microseconds from one fix of a track to the next; 0 if none has two."""
    gaps = np.diff(paths.micros)[np.diff(paths.track) == 0]
    return float(np.median(gaps)) if len(gaps) else 0.0


def default_max_gap(paths: Paths) -> int:
    """The longest gap to interpolate: 2.5 median intervals, but at least 3 minutes.

    The result is rounded to the nearest minute. With 2.5 intervals, a path continues across one
    lost fix but not across two in a row.
    """
    return max(SHORTEST_MAX_GAP, round(2.5 * median_fix_interval(paths) / _MINUTE) * _MINUTE)
