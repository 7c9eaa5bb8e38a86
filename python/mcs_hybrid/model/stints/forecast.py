"""What can be expected of stints at one step, from the fixes stamped no later."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.model.stints.analogues import Analogues, PastPaths
from mcs_hybrid.model.stints.knn import Recall
from mcs_hybrid.model.stints.scenarios import Offers, sample_offers
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.traces.paths import Paths


@dataclass(frozen=True, eq=False)
class StintModel:
    """What stays the same through a campaign of stints. Its costly parts are made on first use."""

    stint: Stint
    pieces: Pieces
    timeline: Timeline
    past: PastPaths

    @cached_property
    def recall(self) -> Recall:
        """The predictor."""
        lat = self.past.paths.lat
        return Recall(self.past, self.stint, float(lat.mean()) if len(lat) else 0.0)

    @cached_property
    def offers(self) -> Offers:
        """What stints would have promised on the earlier days."""
        return sample_offers(self.past, self.recall, self.stint, self.pieces, self.timeline)

    def during(self, begin: int, end: int, among: Bools) -> Ints:
        """The pieces, among those marked, whose window meets a stretch of time."""
        return np.flatnonzero(among & (self.pieces.start <= end) & (begin <= self.pieces.end))

    def circles(self, which: Ints) -> _core.Circles:
        """Some pieces in a spatial index, numbered in this order."""
        some = self.pieces.take(which)
        return _core.Circles(some.lat, some.lon, some.radius_m, some.start, some.end)


@dataclass(frozen=True, eq=False)
class StintForecast:
    """The fleet at one step.

    Attributes:
        paths: The recent fixes of the vehicles that may be asked, none later than `at`.
        user: The number in the campaign of each of those vehicles.
        users: How many vehicles the campaign knows.
    """

    road: StintModel
    at: int
    paths: Paths
    user: Ints
    users: int

    def chances(self, due: Ints) -> sparse.csr_array:
        """Users by `due`: the chance that a stint asked for now serves a piece."""
        stint, everyone = self.road.stint, np.arange(len(self.user))
        if not (len(due) and len(everyone)):
            return sparse.csr_array((self.users, len(due)))
        circles, (begin, end) = self.road.circles(due), stint.span(self.at)
        ahead = self._analogues.chances(circles, everyone, begin, end)
        seen = self.paths.passes(circles, everyone, begin, end, stint.max_gap)
        likely = self._table(ahead.chance, ahead.span, ahead.circle, len(due))
        certain = self._table(np.ones(len(seen.span)), seen.span, seen.circle, len(due))
        return sparse.csr_array(likely.maximum(certain))

    def later(self, slots: int, due: Ints, analogues: int) -> sparse.csr_array:
        """`chances`, of a stint that is asked for this many slots from now."""
        begin, end = self.road.stint.span(self.at + slots * self.road.timeline.length)
        everyone = np.arange(len(self.user))
        ahead = self._analogues.chances(self.road.circles(due), everyone, begin, end, analogues)
        return self._table(ahead.chance, ahead.span, ahead.circle, len(due))

    def continued(
        self, slots: int, times: int, among: Bools, rng: np.random.Generator
    ) -> sparse.csr_array:
        """What each vehicle's stints of the next slots serve, if it goes on as an analogue did.

        The columns are all the pieces. The rows go by draw, then by vehicle, then by slot.
        """
        road, stints = self.road, np.arange(times * len(self.user) * slots)
        at = self.at + road.timeline.length * (1 + stints % slots)
        begin, end = (at + offset for offset in road.stint.offsets)
        due = road.during(int(begin.min()), int(end.max()), among)
        drawn = self._analogues.drawn(times, rng)
        found = drawn.chances(road.circles(due), stints // slots, begin, end)
        rows = found.chance, due[found.circle], found.starts
        return sparse.csr_array(rows, shape=(len(stints), len(among)))

    def under_way(
        self, held: Sequence[tuple[int, int, int, Set[int]]], among: Bools
    ) -> tuple[Ints, Floats]:
        """Pieces, and the chance of each from the rest of a (user, begin, end, served) stint."""
        vehicle = dict(zip(self.user.tolist(), range(len(self.user)), strict=True))
        held = [ask for ask in held if ask[0] in vehicle]
        if not held:
            return np.empty(0, np.int64), np.empty(0)
        row, begin, end = np.array([(vehicle[ask[0]], ask[1], ask[2]) for ask in held]).T
        due = self.road.during(int(begin.min()), int(end.max()), among)
        ahead = self._analogues.chances(self.road.circles(due), row, begin, end)
        piece = due[ahead.circle]
        pairs = zip(ahead.span.tolist(), piece.tolist(), strict=True)
        new = np.array([each not in held[ask][3] for ask, each in pairs], np.bool_)
        return piece[new], ahead.chance[new]

    @cached_property
    def _analogues(self) -> Analogues:
        latest = self.paths.starts[1:] - 1
        age = self.at - self.paths.micros[latest]
        # A delay that the whole feed has says nothing of any one vehicle.
        return self.road.recall.of(self.paths, latest, age - np.sort(age)[len(age) // 50])

    def _table(self, chance: Floats, vehicle: Ints, circle: Ints, circles: int) -> sparse.csr_array:
        return sparse.csr_array((chance, (self.user[vehicle], circle)), shape=(self.users, circles))
