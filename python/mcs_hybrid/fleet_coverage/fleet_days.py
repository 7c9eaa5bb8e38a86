"""`FleetDays`: the days that are counted, loaded one at a time."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta

import numpy as np

from mcs_hybrid.equipping.split import days_with_fixes
from mcs_hybrid.errors import InputError
from mcs_hybrid.fleet_coverage.options import CoverageOptions
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.paths import Paths, default_max_gap
from mcs_hybrid.traces.spikes import without_spikes

BATCH_FIXES = 100_000
"""About this many fixes are matched at a time, to limit memory."""


class FleetDays:
    """The local days of an archive that `--days` selects.

    Attributes:
        fix_counts: The number of fixes on each day, in order of time.
        sample_day: The busiest day whose fixes pass `check`, which raises `InputError` for fixes
            that are in the wrong place. If no day passes, the busiest day's error is raised.
        sample: The fixes of `sample_day`.
        max_gap: The longest gap in a path, in microseconds.
        is_seen: Whether each of the archive's vehicles has a fix on a day that was loaded.
    """

    def __init__(
        self, archive: Archive, options: CoverageOptions, check: Callable[[Traces], None]
    ) -> None:
        self.archive = archive
        days = days_with_fixes(archive.days, options.days or tuple(archive.days), "--days")
        self.fix_counts = {day: archive.days[day] for day in days}
        self.sample_day, self.sample = self._find_sample(check)
        self.max_gap = options.max_gap or default_max_gap(Paths.of(self.sample))
        self.is_seen = np.zeros(len(archive.users), np.bool_)

    def bounds(self, day: date) -> tuple[int, int]:
        """The start of a day and of the next, in microseconds since 1970."""
        return self.archive.midnight(day), self.archive.midnight(day + timedelta(1))

    def load(self, day: date, margin: int) -> Paths:
        """A day's tracks, with `margin` microseconds of each neighbouring day that is counted."""
        before, after = (margin * (day + timedelta(step) in self.fix_counts) for step in (-1, 1))
        start, end = self.bounds(day)
        paths = Paths.of(without_spikes(self.archive.load(start - before, end + after)))
        self.is_seen |= np.diff(paths.starts) > 0
        return paths

    def _find_sample(self, check: Callable[[Traces], None]) -> tuple[date, Traces]:
        errors = []
        for day in sorted(self.fix_counts, key=lambda day: -self.fix_counts[day]):
            traces = self.archive.load_days(day)
            try:
                check(traces)
            except InputError as error:
                errors.append(str(error))
            else:
                return day, traces
        raise InputError(errors[0])


def batches(paths: Paths) -> Iterator[tuple[int, Paths]]:
    """Split paths into batches of whole tracks. Yield each with the index of its first track."""
    firsts = np.flatnonzero(np.diff(paths.starts[:-1] // BATCH_FIXES, prepend=-1)).tolist()
    for first, end in zip(firsts, [*firsts[1:], len(paths.users)], strict=True):
        starts = paths.starts[first : end + 1]
        rows = slice(starts[0], starts[-1])
        fixes = paths.micros[rows], paths.lat[rows], paths.lon[rows]
        yield first, Paths(paths.users[first:end], starts - starts[0], *fixes)
