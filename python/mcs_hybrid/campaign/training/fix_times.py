"""Checks whether an earlier day has enough GPS fixes for a campaign to learn from."""

from functools import cached_property

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.geo import Box
from mcs_hybrid.traces import Traces

SAMPLE_STEP = 101
"""Checks of a history first try one in this many fixes, which is nearly always enough."""


class FixTimes:
    """The times of the fixes that are inside a box and earlier than `before`."""

    def __init__(self, traces: Traces, box: Box, before: int) -> None:
        self._fixes, self._box, self._before = traces.fixes, box, before

    @cached_property
    def all(self) -> Ints:
        """All the times, sorted."""
        return self._sorted(1)

    def is_busy(self, slot_starts: Ints, slot_length: int) -> bool:
        """Whether a quarter of these slots, and at least two, start with a fresh fix."""

        def has_enough(times: Ints) -> bool:
            stale = times.searchsorted(slot_starts - slot_length, "right")
            has_fresh_fix = times.searchsorted(slot_starts, "right") > stale
            return int(has_fresh_fix.sum()) >= max(2, len(slot_starts) // 4)

        return has_enough(self._sample) or has_enough(self.all)

    @cached_property
    def _sample(self) -> Ints:
        return self._sorted(SAMPLE_STEP)

    def _sorted(self, step: int) -> Ints:
        columns = (self._fixes[name].to_physical() for name in ("time", "lat", "lon"))
        times, lat, lon = (column.to_numpy()[::step] for column in columns)
        return np.sort(times[self._box.contains(lat, lon) & (times < self._before)])
