"""The result of map matching: paths along streets, as points and as traversals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.traces.paths import Paths

_NO_STREET = -1
"""What the Rust core takes as the street of a leg that drives none."""
_BREAK = -2
"""What the Rust core takes as the street of a point that no leg leaves."""


@dataclass(frozen=True, eq=False)
class Traversals:
    """Drives along one street in one direction without standing, by track and then by time.

    `from_m` and `to_m` are metres along the street's own line, so `to_m` is the smaller one on a
    drive against the order of the vertices. `begin` and `end` are microseconds.
    """

    track: Ints
    street: Ints
    from_m: Floats
    to_m: Floats
    begin: Ints
    end: Ints

    def driven_m(self, street_count: int) -> Floats:
        """For each street, the metres of it that were driven at least once."""
        low, high = np.minimum(self.from_m, self.to_m), np.maximum(self.from_m, self.to_m)
        # With the streets laid end to end on one axis, one sweep merges all the intervals.
        shift = self.street * (high.max(initial=0) + 1)
        order = np.argsort(low + shift)
        low, high = (low + shift)[order], (high + shift)[order]
        reached = np.maximum.accumulate(np.append(0, high))[:-1]
        new_m = np.maximum(high - np.maximum(low, reached), 0)
        return np.bincount(self.street[order], new_m, street_count).astype(np.float64)


@dataclass(frozen=True, eq=False)
class MatchedPaths(Paths):
    """Matched paths as points, with every bend. That of `users[k]` is `starts[k]:starts[k + 1]`.

    A leg is the straight line from a point to the next, at even speed. Times never fall within a
    track. While a vehicle stands on a street, its legs have that street and no length.
    """

    continues: Bools
    """Whether a leg leaves the point. It is false before a break and at the end of a track."""
    street: NDArray[np.int32]
    """The street of the leg that leaves the point: -1 off the network, or if there is no leg."""
    from_m: NDArray[np.float32]
    """The metres along the street's own line at the start of the leg, or 0 without a street."""
    to_m: NDArray[np.float32]
    """The metres along the street's own line at the end of the leg, or 0 without a street."""
    fix_point: Ints
    """For each fix of the input, the point that has its time, or -1 if it was skipped."""
    turns: NDArray[np.uint32]
    """The numbers of the turns that the paths take, for `MapMatcher.count_turns`."""
    penalty: Floats
    """For each track, the total penalty of its path under the model."""

    def point_of(self, fixes: Ints) -> Ints:
        """The point that stands for each of these fixes of the input, or -1 for a skipped fix."""
        return self.fix_point[fixes]

    def compiled(self, max_gap: int) -> _core.Paths:
        """The Rust core's version of these paths. Matching has applied `max_gap` already."""
        return self._with_streets

    def has_leg(self, max_gap: int) -> Bools:
        return self.continues

    def street_at(self, rows: Ints) -> Ints:
        """No leg leaves the last point of a part, so it has the street that leads to it."""
        is_end = ~self.continues[rows] & self.continues[rows - 1]
        return self.street[rows - is_end].astype(np.int64)

    @cached_property
    def _with_streets(self) -> _core.Paths:
        street = np.where(self.from_m != self.to_m, self.street, np.int32(_NO_STREET))
        street[~self.continues] = _BREAK
        return _core.Paths(self.starts, self.micros, self.lat, self.lon, 0, street)

    @property
    def part(self) -> Ints:
        """Each point's unbroken part. The number goes up at each break and at each new track."""
        ends = ~self.continues
        return np.cumsum(ends, dtype=np.int64) - ends

    def traversals(self) -> Traversals:
        """The legs that drive a street, with consecutive legs along the same street merged."""
        drives, is_forward = self.from_m != self.to_m, self.from_m < self.to_m
        extends = drives[:-1] & drives[1:] & (self.street[:-1] == self.street[1:])
        extends &= (self.to_m[:-1] == self.from_m[1:]) & (is_forward[:-1] == is_forward[1:])
        first = np.flatnonzero(drives & ~np.append(False, extends))
        last = np.flatnonzero(drives & ~np.append(extends, False))
        return Traversals(
            track=self.starts.searchsorted(first, "right") - 1,
            street=self.street[first].astype(np.int64),
            from_m=self.from_m[first].astype(np.float64),
            to_m=self.to_m[last].astype(np.float64),
            begin=self.micros[first],
            end=self.micros[last + 1],
        )
