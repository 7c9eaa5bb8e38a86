"""The built-in path predictor: k nearest neighbours among the fixes of earlier days.

A fix is described by its position and by how the vehicle moved just before it. The paths that
followed the most similar past fixes, of any vehicle, are the samples of where a vehicle goes next.
"""

from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.model.stints.path_predictor import PathHistory, PathSamples
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import FOREVER, Paths, fixes_up_to, take_rows

MOTION_LAGS = (60 * SECOND, 180 * SECOND)
"""A fix's features include the vehicle's displacement over each of these times before it."""
_DIRECTION_WEIGHTS = (9.0, 2.0)
"""For each lag: a displacement of d metres counts as this weight times sqrt(d) metres of distance.

The square root makes a parked vehicle differ clearly from a slow one.
"""
_SPEED_WEIGHT = 8.0
"""The same for the length of the last lag's displacement, whatever its direction."""
_LARGE_HISTORY = 1_000_000
"""With fewer indexed fixes than this, neighbours are further away, so motion gets more weight."""
_MIN_NEIGHBOURS = 16
_SEARCH_TOLERANCE = 1.0
"""The k-d tree may return neighbours twice as far as the true ones, which halves its time."""
_MIN_FIX_SPACING = 40 * SECOND
"""A track has at most one indexed fix in each period of this length."""
_OVERDUE_INTERVALS = 1.2
"""A vehicle is overdue when it has been silent for this many median intervals between fixes."""
_MIN_OVERDUE_FIXES = 5_000
"""Overdue vehicles get an index of their own only if the history has this many such fixes."""
_PROMPT_NEIGHBOUR_WEIGHT = 0.1
"""The factor for a neighbour whose next fix came sooner than the vehicle's own has."""
_CHUNK_FIXES = 8192
"""Features are computed for this many fixes at a time, which fit in the processor's cache."""


class KnnPathPredictor:
    """Predicts that a vehicle goes on as vehicles did from the most similar past fixes."""

    def fit(self, history: PathHistory, stint: Stint) -> None:
        """Keep the history. The indexes are built when they are first needed."""
        has_fixes = len(history.paths.micros) > 0
        self._history = history if has_fixes else _one_parked_vehicle(stint)
        self._latitude = float(history.paths.lat.mean()) if has_fixes else 0.0
        self._stint = stint

    def predict(self, paths: Paths, latest: Ints, silence: Ints, samples: int) -> PathSamples:
        """The nearest neighbours of each vehicle's latest fix, weighted by their distance."""
        features = self._describe(*_lead_ups(paths, latest))
        # A small history has few fixes that are really similar, so fewer neighbours are used.
        indexed = len(self._indexed)
        count = min(samples, max(_MIN_NEIGHBOURS, round(indexed**0.5 / 10)), indexed)
        fixes, metres = np.empty((len(latest), count), np.int64), np.empty((len(latest), count))
        # An overdue vehicle has often parked or gone off duty, so it is compared only with past
        # fixes that were followed by a long silence too.
        overdue = (silence > self._overdue_after) & (len(self._overdue) >= _MIN_OVERDUE_FIXES)
        for is_overdue in np.unique(overdue):
            rows = np.flatnonzero(overdue == is_overdue)
            tree = self._overdue_tree if is_overdue else self._tree
            metres[rows], nearest = tree.query(
                features[rows], range(1, count + 1), eps=_SEARCH_TOLERANCE, workers=-1
            )
            fixes[rows] = (self._overdue if is_overdue else self._indexed)[nearest]
        weights = 1 / (1 + (metres / (metres.mean(axis=1, keepdims=True) + 1)) ** 2) ** 2
        weights *= np.where(self._intervals[fixes] > silence[:, None], 1, _PROMPT_NEIGHBOUR_WEIGHT)
        if paths is self._history.paths:  # A track must not be predicted from its own future.
            weights *= self._tracks[fixes] != self._tracks[latest, None]
        return PathSamples(self._history, self._stint.max_gap, fixes, weights)

    def _describe(self, paths: Paths, fixes: Ints) -> Floats:
        """The features of some fixes, a row each, in metres: position, then recent motion."""
        motion_weight = float(np.clip((_LARGE_HISTORY / len(self._indexed)) ** 0.25, 1, 3))
        east = paths.lon * (METRES_PER_DEGREE * np.cos(np.radians(self._latitude)))
        north = paths.lat * METRES_PER_DEGREE
        # All the tracks are put one after another on one time axis, so that one call of `interp`
        # serves them all. `run_start` keeps a lag from reaching back across a gap or a track's
        # start.
        gaps = np.diff(paths.micros, prepend=paths.micros[:1])
        breaks = gaps > self._stint.max_gap
        breaks[paths.starts[:-1]] = True
        clock = np.cumsum(np.where(breaks, 1, gaps)).astype(np.float64)
        run_start = np.maximum.accumulate(np.where(breaks, clock, 0))
        features = np.empty((len(fixes), 3 + 2 * len(MOTION_LAGS)))
        for first in range(0, len(fixes), _CHUNK_FIXES):
            rows = fixes[first : first + _CHUNK_FIXES]
            columns = [east[rows], north[rows]]
            for lag, weight in zip(MOTION_LAGS, _DIRECTION_WEIGHTS, strict=True):
                earlier = np.maximum(clock[rows] - lag, run_start[rows])
                x, y = (axis[rows] - np.interp(earlier, clock, axis) for axis in (east, north))
                root = np.sqrt(np.sqrt(x * x + y * y + 1))
                columns += [motion_weight * weight * axis / root for axis in (x, y)]
            columns.append(motion_weight * _SPEED_WEIGHT * root)
            np.stack(columns, axis=1, out=features[first : first + _CHUNK_FIXES])
        return features

    @cached_property
    def _tracks(self) -> Ints:
        return self._history.paths.track

    @cached_property
    def _intervals(self) -> Ints:
        """The time from each fix of the history to the next fix of its track."""
        paths = self._history.paths
        intervals = np.diff(paths.micros, append=0)
        intervals[paths.starts[1:] - 1] = FOREVER
        return intervals

    @cached_property
    def _overdue_after(self) -> float:
        return _OVERDUE_INTERVALS * float(np.median(self._intervals))

    @cached_property
    def _indexed(self) -> Ints:
        """The fixes that can be neighbours: the recording goes on long enough after them."""
        micros = self._history.paths.micros
        time_left = self._history.cut[self._tracks] - micros
        time_needed = min(self._stint.offsets[1] + self._stint.max_gap, time_left.max())
        is_spaced = np.diff(micros // _MIN_FIX_SPACING, prepend=-FOREVER) != 0
        return np.flatnonzero((time_left >= time_needed) & is_spaced)

    @cached_property
    def _overdue(self) -> Ints:
        """The indexed fixes after which the vehicle became overdue."""
        return self._indexed[self._intervals[self._indexed] > self._overdue_after]

    @cached_property
    def _tree(self) -> Any:
        return _build_tree(self._describe(self._history.paths, self._indexed))

    @cached_property
    def _overdue_tree(self) -> Any:
        return _build_tree(self._describe(self._history.paths, self._overdue))


def _lead_ups(paths: Paths, fixes: Ints) -> tuple[Paths, Ints]:
    """A short track for each of `fixes` with all that its features need, and its row there."""
    track = paths.starts.searchsorted(fixes, "right") - 1
    first = fixes_up_to(paths, track, paths.micros[fixes] - MOTION_LAGS[-1]) - 1
    short = take_rows(paths, track, np.maximum(first, paths.starts[track]), fixes + 1)
    return short, short.starts[1:] - 1


def _build_tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


def _one_parked_vehicle(stint: Stint) -> PathHistory:
    """The history to use when there is none, so that vehicles are predicted to stay in place."""
    duration = stint.offsets[1] + stint.max_fix_age + stint.max_gap
    micros = np.linspace(0, duration, duration // stint.max_gap + 2).astype(np.int64)
    degrees = np.zeros(len(micros))
    paths = Paths(("",), np.array([0, len(micros)]), micros, degrees, degrees)
    return PathHistory(paths, np.array([duration]), 1)
