"""The rules that find well-formed but implausible fixes, and the `Cleaner` that applies them.

No result depends on the order of the files or on how the fleet is split into partitions.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from itertools import islice, pairwise

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints, enumerate_runs
from mcs_hybrid.geo import distance_m
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.readers.time import gps_rollover
from mcs_hybrid.times import DAY, EPOCH, SECOND
from mcs_hybrid.traces import drop_counts
from mcs_hybrid.traces.fix_arrays import FixArrays
from mcs_hybrid.traces.out_of_core.partitions import Partitions

logger = logging.getLogger(__name__)

MAX_SPEED = 350  # Metres a second: faster than an airliner.
RETURN_SPEED = 15  # Metres a second. A cab or bus seldom returns this fast to a recent position.
RECENT_FIXES = 8  # The number of earlier fixes that count as recent positions.

_JUMP_M = 20_000  # A longer step from one fix to the next is a jump.
_JUMP_DEGREES = 0.17  # In every jump, the changes of latitude and longitude add up to more.
_REMOTE_M = 500_000  # A fix further than this from the fleet's centre is remote.
_SHORT_RUN = 5  # The most fixes in a row that can be dropped as outliers.


class Cleaner:
    """Removes bad fixes from each partition and counts them by reason."""

    def __init__(self, partitions: Partitions, drops: drop_counts.DropCounts) -> None:
        self._partitions = partitions
        self._drops = drops
        self.rollover_days: dict[int, int] = {}  # The days that were added to each day since 1970.

    def drop(self, reason: str, rule: Callable[[FixArrays], Ints]) -> None:
        """Remove the rows that `rule` returns. The rule must need only one vehicle at a time."""
        for index, fixes in enumerate(self._partitions):
            self._remove(reason, index, fixes, rule(fixes))

    def drop_outliers(self, centre: tuple[float, float]) -> None:
        """Remove the `outliers` of the whole fleet."""
        for index, rows in enumerate(_outliers_by_partition(self._partitions, centre)):
            if len(rows):
                self._remove(drop_counts.OUTLIER, index, self._partitions.get(index), rows)

    def drop_stray_times(self) -> None:
        """Remove isolated fixes over a year from the others, such as a reset clock makes."""
        if (stray := gps_rollover.outlier_days(self._fixes_by_day())).any():
            reason = drop_counts.STRAY_TIME
            self.drop(reason, lambda fixes: np.flatnonzero(stray[fixes.micros // DAY]))

    def correct_rollovers(self, now: int | None) -> None:
        """Move fixes that are 1,024 weeks from the fleet's, or from `now` in a live feed."""
        today = None if now is None else now // DAY
        shifts = gps_rollover.rollover_shifts(self._fixes_by_day(now), today)
        if not shifts.any():
            return
        self.rollover_days = {int(day): int(shifts[day]) for day in np.flatnonzero(shifts)}
        users = []
        for index, fixes in enumerate(self._partitions):
            shift = shifts[fixes.micros // DAY] * DAY
            users += [fixes.names[user] for user in np.unique(fixes.user[shift != 0])]
            fixes.micros += shift
            fixes.sort()
            self._partitions.put(index, fixes)
        weeks = " or ".join(f"{days // 7:+,}" for days in np.unique(shifts[shifts != 0]))
        problem = f"with a GPS week rollover, whose dates were moved by {weeks} weeks"
        logger.warning("%s", describe_group("vehicle", problem, users))

    def warn_of_other_years(self) -> None:
        """Warn about vehicles with fixes over a year from most of the fleet's."""
        counts = self._fixes_by_day()
        found = gps_rollover.split_periods(counts)
        if len(found) < 2:
            return
        main = max(found, key=lambda period: counts[period].sum())
        users, notes = list[str](), list[str]()
        for fixes in self._partitions:
            days = fixes.micros // DAY
            rows = np.flatnonzero((days < main[0]) | (days > main[-1]))
            rows = rows[np.unique(fixes.user[rows], return_index=True)[1]]
            users += map(fixes.name, rows.tolist())
            notes += [f" ({_format_dates(days[[row]])})" for row in rows]
        dates = _format_dates(main[[0, -1]])
        problem = f"with fixes over a year from the fleet's ({dates}), all kept"
        logger.warning("%s", describe_group("vehicle", problem, users, notes=notes))

    def _fixes_by_day(self, now: int | None = None) -> Ints:
        """Count the fixes of each day since 1970.

        In the usual case that all fixes are within a year, no rule needs the counts, and they are
        left at zero to save a scan.
        """
        if not self._partitions.size:
            return np.zeros(0, dtype=np.int64)
        span = [*self._partitions.span, *([] if now is None else [now])]
        counts = np.zeros(max(span) // DAY + 1, dtype=np.int64)
        if max(span) - min(span) > gps_rollover.GAP_DAYS * DAY:
            for fixes in self._partitions:
                counts += np.bincount(fixes.micros // DAY, minlength=len(counts))
        return counts

    def _remove(self, reason: str, index: int, fixes: FixArrays, rows: Ints) -> None:
        if len(rows):
            self._drops.add(reason, len(rows), lambda: _describe_fix(fixes, rows[0]))
            fixes.remove(rows)
            self._partitions.put(index, fixes)


def same_time(fixes: FixArrays) -> Ints:
    """The rows with the same vehicle and time as the row before.

    Removing them keeps the southernmost fix at each time, and of those the westernmost.
    """
    return fixes.find_steps(lambda before, rows: fixes.micros[before] == fixes.micros[rows])


def repeats(fixes: FixArrays) -> Ints:
    """The rows that are copies of the row before."""
    rows = same_time(fixes)
    lat, lon = fixes.lat, fixes.lon
    return np.compress((lat[rows] == lat[rows - 1]) & (lon[rows] == lon[rows - 1]), rows)


def outliers(fixes: FixArrays, centre: tuple[float, float]) -> Ints:
    """The rows of short runs that the vehicle could not have reached, or that are remote.

    A run is a part of a track between two jumps. `centre` is the latitude and longitude around
    which the fleet drives.
    """
    return _outliers_by_partition([fixes], centre)[0]


def _outliers_by_partition(
    partitions: Iterable[FixArrays], centre: tuple[float, float]
) -> list[Ints]:
    """The `outliers` in each partition of a fleet."""
    found = [(len(fixes), *_outlier_rows(fixes, centre)) for fixes in partitions]
    # If over a tenth of the fixes are remote, the fleet covers a wide area and they are kept.
    few = 10 * sum(len(remote) for *_, remote in found) <= sum(size for size, *_ in found)
    return [np.union1d(rows, remote) if few else rows for _, rows, remote in found]


def _outlier_rows(fixes: FixArrays, centre: tuple[float, float]) -> tuple[Ints, Ints]:
    """The unreachable rows and the remote rows."""
    lat, lon = fixes.lat, fixes.lon
    jumps = fixes.find_steps(
        lambda a, b: abs(lat[b] - lat[a]) + abs(lon[b] - lon[a]) > _JUMP_DEGREES
    )
    metres = _metres(fixes, jumps)
    unreachable = _unreachable(fixes, jumps[metres > _JUMP_M], centre)
    return unreachable, _remote(fixes, jumps[metres > _REMOTE_M], centre)


def find_impossible_track(partitions: Iterable[FixArrays]) -> str | None:
    """The first vehicle whose fixes so often move impossibly fast that it must be several."""
    for fixes, rows in _track_beginnings(partitions, 1):
        impossible = _too_fast(fixes, rows) & (_metres(fixes, rows) > MAX_SPEED)
        if impossible.sum() > max(_SHORT_RUN, len(rows) / 3):
            return fixes.name(rows[0])
    return None


def find_interleaved_tracks(partitions: Iterable[FixArrays]) -> list[str]:
    """The vehicles whose fixes keep jumping away and back, as if several shared one id."""
    return [
        fixes.name(rows[0])
        for fixes, rows in _track_beginnings(partitions, RECENT_FIXES)
        if _jumps_back(fixes, rows).sum() > max(_SHORT_RUN, len(rows) / 4)
    ]


def has_merged_vehicles(partitions: Partitions) -> bool:
    """Whether some id's fixes jump about, or over a tenth of all fixes repeat a time."""
    if find_impossible_track(partitions) or find_interleaved_tracks(partitions):
        return True
    return 10 * sum(len(same_time(fixes)) for fixes in partitions) > partitions.size


def _jumps_back(fixes: FixArrays, rows: Ints) -> Bools:
    """Whether each row is reached quickly and is much nearer an older fix than the previous one."""
    recent = [_metres(fixes, rows, lag) for lag in range(2, RECENT_FIXES + 1)]
    returns: Bools = _metres(fixes, rows) > 2 * np.min(recent, axis=0) + MAX_SPEED
    return _too_fast(fixes, rows, RETURN_SPEED) & returns


def _track_beginnings(
    partitions: Iterable[FixArrays], skip: int
) -> Iterator[tuple[FixArrays, Ints]]:
    """Yield rows `skip` to 1,000 of each of the first 100 tracks, except very short tracks."""
    users = (
        (fixes, np.arange(start + skip, min(end, start + 1000)))
        for fixes in partitions
        for start, end in pairwise(np.append(fixes.starts(), len(fixes)))
    )
    return ((fixes, rows) for fixes, rows in islice(users, 100) if len(rows) > _SHORT_RUN)


def _unreachable(fixes: FixArrays, jumps: Ints, centre: tuple[float, float]) -> Ints:
    """The rows of the short run beside each impossibly fast jump.

    If the runs on both sides are short, the one further from `centre` is taken as wrong.
    """
    starts, sizes = _runs(fixes, jumps)
    jumps = jumps[_too_fast(fixes, jumps)]
    after = starts.searchsorted(jumps)
    short = sizes <= _SHORT_RUN
    further = _metres_from(centre, fixes, jumps) > _metres_from(centre, fixes, jumps - 1)
    wrong = np.where(short[after] & (further | ~short[after - 1]), after, after - 1)
    wrong = np.unique(wrong[short[wrong]])
    return _run_rows(starts[wrong], sizes[wrong])


def _remote(fixes: FixArrays, jumps: Ints, centre: tuple[float, float]) -> Ints:
    starts, sizes = _runs(fixes, jumps)
    remote = (sizes <= _SHORT_RUN) & (_metres_from(centre, fixes, starts) > _REMOTE_M)
    return _run_rows(starts[remote], sizes[remote])


def _runs(fixes: FixArrays, jumps: Ints) -> tuple[Ints, Ints]:
    """The first row and the length of each run: each part of a track between jumps."""
    starts = np.union1d(fixes.starts(), jumps)
    return starts, np.diff(starts, append=len(fixes))


def _run_rows(starts: Ints, sizes: Ints) -> Ints:
    """Every row of the runs with these starts and sizes."""
    run, index = enumerate_runs(sizes)
    return starts[run] + index


def _metres(fixes: FixArrays, rows: Ints, lag: int = 1) -> Floats:
    """The distance to each row from the row `lag` before it."""
    lat, lon = fixes.lat, fixes.lon
    return distance_m(lat[rows - lag], lon[rows - lag], lat[rows], lon[rows])


def _too_fast(fixes: FixArrays, rows: Ints, speed: float = MAX_SPEED) -> Bools:
    seconds = (fixes.micros[rows] - fixes.micros[rows - 1]) / SECOND
    return _metres(fixes, rows) > speed * seconds


def _metres_from(centre: tuple[float, float], fixes: FixArrays, rows: Ints) -> Floats:
    return distance_m(*centre, fixes.lat[rows], fixes.lon[rows])


def _format_dates(days: Iterable[int]) -> str:
    return " to ".join(dict.fromkeys(str(EPOCH.date() + timedelta(int(day))) for day in days))


def _describe_fix(fixes: FixArrays, row: int) -> str:
    time = (EPOCH + timedelta(microseconds=int(fixes.micros[row]))).isoformat()
    user = excerpt(fixes.name(row), 40)
    return f"vehicle {user} at {time}: {fixes.lat[row]}, {fixes.lon[row]}"
