"""The hidden-fix check: how far to trust map matching on traces whose true routes are unknown.

The check takes unbroken runs of a moving vehicle, hides every other fix and matches the rest. A
hidden fix is passed if it is near the path between the fixes before and after it. Matching from
all the fixes is more accurate than that, because they are twice as dense.
"""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints, enumerate_runs
from mcs_hybrid.errors import check_integer
from mcs_hybrid.geo import METRES_PER_DEGREE, distance_m
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.network import StreetNetwork
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

PASSED_WITHIN_M = 30.0
"""A hidden fix is passed if the path comes within this many metres of it."""
MOVING_SPEED = 1.0
"""A vehicle is moving if two consecutive fixes show at least this many metres a second."""
MOST_HIDDEN_IN_RUN = 50
"""Longer runs are cut after this many hidden fixes, so that a sample has many different runs."""


@dataclass(frozen=True)
class HiddenFixScore:
    """The counts of a hidden-fix check."""

    hidden: int
    """How many fixes were hidden. It is 0 if no vehicle moves within the network's bounds."""
    passed: int
    """How many of them the matched path passed."""
    passed_by_straight_lines: int
    """How many of them straight lines between the other fixes passed, for comparison."""

    @property
    def share(self) -> float | None:
        """The share of the hidden fixes that the matched path passed, or None if there are none."""
        return self.passed / self.hidden if self.hidden else None


@dataclass(frozen=True, eq=False)
class HiddenFixes:
    """Runs with every other fix hidden. Hidden fix `k` follows the fix `before[k]` of `kept`."""

    kept: Paths
    before: Ints
    lat: Floats
    lon: Floats

    def passed_by(self, matched: MatchedPaths) -> Bools:
        """Which hidden fixes a matching of `kept` passes."""
        # Where a neighbouring fix was skipped, the path runs between the nearest that weren't.
        points, track = matched.fix_point, self.kept.track[self.before]
        first = np.maximum.accumulate(points)[self.before]
        later = np.minimum.accumulate(np.where(points < 0, len(matched.micros), points)[::-1])[::-1]
        last = np.minimum(later[self.before + 1], matched.starts[track + 1] - 1)
        counts = np.maximum(last - first, 1)
        hidden, nth = enumerate_runs(counts)
        start = first[hidden] + nth
        is_near = self._is_near(hidden, matched, start, start + matched.continues[start])
        return np.bincount(hidden[is_near], minlength=len(first)) > 0

    def passed_by_straight_lines(self) -> Bools:
        """Which hidden fixes the straight line between their neighbours passes."""
        return self._is_near(np.arange(len(self.before)), self.kept, self.before, self.before + 1)

    def _is_near(self, hidden: Ints, points: Paths | MatchedPaths, start: Ints, end: Ints) -> Bools:
        """Whether each hidden fix is near the line from the point `start` to the point `end`."""
        lat, lon = self.lat[hidden], self.lon[hidden]
        scale = np.cos(np.radians(lat))
        (x, y), (end_x, end_y) = (
            (_degrees_east(points.lon[rows], lon) * scale, points.lat[rows] - lat)
            for rows in (start, end)
        )
        dx, dy = end_x - x, end_y - y
        share = np.clip(-(x * dx + y * dy) / np.maximum(dx * dx + dy * dy, 1e-30), 0, 1)
        metres: Floats = np.hypot(x + share * dx, y + share * dy) * METRES_PER_DEGREE
        return metres <= PASSED_WITHIN_M


def check_hidden_fixes(
    matcher: MapMatcher, paths: Paths, *, sample: int = 20_000, seed: int = 0
) -> HiddenFixScore:
    """Run the hidden-fix check on random runs that together hide at most `sample` fixes."""
    hidden = hide_fixes(paths, matcher.network, matcher.max_gap, sample=sample, seed=seed)
    return HiddenFixScore(
        hidden=len(hidden.before),
        passed=int(hidden.passed_by(matcher.match(hidden.kept)).sum()),
        passed_by_straight_lines=int(hidden.passed_by_straight_lines().sum()),
    )


def hide_fixes(
    paths: Paths, network: StreetNetwork, max_gap: int, *, sample: int, seed: int = 0
) -> HiddenFixes:
    """Hide every other fix of random runs, at most `sample` fixes in all.

    In a run, the vehicle keeps moving within the network's bounds, and consecutive fixes are at
    most half of `max_gap` apart, so that hiding one opens no gap.
    """
    check_integer("sample", sample, 1, 2**62)
    first, counts = _moving_runs(paths, network, max_gap)
    order = np.random.default_rng(seed).permutation(len(first))
    room = sample - (np.cumsum(counts[order]) - counts[order])
    counts[order] = np.clip(room, 0, counts[order])
    first, counts = first[counts > 0], counts[counts > 0]

    starts = np.append(0, np.cumsum(counts + 1))
    rows = 2 * np.arange(starts[-1]) + np.repeat(first - 2 * starts[:-1], counts + 1)
    users = tuple(paths.users[track] for track in paths.starts.searchsorted(first, "right") - 1)
    kept = Paths(users, starts, paths.micros[rows], paths.lat[rows], paths.lon[rows])
    before = np.delete(np.arange(len(rows)), starts[1:] - 1)
    return HiddenFixes(kept, before, paths.lat[rows[before] + 1], paths.lon[rows[before] + 1])


def _moving_runs(paths: Paths, network: StreetNetwork, max_gap: int) -> tuple[Ints, Ints]:
    """The first fix of each run, and how many of the run's fixes can be hidden."""
    lat, lon, elapsed = paths.lat, paths.lon, np.diff(paths.micros)
    is_inside = _within_bounds(network, lat, lon)
    in_run = is_inside[:-1] & is_inside[1:] & (np.diff(paths.track) == 0) & (2 * elapsed <= max_gap)
    in_run &= distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]) >= MOVING_SPEED * elapsed / SECOND
    changes = np.flatnonzero(np.diff(in_run, prepend=False, append=False))
    first, counts = changes[::2], (changes[1::2] - changes[::2]) // 2
    cuts = -(-counts // MOST_HIDDEN_IN_RUN)
    done = MOST_HIDDEN_IN_RUN * (np.arange(cuts.sum()) - np.repeat(np.cumsum(cuts) - cuts, cuts))
    left = np.repeat(counts, cuts) - done
    return np.repeat(first, cuts) + 2 * done, np.minimum(left, MOST_HIDDEN_IN_RUN)


def _within_bounds(network: StreetNetwork, lat: Floats, lon: Floats) -> Bools:
    """Which positions are in the network's bounding box, widened by `PASSED_WITHIN_M`."""
    if not len(network.lon):
        return np.zeros(len(lat), np.bool_)
    margin = PASSED_WITHIN_M / METRES_PER_DEGREE
    east, network_east = (_degrees_east(values, network.lon[0]) for values in (lon, network.lon))
    east_margin = margin / np.cos(np.radians(network.lat[0]))
    inside: Bools = (network.lat.min() - margin <= lat) & (lat <= network.lat.max() + margin)
    inside &= (network_east.min() - east_margin <= east) & (
        east <= network_east.max() + east_margin
    )
    return inside


def _degrees_east(lon: Floats, origin: Floats | float) -> Floats:
    """How far east of `origin` each longitude is, the short way round the globe."""
    return (lon - origin + 180) % 360 - 180
