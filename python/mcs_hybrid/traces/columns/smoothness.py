"""How believably some fixes move, when their rows are shared out among vehicles."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.traces.cleaning import MAX_SPEED, ROAD_SPEED, TURNS

_FASTEST = 70  # Metres a second, on a road or a railway.
_NOISE_M = 100
_ELSEWHERE_M = 500
_SELDOM = 0.15
_SMOOTH = 0.1
_LONGEST_PING = 3600


@dataclass(frozen=True)
class Gait:
    """Of the steps from each fix to the next of the same vehicle."""

    vehicles: int
    steps: int
    jumps: float  # The share that are too fast, or that dart away and back.
    metres: float  # The mean.
    seconds: float  # The median.

    @property
    def smooth(self) -> bool:
        """Whether these could be vehicles' tracks."""
        return self.steps > 0 and self.jumps <= _SMOOTH

    @property
    def advances(self) -> bool:
        """Whether time goes by as it does between fixes."""
        return 0 < self.seconds <= _LONGEST_PING


class Moves:
    """The fixes of a sample that have a time and a place, in order of time.

    `owners` has the row of each, where a row has several.
    """

    def __init__(
        self, seconds: Floats, lat: Floats, lon: Floats, owners: Ints | None = None
    ) -> None:
        usable = np.isfinite(seconds) & (np.abs(lat) <= 360) & (np.abs(lon) <= 360)
        rows = np.flatnonzero(usable & ((lat != 0) | (lon != 0)))
        rows = rows[seconds[rows].argsort(kind="stable")]
        self._rows = rows if owners is None else owners[rows]
        self._seconds = seconds[rows]
        # A clock that shows only minutes hides up to a minute of each step.
        self._tick = 0 if (self._seconds % 60).any() else 30
        north, east = lat[rows], lon[rows]
        squeeze = np.cos(np.radians(np.median(north))) if len(rows) else 1
        self._places = (north + 1j * east * squeeze) * METRES_PER_DEGREE

    def __len__(self) -> int:
        return len(self._rows)

    def gait(self, codes: Ints | None = None) -> Gait:
        """With a vehicle for each code but 0; by default, with one vehicle."""
        users = np.ones(len(self), dtype=np.int64) if codes is None else codes[self._rows]
        order = users.argsort(kind="stable")[np.count_nonzero(users == 0) :]
        users, places = users[order], self._places[order]
        rows = np.flatnonzero(users[1:] == users[:-1]) + 1
        if not len(rows):
            return Gait(len(users), 0, 0, 0, 0)
        metres = np.abs(places[rows] - places[rows - 1])
        seconds = np.diff(self._seconds[order])[rows - 1]
        back = np.full(len(rows), np.inf)
        for steps in range(2, TURNS + 1):
            earlier = np.maximum(rows - steps, 0)
            own = (rows >= steps) & (users[earlier] == users[rows])
            back[own] = np.minimum(back, np.abs(places[rows] - places[earlier]))[own]
        darts = (metres > 2 * back + MAX_SPEED) & (metres > ROAD_SPEED * seconds)
        jumps = darts | (metres > _FASTEST * np.maximum(seconds, self._tick) + _NOISE_M)
        moving = seconds[(seconds > 0) | (metres > 0)]  # A repeated row shows nothing.
        ping = float(np.median(moving)) if len(moving) else 0
        return Gait(len(users) - len(rows), len(rows), jumps.mean(), metres.mean(), ping)

    def take_turns(self, codes: Ints) -> bool:
        """Whether the code changes only at a pause, and the next fix is then somewhere else."""
        changes = np.diff(codes[self._rows]) != 0
        if not 0 < 3 * changes.sum() < len(changes):
            return False
        metres, seconds = np.abs(np.diff(self._places)), np.diff(self._seconds)
        far = metres[changes] > max(_ELSEWHERE_M, 3 * np.median(metres[~changes]))
        return bool(far.mean() > 0.7 and seconds[changes].min() > 3 * np.median(seconds[~changes]))

    def keeps(self, outer: Ints, inner: Ints) -> bool:
        """Whether `outer` seldom changes under a code of `inner`, as a trip's bus does."""
        rows = self._rows[inner[self._rows].argsort(kind="stable")]
        changes = (np.diff(outer[rows]) != 0)[np.diff(inner[rows]) == 0]
        return bool(changes.sum() <= _SELDOM * len(changes))

    def runs(self, codes: Ints) -> int:
        """How many stretches of time have one code each."""
        return 1 + int(np.count_nonzero(np.diff(codes[self._rows])))
