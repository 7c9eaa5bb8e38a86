"""Statistics that show whether a column divides a sample of fixes into plausible tracks."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.traces.cleaning import MAX_SPEED, RECENT_FIXES, RETURN_SPEED

_MAX_GROUND_SPEED = 70  # Metres a second, for a car or a train.
_NOISE_M = 100  # The allowance for GPS error in one step.
_ELSEWHERE_M = 500  # The least distance that suggests a change of vehicle.
_MAX_CHANGE_SHARE = 0.15  # Of the steps at which a stable code may change.
_MAX_JUMP_SHARE = 0.1  # Of the steps in smooth tracks.
_MIN_ORDER = 0.6  # The share of times that rise, less the share that fall, in a log.
_MAX_INTERVAL_SECONDS = 3600  # The longest plausible median time between fixes.


@dataclass(frozen=True)
class TrackStats:
    """Statistics of the steps from each fix to the next fix of the same vehicle."""

    vehicles: int
    steps: int
    jump_share: float  # The share of steps that are too fast, or that jump back to a recent fix.
    mean_metres: float
    median_seconds: float

    @property
    def is_smooth(self) -> bool:
        """Whether few enough steps are jumps for these to be real vehicles' tracks."""
        return self.steps > 0 and self.jump_share <= _MAX_JUMP_SHARE

    @property
    def has_plausible_interval(self) -> bool:
        """Whether the median time between fixes is above zero and at most an hour."""
        return 0 < self.median_seconds <= _MAX_INTERVAL_SECONDS


class SampleFixes:
    """The fixes of a sample that have a valid time and position, in order of time.

    If one row of the table holds several fixes, `table_rows` gives the row of each fix. The methods
    take `codes` with one number for each row of the table, as `ColumnSample.codes` has.
    """

    def __init__(
        self, seconds: Floats, lat: Floats, lon: Floats, table_rows: Ints | None = None
    ) -> None:
        usable = np.isfinite(seconds) & (np.abs(lat) <= 360) & (np.abs(lon) <= 360)
        rows = np.flatnonzero(usable & ((lat != 0) | (lon != 0)))
        rows = rows[seconds[rows].argsort(kind="stable")]
        self._rows = rows if table_rows is None else table_rows[rows]
        self._seconds = seconds[rows]
        # If times are whole minutes, a step that seems to take no time may take up to a minute.
        self._min_seconds = 0 if (self._seconds % 60).any() else 30
        north, east = lat[rows], lon[rows]
        lon_scale = np.cos(np.radians(np.median(north))) if len(rows) else 1
        self._positions = (north + 1j * east * lon_scale) * METRES_PER_DEGREE

    def __len__(self) -> int:
        return len(self._rows)

    def track_stats(self, codes: Ints | None = None) -> TrackStats:
        """The statistics if each code except 0 is a vehicle. By default all fixes are one."""
        users = np.ones(len(self), dtype=np.int64) if codes is None else codes[self._rows]
        order = users.argsort(kind="stable")[np.count_nonzero(users == 0) :]
        users, positions = users[order], self._positions[order]
        rows = np.flatnonzero(users[1:] == users[:-1]) + 1
        if not len(rows):
            return TrackStats(len(users), 0, 0, 0, 0)
        metres = np.abs(positions[rows] - positions[rows - 1])
        seconds = np.diff(self._seconds[order])[rows - 1]
        nearest_recent = np.full(len(rows), np.inf)
        for steps in range(2, RECENT_FIXES + 1):
            earlier = np.maximum(rows - steps, 0)
            same_vehicle = (rows >= steps) & (users[earlier] == users[rows])
            distances = np.abs(positions[rows] - positions[earlier])
            np.minimum(nearest_recent, distances, out=nearest_recent, where=same_vehicle)
        jumps_back = (metres > 2 * nearest_recent + MAX_SPEED) & (metres > RETURN_SPEED * seconds)
        reach = _MAX_GROUND_SPEED * np.maximum(seconds, self._min_seconds) + _NOISE_M
        jumps = jumps_back | (metres > reach)
        moving = seconds[(seconds > 0) | (metres > 0)]  # Repeated rows are left out.
        interval = float(np.median(moving)) if len(moving) else 0
        return TrackStats(len(users) - len(rows), len(rows), jumps.mean(), metres.mean(), interval)

    def active_in_turn(self, codes: Ints, *, elsewhere: bool = True) -> bool:
        """Whether the code changes only after a pause and, with `elsewhere`, in another place."""
        changes = np.diff(codes[self._rows]) != 0
        if not 0 < 3 * changes.sum() < len(changes):
            return False
        metres, seconds = np.abs(np.diff(self._positions)), np.diff(self._seconds)
        far = metres[changes] > max(_ELSEWHERE_M, 3 * np.median(metres[~changes]))
        pauses = seconds[changes].min() > 3 * np.median(seconds[~changes])
        return bool(pauses and (far.mean() > 0.7 or not elsewhere))

    def turn_spread(self, codes: Ints) -> float:
        """How unevenly the codes take turns: infinite if they don't, and 0 for a strict rotation.

        It is the coefficient of variation of the number of fixes from one of a code to its next,
        averaged over the codes. Codes in random order give 0.7 to 1, and long runs give more.
        """
        ordered = codes[self._rows]
        order = ordered.argsort(kind="stable")
        rows = np.split(order, np.flatnonzero(np.diff(ordered[order])) + 1)
        gaps = [np.diff(each) for each in rows if len(each) > 2]
        if len(gaps) < 2 or self.count_runs(codes) <= 2 * len(rows):
            return np.inf
        return float(np.mean([each.std() / each.mean() for each in gaps]))

    @property
    def repeated_share(self) -> float:
        """The share of fixes with the time and position of the fix before."""
        same = (np.diff(self._seconds) == 0) & (np.diff(self._positions) == 0)
        return float(same.sum() / max(1, len(self)))

    @property
    def is_in_time_order(self) -> bool:
        """Whether the table's times mostly rise from row to row, or mostly fall, as in a log."""
        steps = np.sign(np.diff(self._seconds[self._rows.argsort(kind="stable")]))
        return bool(abs(steps.sum()) >= _MIN_ORDER * np.count_nonzero(steps))

    def is_stable_within(self, outer: Ints, inner: Ints) -> bool:
        """Whether `outer` seldom changes within one code of `inner`, like the bus of a trip."""
        rows = self._rows[inner[self._rows].argsort(kind="stable")]
        changes = (np.diff(outer[rows]) != 0)[np.diff(inner[rows]) == 0]
        return bool(changes.sum() <= _MAX_CHANGE_SHARE * len(changes))

    def count_runs(self, codes: Ints) -> int:
        """Count the runs of consecutive fixes that have the same code."""
        return 1 + int(np.count_nonzero(np.diff(codes[self._rows])))
