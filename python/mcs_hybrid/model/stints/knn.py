"""Finds the past moments that are most like a vehicle's present one."""

from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.stints.analogues import Analogues, PastPaths
from mcs_hybrid.model.stints.motion import describe
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import FOREVER, Paths

ANALOGUES = 80
_FEWEST_ANALOGUES = 16
# The search may settle for neighbours up to twice as far as the nearest, at half the time.
_SLACK = 1.0
_OVERDUE_PINGS, _FEWEST_OVERDUE = 1.2, 5_000
# The weight that is left to an analogue whose next fix came sooner than the vehicle's has.
_PROMPTER = 0.1
_PLENTY = 1_000_000
_APART = 40 * SECOND


class Recall:
    """The past's moments, indexed by place and motion."""

    def __init__(self, past: PastPaths, stint: Stint, latitude: float) -> None:
        self.past = past if len(past.paths.micros) else _standing_still(stint)
        self._stint, self._latitude = stint, latitude

    def of(self, paths: Paths, latest: Ints, silence: Ints, count: int = ANALOGUES) -> Analogues:
        """The analogues of vehicles that have sent nothing for `silence` since these fixes."""
        is_past = paths is self.past.paths
        points = self._points[latest] if is_past else self._describe(paths, latest)
        # In a thin history, the eightieth nearest moment is nothing like the present.
        known = len(self._moments)
        count = min(count, max(_FEWEST_ANALOGUES, round(known**0.5 / 10)), known)
        fixes, metres = np.empty((len(latest), count), np.int64), np.empty((len(latest), count))
        # One that is overdue has often parked or gone off duty, as those did that were overdue.
        overdue = (silence > self._due_by) & (len(self._overdue) >= _FEWEST_OVERDUE)
        for is_overdue in np.unique(overdue):
            rows = np.flatnonzero(overdue == is_overdue)
            moments, tree = (
                (self._overdue, self._overdue_tree) if is_overdue else (self._moments, self._tree)
            )
            metres[rows], nearest = tree.query(
                points[rows], range(1, count + 1), eps=_SLACK, workers=-1
            )
            fixes[rows] = moments[nearest]
        weights = 1 / (1 + (metres / (metres.mean(axis=1, keepdims=True) + 1)) ** 2) ** 2
        weights *= np.where(self._waits[fixes] > silence[:, None], 1, _PROMPTER)
        if is_past:  # Its own future is what is to be predicted.
            weights *= self._tracks[fixes] != self._tracks[latest, None]
        place = paths.lat[latest], paths.lon[latest]
        return Analogues(
            self.past, self._stint.max_gap, *place, paths.micros[latest], fixes, weights
        )

    def _describe(self, paths: Paths, fixes: Ints) -> Floats:
        # With fewer moments the nearest lie further off, and motion must weigh more to keep up.
        emphasis = float(np.clip((_PLENTY / len(self._moments)) ** 0.25, 1, 3))
        return describe(paths, fixes, self._latitude, self._stint.max_gap, emphasis)

    @cached_property
    def _tracks(self) -> Ints:
        return self.past.paths.track

    @cached_property
    def _points(self) -> Floats:
        paths = self.past.paths
        return self._describe(paths, np.arange(len(paths.micros)))

    @cached_property
    def _waits(self) -> Ints:
        """The time from each fix to its track's next."""
        paths = self.past.paths
        waits = np.diff(paths.micros, append=0)
        waits[paths.starts[1:] - 1] = FOREVER
        return waits

    @cached_property
    def _due_by(self) -> float:
        return _OVERDUE_PINGS * float(np.median(self._waits))

    @cached_property
    def _moments(self) -> Ints:
        """The fixes whose day was recorded for long enough after them, but not two in a moment."""
        micros = self.past.paths.micros
        left = self.past.cut[self._tracks] - micros
        is_followed = left >= min(self._stint.offsets[1] + self._stint.max_gap, left.max())
        return np.flatnonzero(is_followed & (np.diff(micros // _APART, prepend=-FOREVER) != 0))

    @cached_property
    def _overdue(self) -> Ints:
        return self._moments[self._waits[self._moments] > self._due_by]

    @cached_property
    def _tree(self) -> Any:
        return _indexed(self._points[self._moments])

    @cached_property
    def _overdue_tree(self) -> Any:
        return _indexed(self._points[self._overdue])


def _indexed(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


def _standing_still(stint: Stint) -> PastPaths:
    """With no history, the one moment known is that of a vehicle that stayed where it was."""
    ahead = stint.offsets[1] + stint.freshness + stint.max_gap
    micros = np.linspace(0, ahead, ahead // stint.max_gap + 2).astype(np.int64)
    nowhere = np.zeros(len(micros))
    paths = Paths(("",), np.array([0, len(micros)]), micros, nowhere, nowhere)
    return PastPaths(paths, np.array([ahead]), 1)
