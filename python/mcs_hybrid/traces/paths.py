"""Where vehicles were between their fixes: on straight lines, at even speed, but for long gaps."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.fixes import Traces

SHORTEST_MAX_GAP = 180 * SECOND
FOREVER = 2**59
"""A window from minus this to this holds every time."""

_MINUTE = 60 * SECOND


@dataclass(frozen=True, eq=False)
class Approaches:
    """Each time that a span's path was inside a circle, by span and then circle.

    `at` and `metres` are those of its nearest approach to the centre. `first` and `last` are the
    times of the nearest approach on the first and the last leg that was inside.
    """

    span: Ints
    circle: Ints
    at: Ints
    metres: Floats
    first: Ints
    last: Ints


@dataclass(frozen=True, eq=False)
class Paths:
    """Tracks of fixes in order of time. That of `users[k]` is rows `starts[k]:starts[k + 1]`."""

    users: tuple[str, ...]
    starts: Ints
    micros: Ints
    lat: Floats
    lon: Floats
    _compiled: dict[int, _core.Paths] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, traces: Traces) -> "Paths":
        """A track for each user."""
        lat, lon = (traces.fixes[name].to_numpy() for name in ("lat", "lon"))
        return cls(traces.users, traces._starts.astype(np.int64), traces._micros, lat, lon)

    @property
    def track(self) -> Ints:
        """Each fix's track."""
        return np.repeat(np.arange(len(self.users)), np.diff(self.starts))

    def where(self, kept: Bools) -> "Paths":
        """These fixes alone. A track that has none of them is left out."""
        rows = np.flatnonzero(kept)
        starts = rows.searchsorted(self.starts)
        tracks = np.flatnonzero(np.diff(starts))
        users = tuple(self.users[track] for track in tracks.tolist())
        starts = np.append(starts[tracks], len(rows))
        return Paths(users, starts, self.micros[rows], self.lat[rows], self.lon[rows])

    def between(self, begin: int, end: int) -> "Paths":
        """The fixes from `begin` to `end`, both included."""
        return self.where((begin <= self.micros) & (self.micros <= end))

    def compiled(self, max_gap: int) -> _core.Paths:
        """The paths as the Rust core takes them, unknown across gaps longer than `max_gap`."""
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
        """What each track came within range of from `begin` to `end`, inside the circle's window.

        The three arguments broadcast to a list of spans.
        """
        found = self.compiled(max_gap).passes(circles, *broadcast_spans(track, begin, end))
        return Approaches(np.repeat(np.arange(len(found[0]) - 1), np.diff(found[0])), *found[1:])

    def known(self, track: ArrayLike, begin: ArrayLike, end: ArrayLike, max_gap: int) -> Bools:
        """For each span, whether the path is known at every moment of it."""
        return self.compiled(max_gap).known(*broadcast_spans(track, begin, end))


def broadcast_spans(track: ArrayLike, begin: ArrayLike, end: ArrayLike) -> tuple[Ints, Ints, Ints]:
    """The three broadcast against each other, and flat."""
    a, b, c = (np.array(x, np.int64).ravel() for x in np.broadcast_arrays(track, begin, end))
    return a, b, c


def median_fix_interval(paths: Paths) -> float:
    """The median microseconds from one fix of a track to the next; 0 if none has two."""
    gaps = np.diff(paths.micros)[np.diff(paths.track) == 0]
    return float(np.median(gaps)) if len(gaps) else 0.0


def default_max_gap(paths: Paths) -> int:
    """The longest gap to join: 3 minutes, or 2.5 usual pings to the nearest minute if that is more.

    One lost report is thus bridged, and two in a row are not.
    """
    return max(SHORTEST_MAX_GAP, round(2.5 * median_fix_interval(paths) / _MINUTE) * _MINUTE)
